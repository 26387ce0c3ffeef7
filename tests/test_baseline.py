"""The benchmark's peers solve the same discrete problem as the package."""

from contextlib import closing
from itertools import pairwise

from mpi4py import MPI

import heat_distributed
import heat_neumann
import numpy as np
import pytest

import timeopt_fenicsx as to
from peers import regularised
from peers.common import Model, Stepper

STEPS = 10
EXAMPLES = {"distributed": (heat_distributed, 0.8, 0.25), "neumann": (heat_neumann, 0.6, 4.0)}


@pytest.fixture(scope="module", params=EXAMPLES)
def example(request):
    """The problem, its arguments for a peer, its optimal time, and the measure of its control."""
    demo, initial_time, measure = EXAMPLES[request.param]
    problem = demo.make_problem(4, MPI.COMM_SELF)
    arguments = {"steps": STEPS, "initial_time": initial_time}
    return problem, arguments, to.solve(problem, steps=STEPS, tol=1e-7).time, measure


def test_the_regulariser_integrates_over_the_control_region(example):
    problem, _, _, measure = example
    assert Model(problem).weights.sum() == pytest.approx(measure)


@pytest.mark.parametrize("moved", [slice(0, 1), slice(1, None)], ids=["time", "control"])
def test_derivatives_match_finite_differences(example, moved):
    model, random = Model(example[0]), np.random.default_rng(0)
    vector = np.append(0.7, random.uniform(-1, 0, STEPS * model.weights.size))
    direction = np.zeros(vector.size)
    direction[moved] = random.normal(size=vector.size)[moved]
    lagrangian, h = regularised.Lagrangian(alpha=2.0, multiplier=3.0, penalty=5.0), 1e-5
    with closing(Stepper(model)) as stepper:
        behind, here, ahead = (
            regularised.Point(model, stepper, vector + side * h * direction) for side in (-1, 0, 1)
        )
        slope, product = lagrangian.gradient(here) @ direction, lagrangian.hessian(here, direction)
        assert stepper.sweeps == 3 + 1 + 2
        bend = (lagrangian.gradient(ahead) - lagrangian.gradient(behind)) / (2 * h)
    assert slope == pytest.approx((lagrangian.value(ahead) - lagrangian.value(behind)) / (2 * h))
    np.testing.assert_allclose(product, bend, rtol=1e-6, atol=1e-8 * abs(bend).max())


def test_the_time_falls_towards_the_optimal_one_with_alpha(example):
    problem, arguments, optimal, _ = example
    results = [regularised.solve(problem, alpha=alpha, **arguments) for alpha in (10, 1, 0.1, 1e-3)]
    for result in results:
        assert result.converged
        assert result.distance == pytest.approx(problem.radius, rel=1e-4)
        assert result.linear_solves == STEPS * result.sweeps
    excess = [result.time / optimal - 1 for result in results]
    assert all(before > after for before, after in pairwise(excess))
    assert -2e-6 < excess[-1] < 1e-2 * excess[0]


def test_path_following_finds_the_same_time(example):
    problem, arguments, _, _ = example
    start = regularised.solve(problem, alpha=1.0, **arguments)
    warm = regularised.solve(problem, alpha=0.1, start=start, **arguments)
    assert warm.converged
    assert warm.time == pytest.approx(regularised.solve(problem, alpha=0.1, **arguments).time, 5e-6)


def test_a_capped_baseline_has_not_converged(example):
    problem, arguments, _, _ = example
    result = regularised.solve(problem, alpha=0.1, max_seconds=0.0, **arguments)
    assert (result.converged, result.newton_steps) == (False, 0)


def test_transcription_finds_the_optimal_time(example):
    pytest.importorskip("casadi")
    from peers import transcription

    problem, arguments, optimal, _ = example
    result = transcription.solve(problem, **arguments)
    assert result.converged
    assert result.time == pytest.approx(optimal, rel=1e-6)
    assert result.distance == pytest.approx(problem.radius, rel=1e-5)
    assert not transcription.solve(problem, max_seconds=0.0, **arguments).converged


def test_dolfinx_adjoint_finds_the_optimal_time():
    pytest.importorskip("dolfinx_adjoint")
    from peers import adjoint

    optimal = to.solve(heat_distributed.make_problem(4, MPI.COMM_SELF), steps=2, tol=1e-7).time
    result = adjoint.solve(4, steps=2, initial_time=0.8)
    assert result.converged
    assert result.time == pytest.approx(optimal, rel=2e-6)
    assert not adjoint.solve(4, steps=2, initial_time=0.8, max_seconds=0.0).converged
