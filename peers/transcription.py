"""Direct transcription: every state, every control and T go to IPOPT as one sparse programme."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass

import casadi
import numpy as np
import scipy.sparse
from threadpoolctl import threadpool_limits

import timeopt_fenicsx as to

from .common import Deadline, Model, Stepper


@dataclass(frozen=True)
class Result:
    """IPOPT's last iterate.

    Attributes:
        time: The final time.
        distance: The distance from the target that its control attains in a plain sweep.
        iterations: The interior-point iterations.
        unknowns: The variables of the programme.
        status: IPOPT's return status.
        converged: Whether IPOPT met its tolerance.
    """

    time: float
    distance: float
    iterations: int
    unknowns: int
    status: str
    converged: bool


def solve(
    problem: to.Problem,
    *,
    steps: int,
    initial_time: float,
    tol: float = 1e-6,
    max_seconds: float | None = None,
) -> Result:
    """Minimise T subject to the implicit-Euler equations, the bounds, a cap, and the terminal ball.

    Args:
        problem: The problem, on one rank.
        steps: The number of time steps.
        initial_time: The first guess of T. The first control is the middle of its box, and the
            first states are those that it gives.
        tol: The relative accuracy wanted of T.
        max_seconds: The most wall time, which IPOPT checks once an iteration.

    Returns:
        The last iterate, with `converged=False` if time ran out or IPOPT failed.
    """
    deadline, model = Deadline(max_seconds), Model(problem)
    with closing(Stepper(model)) as stepper:

        def simulate(time: float, control: np.ndarray) -> np.ndarray:
            step = time / steps
            return stepper.sweep(step, step * (control @ model.inputs.T + model.load))

        def pack(time: float, states: np.ndarray | float, control: np.ndarray) -> np.ndarray:
            rows = np.empty((steps, 1 + sum(model.inputs.shape)))
            rows[:, 0], rows[:, 1 : 1 + size], rows[:, 1 + size :] = time, states, control
            return (rows / units).ravel()

        size = model.load.size
        largest = np.maximum(abs(model.lower), abs(model.upper))
        sizes = np.concatenate([[initial_time], np.full(size, model.reach), largest])
        units = 10 ** np.floor(np.log10(np.maximum(sizes, 1)))  # IPOPT does not scale unknowns
        middle = np.tile((model.lower + model.upper) / 2, (steps, 1))
        programme = _transcribe(model, steps, units)
        # An interior point lies above the optimum by the sum of all complementarity products.
        complementarity = tol * initial_time / units[0] / middle.size
        options = {
            "tol": tol,
            "compl_inf_tol": complementarity,
            "mu_min": complementarity / 10,
            "mu_strategy": "adaptive",
            "mumps_pivot_order": 5,  # nested dissection
            "bound_relax_factor": 0.0,
            "acceptable_iter": 0,
            "print_level": 0,
            "sb": "yes",
        }
        if max_seconds is not None:
            options["max_wall_time"] = max(deadline.remaining, 1e-9)
        solver = casadi.nlpsol("ipopt", "ipopt", programme, {"ipopt": options, "print_time": False})
        with threadpool_limits(1):
            found = solver(
                x0=pack(initial_time, simulate(initial_time, middle), middle),
                lbx=pack(0.0, -np.inf, model.lower),
                ubx=pack(np.inf, model.highest, model.upper),
                lbg=np.append(np.zeros(programme["g"].numel() - 1), -np.inf),
                ubg=0.0,
            )
        rows, stats = found["x"].full().reshape(steps, -1) * units, solver.stats()
        time = float(rows[:, 0].mean())
        distance = model.squared_distance(simulate(time, rows[:, 1 + size :])[-1]) ** 0.5
    status = stats["return_status"]
    return Result(time, distance, stats["iter_count"], rows.size, status, stats["success"])


def _transcribe(model: Model, steps: int, units: np.ndarray) -> dict[str, casadi.MX]:
    """The programme, with one column of unknowns a step: T, the state and the control.

    Each step has its own copy of T, tied to the one before. A single T would put a dense row and
    column into the Jacobian and the Hessian.
    """
    size = model.load.size
    unknowns = casadi.MX.sym("unknowns", 1 + sum(model.inputs.shape), steps)
    times, states, control = casadi.vertsplit(
        _sparse(scipy.sparse.diags_array(units)) @ unknowns, [0, 1, 1 + size, unknowns.size1()]
    )
    # Rows are divided by the mass matrix's diagonal, so that a defect has the state's units.
    scale = scipy.sparse.diags_array(1 / model.mass.diagonal())
    mass, operator, inputs = (
        _sparse(scale @ each) for each in (model.mass, model.operator, model.inputs)
    )
    before = casadi.horzcat(casadi.MX(size, 1), states[:, :-1])
    rates = inputs @ control - operator @ states + casadi.repmat(scale @ model.load, 1, steps)
    defects = mass @ (states - before) - casadi.repmat(times / steps, size, 1) * rates
    last = states[:, -1]
    square = model.first_square + casadi.dot(
        last, 2 * model.first_slope + _sparse(model.observation) @ last
    )
    constraints = casadi.veccat(
        defects / units[1], casadi.diff(times, 1, 1) / units[0], square / model.radius**2 - 1
    )
    return {"x": casadi.vec(unknowns), "f": casadi.sum2(times) / steps / units[0], "g": constraints}


def _sparse(matrix: scipy.sparse.sparray) -> casadi.DM:
    return casadi.DM(scipy.sparse.csc_matrix(matrix).sorted_indices())
