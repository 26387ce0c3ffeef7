"""`estimate_error` against times that are known from elsewhere."""

import math

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem

import timeopt_fenicsx as to
from timeopt_fenicsx import examples
from timeopt_fenicsx.tasks.accuracy.extrapolation import DEGREES, SPLITS, extrapolate

# One mode, y = a sin(πx) with a' = -π² a + u, is driven from a = 1 to |a| = 0.1 by u = -1.
RADIUS = 0.1 / math.sqrt(2)
MODE_TIME = math.log((math.pi**2 + 1) / (0.1 * math.pi**2 + 1)) / math.pi**2


def mode(cells=6, conductivity=None, **goal):
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, cells)
    space = fem.functionspace(mesh, ("Lagrange", 1))
    y, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(mesh)
    ends = fem.locate_dofs_geometrical(space, lambda x: abs(x[0] - 0.5) > 0.499)
    k = fem.Constant(mesh, 1.0)
    problem = to.Problem(
        k * y.dx(0) * v.dx(0) * ufl.dx,
        controls=[to.Actuator(ufl.sin(ufl.pi * x[0]) * v * ufl.dx, lower=-1, upper=1)],
        bcs=[fem.dirichletbc(0.0, ends, space)],
        initial=lambda x: np.sin(np.pi * x[0]),
        target=0,
        **(goal or {"radius": RADIUS}),
    )
    k.value = conductivity or 1.0
    return problem


@pytest.mark.parametrize("goal", [{"radius": RADIUS}, {"band": 0.1}, {"band": 0.1, "hold": 0.05}])
def test_the_two_parts_are_told_apart_where_they_cancel(goal):
    solution = to.solve(mode(**goal), steps=40)
    estimate = to.estimate_error(solution)
    without_steps = to.solve(mode(**goal), steps=40, scheme="exact").time
    assert estimate.from_steps == pytest.approx(solution.time - without_steps, rel=0.03)
    assert estimate.from_mesh == pytest.approx(without_steps - MODE_TIME, rel=0.05)
    assert estimate.from_steps > 0 > estimate.from_mesh
    assert abs(estimate.time - MODE_TIME) < estimate.uncertainty < estimate.from_steps
    assert estimate.notes == ()


def test_the_miss_is_that_of_the_pde():
    solution = to.solve(mode(), steps=8, scheme="exact")
    amplitude = (1 + math.pi**-2) * math.exp(-(math.pi**2) * solution.time) - math.pi**-2
    miss = amplitude / math.sqrt(2) - RADIUS
    assert to.estimate_error(solution).goal_miss == pytest.approx(miss, rel=0.02)


def test_a_peak_within_a_step_is_found():
    """A mass that is pushed against a cap swings beyond it between the ends of the steps."""
    problem = to.MatrixProblem(
        A=[[0, -1], [25, 0]],
        B=[0, 1],
        lower=0,
        upper=50,
        initial=[0, 0],
        target=[1, 0],
        band=0.05,
        hold=2.0,
        limits=[to.StateLimit([0], upper=1.02, name="cap")],
    )
    solution = to.solve(problem, steps=4, hold_steps=2, scheme="exact")
    times = np.interp(np.arange(6001) / 1000, np.arange(7), solution.times)
    fine = to.simulate(
        problem, times, {"u0": solution.controls["u0"].repeat(1000, 0)}, scheme="exact"
    )
    states = np.array([state for _, state in fine.states()])
    estimate = to.estimate_error(solution)
    assert estimate.limit_misses == {"cap": pytest.approx(states[:, 0].max() - 1.02, abs=1e-4)}
    assert estimate.goal_miss == pytest.approx(abs(states[4000:] - [1, 0]).max() - 0.05, abs=1e-4)


def test_a_matrix_problem_gets_the_part_in_time():
    estimate = to.estimate_error(to.solve(examples.pendulum(), steps=1000))
    assert abs(estimate.time - 11 * math.pi / 6) < estimate.uncertainty < estimate.from_steps / -5
    assert estimate.from_mesh is None
    assert "no mesh" in estimate.notes[0]


def test_data_that_changed_since_is_not_taken_for_an_error():
    estimate = to.estimate_error(to.solve(mode(conductivity=2.0), steps=40))
    assert (estimate.from_mesh, estimate.uncertainty) == (None, math.inf)
    assert estimate.from_steps > 0
    assert "has changed" in estimate.notes[0]


def test_a_goal_that_only_the_coarse_mesh_reaches():
    """Two linear cells hold a tent exactly. Heat that is spread evenly cannot make one."""
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 2)
    space = fem.functionspace(mesh, ("Lagrange", 1))
    y, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    ends = fem.locate_dofs_geometrical(space, lambda x: abs(x[0] - 0.5) > 0.499)
    problem = to.Problem(
        y.dx(0) * v.dx(0) * ufl.dx,
        controls=[to.Actuator(v * ufl.dx, lower=0, upper=20)],
        bcs=[fem.dirichletbc(0.0, ends, space)],
        initial=0,
        target=lambda x: 1 - 2 * abs(x[0] - 0.5),
        radius=1e-3,
    )
    estimate = to.estimate_error(to.solve(problem, steps=4))
    assert (estimate.from_mesh, estimate.uncertainty) == (None, math.inf)
    assert "out of reach" in estimate.notes[0]
    assert estimate.goal_miss > 0.01


def test_only_a_least_time_has_an_estimate():
    with pytest.raises(to.InputError, match="least time"):
        to.estimate_error(to.minimal_distance(mode(), 0.1, steps=4))
    with pytest.raises(to.InputError, match="another radius"):
        to.estimate_error(to.time_curve(mode(), [0.01], steps=4)[0])


@pytest.mark.parametrize(("orders", "order"), [(DEGREES, 8 / 3), (SPLITS, 4 / 3)])
def test_three_times_show_the_order_of_a_corner(orders, order):
    sizes = np.array([1, 2, 3] if orders is DEGREES else [1, 2, 4])
    limit = extrapolate(sizes, 5 - 0.1 * sizes**-order, orders)
    assert (limit.time, limit.order) == pytest.approx((5, order))
    assert not extrapolate(sizes, [1, 1.1, 1.3], orders).is_settling
