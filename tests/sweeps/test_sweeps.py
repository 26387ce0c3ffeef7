from contextlib import contextmanager
from dataclasses import replace

import models
import numpy as np
import pendulum
import pytest

import timeopt_fenicsx as to
from timeopt_fenicsx.base.settings import Settings
from timeopt_fenicsx.discrete.grid import Grid
from timeopt_fenicsx.problems import discretisation_of
from timeopt_fenicsx.sweeps.chebyshev import Chebyshev
from timeopt_fenicsx.sweeps.choice import open_sweeps
from timeopt_fenicsx.sweeps.dynamics import Dynamics, Horizon

STEPS = 30
PLAIN = {"method": "conditional-gradient"}  # stores no responses
CASES = {
    "polynomial": (models.mixed, PLAIN),
    "responses": (models.mixed, {}),
    "exact": (models.mixed, PLAIN | {"scheme": "exact"}),
    "stepping": (models.mixed, {"sweeps": "stepping"}),
    "convection": (lambda: models.mixed(wind=2.0), {}),
    "dense": (pendulum.make_problem, {}),
    "dense exact": (pendulum.make_problem, {"scheme": "exact"}),
    "dense graded": (pendulum.make_problem, {"scheme": "exact", "grading": 2}),
}


@contextmanager
def dynamics_of(problem, **options):
    with open_sweeps(discretisation_of(problem).system, Settings(STEPS, **options)) as sweeps:
        yield Dynamics(sweeps)


@pytest.mark.parametrize("case", CASES)
def test_forward_and_adjoint_are_transposes_for_every_control(case):
    make, options = CASES[case]
    problem, rng = make(), np.random.default_rng(0)
    with dynamics_of(problem, **options) as dynamics:
        horizon = dynamics.at(0.7)
        free = horizon.residual(np.zeros(dynamics.shape))
        dual = horizon.dual(rng.normal(size=free.size))
        assert dual.constants @ horizon.weights == pytest.approx(
            dynamics.inner(free, dual.vector), rel=1e-11
        )
        for channel in discretisation_of(problem).system.channels:
            control = np.zeros(dynamics.shape)
            control[channel.columns] = rng.uniform(-1, 1, control[channel.columns].shape)
            forward = dynamics.inner(horizon.residual(control) - free, dual.vector)
            adjoint = np.vdot(horizon.switching(dual.moments), control)
            assert forward == pytest.approx(adjoint, rel=1e-10)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("time", [0.7, 0.73])
def test_sweeps_agree_with_a_plain_time_loop(case, time):
    make, options = CASES[case]
    problem = make()
    with dynamics_of(problem, **options) as dynamics:
        control = np.random.default_rng(1).uniform(-1, 1, dynamics.shape)
        first = dynamics.at(0.7).expansion
        horizon = dynamics.at(time, first)
        assert horizon.expansion == first  # so sweeps carry over to a nearby time
        change = horizon.residual(control) - discretisation_of(problem).system.offset
        *_, stepped = dynamics.sweeps.states(time, control, 1.0)
        assert change == pytest.approx(stepped, abs=1e-7)
        assert dynamics.sweeps.final_state(time, control, 1.0) == pytest.approx(stepped, abs=1e-10)


@pytest.mark.parametrize("case", CASES)
def test_slope_agrees_with_finite_differences(case):
    make, options = CASES[case]
    options = {k: v for k, v in options.items() if k != "method"} | {"steps": STEPS, "tol": 1e-10}
    before, here, after = to.distance_curve(make(), [0.2999, 0.3, 0.3001], **options)
    assert here.slope == pytest.approx((after.distance - before.distance) / 2e-4, rel=1e-4)


@pytest.mark.parametrize("time", [0.003, 0.1, 3.0, 50.0])
def test_the_error_estimate_holds_far_from_the_planned_time(time):
    problem = models.mixed()
    with dynamics_of(problem, **PLAIN) as dynamics:
        planned, right = dynamics.at(0.7), dynamics.at(time)
        vector = discretisation_of(problem).system.offset / dynamics.norm(
            discretisation_of(problem).system.offset
        )
        stale = type(planned)(dynamics, planned.expansion, time).bound(planned.dual(vector))
        fresh = right.bound(right.dual(vector))
        assert abs(stale.value - fresh.value) <= stale.error + fresh.error


def test_ten_times_the_steps_take_at_most_twice_the_solves():
    few, many = (to.solve(models.window(), steps=steps).stats for steps in (100, 1000))
    assert many.linear_solves - many.check_solves <= 2 * (few.linear_solves - few.check_solves)
    assert few.linear_solves - few.check_solves <= 100 * (1 + 2)
    assert (few.check_solves, many.check_solves) == (100, 1000)


@pytest.mark.parametrize("steps", [1, 2, 7, 16, 1001])
@pytest.mark.parametrize("terms", [120, 300])
def test_chebyshev_coefficients_give_the_powers_of_an_euler_step(steps, terms):
    time, shift, s = 0.7, 0.02, np.linspace(0.001, 1, 50)
    coefficients = Chebyshev(Grid(steps), shift, 0.001, 1.0, terms).coefficients(time)
    polynomials = np.polynomial.chebyshev.chebvander((2 * s - 1.001) / 0.999, terms - 1).T * s
    age, step = np.arange(steps, 0, -1)[:, None], time / steps
    factor = 1 / (1 + step * (1 / s - 1) / shift)
    values = step * factor**age
    assert coefficients.values @ polynomials == pytest.approx(values, abs=1e-13)
    rates = values * (1 - age * (1 - factor)) / time
    assert coefficients.rates @ polynomials == pytest.approx(rates, abs=1e-13)


def test_stored_responses_serve_more_terms_and_fewer():
    problem, rng = models.mixed(), np.random.default_rng(2)
    with dynamics_of(problem) as stored, dynamics_of(problem, **PLAIN) as solving:
        family, control = stored.at(0.7).expansion, rng.uniform(-1, 1, stored.shape)
        for terms in (10, 15, 22, 12, 4):
            ours, theirs = (
                Horizon(d, replace(family, terms=terms), 0.7) for d in (stored, solving)
            )
            before, residual = stored.sweeps.solves, theirs.residual(control)
            assert ours.residual(control) == pytest.approx(residual, abs=1e-11)
            moments = theirs.dual(residual).moments
            assert ours.dual(residual).moments == pytest.approx(moments, abs=1e-11)
            assert (stored.sweeps.solves == before) == (terms in (12, 4))
