"""The distributed example by dolfinx-adjoint: L-BFGS-B on the distance, inside a search over T."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

from mpi4py import MPI

import dolfinx
import dolfinx_adjoint
import numpy as np
import pyadjoint
import scipy.optimize
import ufl
from threadpoolctl import threadpool_limits

from timeopt_fenicsx.base.parallel import Array
from timeopt_fenicsx.examples import hot_spot, union_jack

from .common import Deadline, OutOfTime

LOWER, UPPER, RADIUS = -5.0, 0.0, 0.1
MAX_NEWTON_STEPS = 50
WINDOW = 10  # the L-BFGS-B iterations over which progress is judged
DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}


@dataclass(frozen=True)
class Result:
    """The last iterate.

    Attributes:
        time: The final time.
        distance: The distance from the target in the last forward sweep, or NaN before the first.
        sweeps: The forward and adjoint passes over the tape.
        linear_solves: The solves in those passes.
        newton_steps: The changes of T.
        converged: Whether the last Newton step in T was below the tolerance.
    """

    time: float
    distance: float
    sweeps: int
    linear_solves: int
    newton_steps: int
    converged: bool


def solve(
    cells: int,
    *,
    steps: int,
    initial_time: float,
    tol: float = 1e-6,
    max_seconds: float | None = None,
) -> Result:
    """Find the root of the least distance less the radius, by Newton's method in T.

    Args:
        cells: The squares a side of the mesh.
        steps: The number of implicit-Euler steps.
        initial_time: The first T. The first control is the middle of its box.
        tol: The bound on the last Newton step, relative to T.
        max_seconds: The most wall time, checked before each pass over the tape.

    Returns:
        The last iterate, with `converged=False` if time or Newton steps ran out.
    """
    deadline, time, newton_steps, converged = Deadline(max_seconds), initial_time, 0, False
    with threadpool_limits(1), pyadjoint.set_working_tape():
        tape = _Tape(cells, steps, time, deadline)
        control, accuracy = np.full(steps * tape.dofs.size, (LOWER + UPPER) / 2), 0.0
        with suppress(OutOfTime):
            while newton_steps < MAX_NEWTON_STEPS:
                control = _closest_control(tape, control, accuracy)
                slope = tape.slope(control)
                change = (tape.distance - RADIUS) / abs(slope)
                if converged := abs(change) <= tol * time:
                    break
                time = float(np.clip(time + change, time / 2, 2 * time))
                tape.set_time(time)
                accuracy, newton_steps = tol * time * abs(slope), newton_steps + 1
    return Result(time, tape.distance, tape.sweeps, tape.sweeps * steps, newton_steps, converged)


def _closest_control(tape: _Tape, control: Array, accuracy: float) -> Array:
    """Minimise until the progress is small beside the excess distance, or beside `accuracy`."""
    distances = []

    def stop_if_settled(_: Array) -> None:
        distances.append(tape.distance)
        enough = max(abs(tape.distance - RADIUS) / 20, accuracy / 5)
        if len(distances) > WINDOW and distances[-1 - WINDOW] - tape.distance <= enough:
            raise StopIteration

    # L-BFGS-B's first step is the gradient itself, so its entries must not shrink with the grid.
    return scipy.optimize.minimize(
        lambda values: tuple(control.size * each for each in tape.square_and_gradient(values)),
        control,
        jac=True,
        method="L-BFGS-B",
        bounds=scipy.optimize.Bounds(LOWER, UPPER),
        callback=stop_if_settled,
        options={"ftol": 0.0, "gtol": 0.0, "maxcor": 30},
    ).x


class _Tape:
    """The recorded time loop: the squared distance as a function of the controls and the step."""

    def __init__(self, cells: int, steps: int, time: float, deadline: Deadline) -> None:
        self.steps, self.deadline, self.sweeps, self.distance = steps, deadline, 1, np.nan
        mesh = union_jack(cells, MPI.COMM_SELF)
        space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        cellwise = dolfinx.fem.functionspace(mesh, ("DG", 0))
        middle = dolfinx.mesh.locate_entities(
            mesh, 2, lambda x: abs(x[:2] - 0.5).max(axis=0) < 0.25 + 1e-9
        )
        self.dofs = cellwise.dofmap.list[middle, 0]  # the control stays zero elsewhere
        mesh.topology.create_connectivity(1, 2)
        boundary = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        fixed = dolfinx.fem.locate_dofs_topological(space, 1, boundary)

        before, after, target = (dolfinx_adjoint.Function(space) for _ in range(3))
        before.interpolate(hot_spot)
        target.interpolate(lambda x: -4 * np.minimum(x[:2], 1 - x[:2]).min(axis=0))
        sink, step = (
            dolfinx_adjoint.Function(cellwise),
            dolfinx_adjoint.Constant(mesh, time / steps),
        )
        y, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        self._euler = dolfinx_adjoint.LinearProblem(
            (y * v + step * 0.03 * ufl.dot(ufl.grad(y), ufl.grad(v))) * ufl.dx,
            (before + step * sink) * v * ufl.dx,
            u=after,
            bcs=[dolfinx.fem.dirichletbc(0.0, fixed, space)],
            petsc_options=DIRECT,
            adjoint_petsc_options=DIRECT,
        )
        self._step, self._sinks = step, [dolfinx_adjoint.Function(cellwise) for _ in range(steps)]
        for each in self._sinks:
            dolfinx_adjoint.assign(each, sink)
            self._euler.solve()
            dolfinx_adjoint.assign(after, before)
        square = dolfinx_adjoint.assemble_scalar((before - target) ** 2 * ufl.dx)
        controls = [pyadjoint.Control(each) for each in self._sinks]
        # Two functionals, so that L-BFGS-B does not pay for the derivative by the step.
        self._by_sinks = pyadjoint.ReducedFunctional(square, controls)
        self._by_step = pyadjoint.ReducedFunctional(square, pyadjoint.Control(step))
        self._control: Array | None = None

    def set_time(self, time: float) -> None:
        """Use another final time from now on."""
        self._step.x.array[:] = time / self.steps
        self._by_step.controls[0].update(self._step)
        self._control = None

    def square_and_gradient(self, control: Array) -> tuple[float, Array]:
        """The squared distance, and its derivative by each control value."""
        self._forward(control)
        self._count()
        parts = [each.x.array[self.dofs] for each in self._by_sinks.derivative()]
        return self.distance**2, np.concatenate(parts)

    def slope(self, control: Array) -> float:
        """The derivative of the distance by the final time."""
        self._forward(control)
        self._count()
        return float(self._by_step.derivative().x.array[0]) / (2 * self.distance * self.steps)

    def _forward(self, control: Array) -> None:
        if self._control is None or not np.array_equal(control, self._control):
            self._count()
            for sink, values in zip(self._sinks, control.reshape(self.steps, -1), strict=True):
                sink.x.array[self.dofs] = values
            self.distance, self._control = float(self._by_sinks(self._sinks)) ** 0.5, control.copy()

    def _count(self) -> None:
        self.deadline.check()
        self.sweeps += 1
