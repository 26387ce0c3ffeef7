import json

import models
import numpy as np
import pytest
import scipy.sparse.linalg
import ufl
from constraints import references
from dolfinx import fem

import timeopt_fenicsx as to

UNEVEN = np.cumsum([0, 0.01, 0.01, 0.2, 1e-4, 0.05, 0.3])
VALUES = np.array([0.1, -0.1, 0.05, 0.0, 0.1, -0.02])


def windy():
    return models.window(a=lambda y, v: y.dx(0) * (v.dx(0) + 3 * v) * ufl.dx, radius=0.15)


@pytest.mark.parametrize("scheme", ["euler", "exact"])
@pytest.mark.parametrize(
    "make", [models.window, windy, models.mixed, lambda: models.double_integrator(0.01)]
)
def test_a_solutions_own_schedule_gives_its_distance(make, scheme):
    problem = make()
    solution = to.solve(problem, steps=20, scheme=scheme)
    trajectory = to.simulate(problem, solution.times, solution.controls, scheme=scheme)
    assert type(trajectory) is to.Trajectory
    assert trajectory.time == solution.time
    assert trajectory.distance == pytest.approx(solution.distance, rel=1e-8)


def time_loop(problem, times, values):
    """Implicit Euler for `windy`, in DOLFINx and SciPy alone."""
    space = problem.function_space
    y, v, state = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
    state.interpolate(lambda x: np.sin(np.pi * x[0]))
    bcs = [models.held_at(0, space, lambda x: np.isclose(x[0] * (1 - x[0]), 0))]
    step, power = fem.Constant(space.mesh, 1.0), fem.Constant(space.mesh, 0.0)
    left = fem.form((y * v + step * y.dx(0) * (v.dx(0) + 3 * v)) * ufl.dx)
    right = fem.form((state + step * power) * v * ufl.dx)
    for step.value, power.value in zip(np.diff(times), values, strict=True):
        load = fem.assemble_vector(right).array
        bcs[0].set(load)
        matrix = fem.assemble_matrix(left, bcs=bcs).to_scipy()
        state.x.array[:] = scipy.sparse.linalg.spsolve(matrix, load)
        yield state.x.array.copy()


def test_an_uneven_grid_agrees_with_a_plain_time_loop():
    problem = windy()
    trajectory = to.simulate(problem, UNEVEN, {"u0": VALUES})
    times, states = zip(*trajectory.states(), strict=True)
    assert times == tuple(UNEVEN)
    assert (trajectory.controls["u0"] == VALUES).all()
    for state, expected in zip(states[1:], time_loop(problem, UNEVEN, VALUES), strict=True):
        assert state.x.array == pytest.approx(expected, abs=1e-12)


def test_exact_steps_are_the_limit_of_short_ones():
    problem = windy()
    exact = to.simulate(problem, UNEVEN, {"u0": VALUES}, scheme="exact").final_state.x.array
    finals = []
    for parts in (50, 100, 200):
        times = np.interp(np.arange(6 * parts + 1) / parts, np.arange(7), UNEVEN)
        finals.append(to.simulate(problem, times, {"u0": VALUES.repeat(parts)}).final_state.x.array)
    limit = (8 * finals[2] - 6 * finals[1] + finals[0]) / 3  # without the first two orders
    assert limit == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("bounds", [(-0.1, 0.1), (0.1, 0.1)])
def test_values_beyond_the_bounds_are_simulated_with_a_warning(bounds):
    lower, upper = bounds
    problem = models.window(
        a=lambda y, v: y.dx(0) * (v.dx(0) + 3 * v) * ufl.dx,
        controls=lambda y, v: [to.Actuator(v * ufl.dx, lower=lower, upper=upper)],
    )
    with pytest.warns(UserWarning, match="'u0' leaves its bounds"):
        trajectory = to.simulate(problem, UNEVEN, {"u0": 50 * VALUES})
    *_, expected = time_loop(problem, UNEVEN, 50 * VALUES)
    assert trajectory.final_state.x.array == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("times", "controls", "words"),
    [
        ([0, 1, 1], {"u0": [0, 0]}, r"times must rise, but times\[2\]"),
        ([0, 2, 1], {"u0": [0, 0]}, "times must rise"),
        ([1, 2], {"u0": [0]}, "start at 0"),
        ([0, np.nan], {"u0": [0]}, "times has NaN"),
        ([[0, 1]], {"u0": [0]}, "times must be a list"),
        ([0, 1], {"u0": [0, 0]}, r"shape \(1,\), not \(2,\)"),
        ([0, 1], {"u0": [[0]]}, "shape"),
        ([0, 1], {"u0": ["a"]}, "real numbers"),
        ([0, 1], {}, "no values for 'u0'"),
        ([0, 1], {"u0": [0], "u1": [0]}, "has 'u1'"),
        ([0, 1], [0], "dictionary"),
    ],
)
def test_a_wrong_schedule_is_named(times, controls, words):
    with pytest.raises(to.InputError, match=words):
        to.simulate(models.window(), times, controls)


def test_a_simulation_says_which_limits_break():
    problem = references.slab("cap").problem()
    trajectory = to.simulate(problem, np.linspace(0, 6000, 31), {"furnace": 1300})
    cap = next(each for each in trajectory.limits if each.name == "limit0")
    assert cap.worst == pytest.approx(trajectory.final_state.x.array.max())
    assert cap.excess > 100
    assert (cap.when, cap.active[0][1], cap.price) == (6000, 6000, None)


def test_no_step_leaves_the_start():
    problem = models.window()
    trajectory = to.simulate(problem, [0], {"u0": []})
    assert trajectory.distance == pytest.approx(0.5**1.5, rel=1e-3)


@pytest.mark.parametrize("kind", ["simulation", "closest approach"])
def test_other_results_are_written_and_saved(tmp_path, kind):
    problem = models.mixed()
    result = to.minimal_distance(problem, 0.1, steps=5)
    if kind == "simulation":
        result = to.simulate(problem, [0, 0.01, 0.02, 0.05, 0.06, 0.1], result.controls)
    to.write_results(result, tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["result"], summary["time_bounds"]) == (kind, None)
    loaded = to.load_solution(tmp_path / "solution.npz", problem)
    assert type(loaded) is type(result)
    assert (loaded.time, loaded.distance) == (result.time, result.distance)
    assert (loaded.times == result.times).all()
    assert all((loaded.controls[name] == result.controls[name]).all() for name in problem.names)
    assert problem.distance(loaded.final_state) == pytest.approx(result.distance, rel=1e-10)
