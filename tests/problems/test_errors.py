import gc
import os
import subprocess
import sys
import weakref

import heat_neumann
import models
import numpy as np
import pytest
import scipy.sparse
import ufl
from dolfinx import fem
from petsc4py import PETSc

import timeopt_fenicsx as to
from timeopt_fenicsx.problems import discretisation_of


def nowhere(v, kind):
    return models.tagged(v.ufl_function_space().mesh, kind, lambda x: x[0] > 9)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"radius": 0}, "radius"),
        ({"radius": -1.0}, "radius"),
        ({"radius": float("nan")}, "radius"),
        ({"a": lambda y, v: v * ufl.dx}, "a must be a bilinear"),
        ({"a": lambda y, v: y * v}, "a must be a bilinear"),
        ({"mass": lambda y, v: v * ufl.dx}, "mass must be a bilinear"),
        ({"mass": lambda y, v: y * v * ufl.ds}, "mass must be positive"),
        ({"observation": lambda y, v: y * v * nowhere(v, "dx")}, "observation"),
        ({"observation": lambda y, v: y.dx(0) * v * ufl.dx}, "observation must be symmetric"),
        ({"source": lambda y, v: y * v * ufl.dx}, "source must be a linear"),
        ({"initial": float("nan")}, "initial has NaN"),
        ({"initial": "warm"}, "initial"),
        ({"target": lambda x: 1 / 0}, "target.*ZeroDivisionError"),
        ({"target": lambda x: np.ones(3)}, "target"),
        ({"target": np.ones(33)}, "target.*33 numbers.*Function"),
        ({"a": lambda y, v: fem.form(y * v * ufl.dx)}, "without fem.form"),
        ({"a": lambda y, v: models.diffusion(y, v) + y * v * ufl.ds(1)}, r"a has .* ds\(1\)"),
        ({"source": lambda y, v: v * ufl.dx + v * nowhere(v, "dx")}, r"source has .* dx\(1\)"),
        ({"controls": lambda y, v: [to.Actuator(v * ufl.ds, lower=0, upper=1)]}, "no effect"),
        ({"controls": [to.BoundaryControl(ufl.ds, lower=0, upper=1)]}, "no effect"),
        ({"bcs": [3]}, "bcs"),
        ({"cells": 1}, "bcs fix every unknown"),
        ({"controls": []}, "controls"),
        ({"controls": lambda y, v: [to.Actuator(v * ufl.dx, lower=1, upper=0)]}, "lower.*upper"),
        ({"controls": lambda y, v: [to.Actuator(v * ufl.dx, lower=0, upper=np.inf)]}, "upper"),
        ({"controls": lambda y, v: [to.Actuator(y * v * ufl.dx, lower=0, upper=1)]}, "form"),
        (
            {"controls": lambda y, v: [to.Actuator(v * nowhere(v, "dx"), lower=0, upper=1)]},
            "form.*empty",
        ),
        (
            {"controls": lambda y, v: [to.Actuator(v * ufl.dx, lower=0, upper=1, name="a")] * 2},
            "names",
        ),
        (
            {"controls": lambda y, v: [to.DistributedControl(nowhere(v, "dx"), lower=0, upper=1)]},
            "measure.*empty",
        ),
        (
            {"controls": lambda y, v: [to.BoundaryControl(nowhere(v, "ds"), lower=0, upper=1)]},
            "measure.*empty",
        ),
        (
            {"controls": lambda y, v: [to.DistributedControl(ufl.dx(7), lower=0, upper=1)]},
            "measure",
        ),
        ({"controls": lambda y, v: [to.BoundaryControl(ufl.dx, lower=0, upper=1)]}, "measure"),
        (
            {
                "controls": lambda y, v: [
                    to.DistributedControl(ufl.dx, lower=lambda x: x[0], upper=0.5)
                ]
            },
            "lower.*upper",
        ),
    ],
)
def test_a_wrong_problem_names_the_argument(changes, words):
    with pytest.raises(to.InputError, match=words):
        models.window(**changes)


