"""Wrong arguments of a NonlinearProblem, and nonlinear forms given to a Problem."""

from mpi4py import MPI  # noqa: F401

import pytest
import ufl
from dolfinx import fem
from nonlinear_cases import Bar, furnace

import timeopt_fenicsx as to

BAR = Bar()
y, v, ds, dx = BAR.y, BAR.v, BAR.ds, ufl.dx
u, t = BAR.constant(), BAR.constant()
BOUNDS = {"lower": 0, "upper": 1}
GOAL = {"initial": 0, "target": 1, "radius": 0.1}
FORM = BAR.conduction(1) + (y**4 - u**4) * v * ds(2)
LEFT = fem.locate_dofs_geometrical(BAR.space, lambda x: x[0] < 1e-9)
PARAMETER = to.Parameter(u, **BOUNDS)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"state": ufl.TrialFunction(BAR.space)}, "state must be a DOLFINx Function"),
        ({"state": fem.Function(BAR.space)}, "storage must depend on state"),
        ({"F": ufl.TrialFunction(BAR.space) * v * dx}, "F must be a linear form"),
        ({"F": FORM + ufl.ln(y - 1) * v * dx}, "F has NaN"),
        ({"F": BAR.conduction(1)}, "'u0' has no effect"),
        ({"storage": -y * v * dx}, "storage must rise"),
        ({"storage": (1 + u) * y * v * dx}, "storage holds the constant of Parameter 'u0'"),
        ({"storage": (1 + t) * y * v * dx}, "storage holds time"),
        ({"time": 0.0}, "time must be a DOLFINx Constant"),
        ({"time": u}, "is also time"),
        ({"controls": [PARAMETER, PARAMETER]}, "is also the constant"),
        ({"controls": [to.DistributedControl(dx, **BOUNDS)]}, "one value a step"),
        ({"controls": [to.Actuator(t * v * dx, **BOUNDS)]}, "holds time.*with a Parameter"),
        ({"controls": [to.Actuator(y * v * dx, **BOUNDS)]}, "holds state"),
        ({"limits": [to.FormLimit(y * v * dx, upper=1)]}, "form of the limit 'limit0' holds state"),
        ({"target": 1 + t}, "target holds time"),
        ({"bcs": [fem.dirichletbc(u, LEFT, BAR.space)]}, "Use a DirichletControl"),
        ({"bcs": [(ds(1), 3.0)]}, r"pairs \(value, where\)"),
        ({"bcs": [(1.0, LEFT + 1000)]}, "does not have"),
    ],
)
def test_wrong_arguments_are_named(changes, words):
    arguments = {"F": FORM, "state": y, "storage": y * v * dx, "time": t, "controls": [PARAMETER]}
    with pytest.raises(to.InputError, match=words):
        to.NonlinearProblem(**arguments | GOAL | changes)


def test_a_parameter_needs_a_constant():
    with pytest.raises(to.InputError, match="must be a DOLFINx Constant"):
        to.Parameter(1.0, **BOUNDS)


def test_problem_points_to_nonlinear_problem():
    trial, heater = ufl.TrialFunction(BAR.space), [to.Actuator(v * ds(1), **BOUNDS)]
    linear = trial.dx(0) * v.dx(0) * dx
    for a, changes in [
        (linear + trial**4 * v * ds(2), {}),
        (trial * trial.dx(0) * v.dx(0) * dx, {}),
        (FORM, {}),
        (linear, {"mass": ufl.exp(trial) * v * dx}),
        (linear, {"controls": [PARAMETER]}),
    ]:
        with pytest.raises(to.InputError, match="use a NonlinearProblem"):
            to.Problem(a, **{"controls": heater} | GOAL | changes)


@pytest.mark.parametrize(
    ("task", "words"),
    [
        (lambda p: to.solve(p, steps=5, scheme="exact"), 'only scheme="euler"'),
        (lambda p: to.simulate(p, [0, 1], {"furnace": 300}, scheme="exact"), 'only scheme="euler"'),
        (lambda p: to.solve(p, steps=5, method="conditional-gradient"), "for linear problems"),
        (lambda p: to.time_curve(p, [0], steps=5), "needs a linear problem"),
        (lambda p: to.minimal_amplitude(p, 1, steps=5), "needs a linear problem"),
        (lambda p: to.solve(p, steps=5, petsc_options={"pc_type": "nope"}), "cannot set up"),
    ],
)
def test_what_a_nonlinear_problem_cannot_do_is_refused(task, words):
    with pytest.raises(to.InputError, match=words):
        task(furnace())