MATRICES = {
    "A": np.eye(2),
    "B": np.eye(2),
    "lower": -1,
    "upper": 1,
    "initial": [3, 1],
    "target": 0,
    "radius": 0.1,
}


@pytest.mark.parametrize(
    "changes",
    [
        {"A": np.ones((2, 3))},
        {"A": [[1, np.nan], [0, 1]]},
        {"A": 1j * np.eye(2)},
        {"B": np.ones((3, 1))},
        {"mass": -np.eye(2)},
        {"mass": [[1, 2], [2, 1]]},
        {"lower": [0, 2]},
        {"upper": [1, 1, 1]},
        {"initial": [1, 2, 3]},
        {"radius": 0},
    ],
)
def test_a_wrong_matrix_problem_names_the_argument(changes):
    with pytest.raises(to.InputError, match=f"^{next(iter(changes))} "):
        to.solve(to.MatrixProblem(**MATRICES | changes), steps=5)


@pytest.mark.parametrize(
    "options",
    [
        {"steps": 0},
        {"steps": 2.5},
        {"steps": 10**12},
        {"tol": 0},
        {"scheme": "rk4"},
        {"method": "newton"},
        {"sweeps": "fast"},
        {"grading": 2},
        {"initial_time": -1},
        {"max_time": 0},
        {"petsc_options": {"pc_type": "none such"}},
    ],
)
def test_a_wrong_option_is_named(options):
    with pytest.raises(to.InputError, match=next(iter(options))):
        to.solve(models.window(), **{"steps": 10} | options)


@pytest.mark.parametrize(
    ("options", "advice"),
    [({"scheme": "exact"}, 'scheme="euler"'), ({"sweeps": "polynomial"}, "stepping")],
)
def test_convection_with_many_controls_is_sent_to_stepping(options, advice):
    problem = models.mixed(wind=1.0, cells=16)
    with pytest.raises(to.InputError, match=advice):
        to.solve(problem, steps=10, **options)


def test_a_start_inside_the_target_takes_no_time():
    solution = to.solve(models.window(radius=1.0), steps=10)
    assert solution.time == 0
    assert solution.time_bounds == (0, 0)
    assert solution.controls["u0"].shape == (0,)
    assert [time for time, _ in solution.states()] == list(solution.times) == [0]
    assert solution.problem.distance(solution.final_state) == solution.distance
    assert not solution.optimality().qualified


@pytest.mark.parametrize(
    "options", [{}, {"sweeps": "stepping"}, {"scheme": "exact"}, {"max_time": 3}]
)
def test_unreachable_carries_the_closest_approach(options):
    # y' + y = u <= 1 levels off at 1, in each of 20 unknowns.
    eye = scipy.sparse.eye(20)
    problem = to.MatrixProblem(eye, np.ones(20), lower=0, upper=1, initial=0, target=2, radius=0.5)
    with pytest.raises(to.UnreachableError, match="Widen the bounds") as caught:
        to.solve(problem, steps=20, **options)
    error = caught.value
    least = 20**0.5 * (1 + (1.15**-20 if "max_time" in options else 0))
    assert error.horizon == 3 if "max_time" in options else error.horizon > 100
    assert 0.95 * least < error.lower_bound <= least <= error.distance * (1 + 1e-10) < 1.01 * least
    assert problem.distance(error.best.final_state) == pytest.approx(error.distance)


def test_a_system_that_never_moves_is_unreachable():
    with pytest.raises(to.UnreachableError):
        to.solve(
            to.MatrixProblem(**MATRICES | {"A": np.zeros((2, 2)), "lower": 0, "upper": 0}), steps=5
        )


def test_max_time_just_around_the_answer():
    time = models.WINDOW_TIME
    assert to.solve(models.window(), steps=100, max_time=1.0001 * time).time == pytest.approx(
        time, rel=2e-6
    )
    with pytest.raises(to.UnreachableError, match="max_time"):
        to.solve(models.window(), steps=100, max_time=0.9999 * time)


@pytest.mark.parametrize("limit", [{"max_iterations": 30}, {"max_seconds": 1e-6}])
def test_a_limit_gives_the_best_so_far(limit):
    problem = heat_neumann.make_problem(8)
    with pytest.raises(to.ConvergenceError, match=next(iter(limit))) as caught:
        to.solve(problem, steps=320, **limit)
    (lower, upper), best = caught.value.time_bounds, caught.value.best
    assert lower <= 0.697456 <= upper
    assert abs(best.controls["flux"]).max() <= 5
    assert problem.distance(best.final_state) == pytest.approx(best.distance, rel=1e-6)


def test_a_diverged_linear_solver_is_an_error():
    options = {"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 2}
    with pytest.raises(to.ConvergenceError, match="DIVERGED"):
        to.solve(models.window(), steps=10, petsc_options=options)


def test_a_sloppy_linear_solver_gives_no_false_bounds():
    options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-3}
    lower, upper = to.solve(models.mixed(), steps=20, petsc_options=options).time_bounds
    assert lower <= to.solve(models.mixed(), steps=20, tol=1e-9).time <= upper


def test_overflow_is_an_error():
    with pytest.raises(to.TimeOptError, match=r"NaN|infinite"), np.errstate(all="ignore"):
        to.solve(to.MatrixProblem(**MATRICES | {"initial": [1e200, 0]}), steps=5)


def test_the_command_line_of_petsc_wins_and_its_options_are_left_alone(capfd):
    database = PETSc.Options()
    database["timeopt_ksp_max_it"] = 1
    before = database.getAll()
    try:
        with pytest.raises(to.ConvergenceError, match="cg with none"):
            options = {"pc_type": "none", "ksp_max_it": 999}
            to.solve(models.mixed(), steps=10, petsc_options=options)
        assert database.getAll() == before
    finally:
        del database["timeopt_ksp_max_it"]
    to.solve(models.window(), steps=10)
    assert capfd.readouterr() == ("", "")  # the library is silent


@pytest.mark.parametrize(
    ("sabotage", "advice"),
    [
        ("sys.modules['dolfinx'] = None", "[wheels]"),
        ("import mpi4py.MPI, dolfinx, petsc4py; petsc4py.PETSc.ScalarType = complex", "real"),
        ("import mpi4py.MPI, dolfinx; dolfinx.__version__ = '0.5.2'", "0.9 or later"),
    ],
)
def test_import_says_what_to_install(sabotage, advice):
    code = f"import sys; {sabotage}; import timeopt_fenicsx"
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=dict(os.environ)
    )
    assert "ImportError: timeopt_fenicsx needs" in result.stderr
    assert advice in result.stderr.splitlines()[-1]


def test_arguments_of_the_wrong_kind_are_named(tmp_path):
    problem = models.window()
    for call, words in [
        (lambda: to.minimal_distance(problem, 1.0, steps=3, max_time=3), "option.*max_time"),
        (lambda: to.load_solution(problem, "a.npz"), "problem must be"),
        (lambda: to.write_results(problem, tmp_path), "it is a Problem"),
        (lambda: to.save_solution(problem, tmp_path / "a.npz"), "it is a Problem"),
        (lambda: problem.distance(fem.Function(models.mixed().function_space)), "function_space"),
    ]:
        with pytest.raises(to.InputError, match=words):
            call()


@pytest.mark.skipif(not hasattr(PETSc.Options, "used"), reason="this petsc4py cannot tell")
def test_a_misspelt_petsc_option_is_named(recwarn):
    options = {"pc_type": "jacobi", "ksp_rtol": 1e-13, "pc_typ": "lu"}
    to.solve(models.window(), steps=3, petsc_options=options)
    (warning,) = recwarn
    assert "no use for pc_typ." in str(warning.message)


def test_a_problem_goes_without_the_garbage_collector():
    """Its matrices and the basis may take gigabytes, which the collector does not see."""
    gc.disable()
    try:
        solution = to.solve(heat_neumann.make_problem(4), steps=10)
        system = weakref.ref(discretisation_of(solution.problem).system)
        del solution
        assert system() is None
    finally:
        gc.enable()
