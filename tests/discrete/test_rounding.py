import hard_models
import models
import numpy as np
import pytest

import timeopt_fenicsx as to
from timeopt_fenicsx.discrete import matrices
from timeopt_fenicsx.problems import discretisation_of

KINDS = [
    ("euler", "auto"),
    ("exact", "auto"),
    ("euler", "polynomial"),
    ("exact", "polynomial"),
    ("euler", "stepping"),
]


@pytest.mark.parametrize(("scheme", "sweeps"), KINDS)
@pytest.mark.parametrize("start", [0.0, 20.0, 293.15])
@pytest.mark.parametrize(("size", "time"), [((0.1, 35e-6), 600), ((0.01, 1e-6), 60)])
def test_an_evenly_heated_foil_takes_the_time_of_its_heat_balance(
    size, time, start, scheme, sweeps
):
    problem = hard_models.foil(size=size, time=time, start=start)
    lower, upper = to.solve(problem, steps=20, scheme=scheme, sweeps=sweeps).time_bounds
    assert lower <= time <= upper


@pytest.mark.parametrize("sweeps", ["auto", "polynomial"])
@pytest.mark.parametrize("loss", [1e-7, 1e-5, 1e-2])
def test_a_loss_that_is_lost_in_the_matrix_still_counts(loss, sweeps):
    solution = to.solve(hard_models.foil(loss=loss), steps=4, scheme="exact", sweeps=sweeps)
    assert solution.time_bounds[0] <= -np.log1p(-60 * loss) / loss <= solution.time_bounds[1]


@pytest.mark.parametrize("sweeps", ["auto", "polynomial"])
def test_a_fine_mesh_in_kelvin_agrees_with_a_coarse_one_in_celsius(sweeps):
    right = to.solve(hard_models.slab(500), steps=10, sweeps=sweeps).time
    fine = to.solve(hard_models.slab(10_000, ambient=293.15), steps=10, sweeps=sweeps)
    assert fine.time == pytest.approx(right, rel=1e-6)


@pytest.mark.parametrize("scheme", ["euler", "exact"])
@pytest.mark.parametrize("coupling", [1e3, 1e11, 1e13])
def test_two_tightly_coupled_masses_give_no_false_bounds(coupling, scheme):
    operator = coupling * np.array([[1, -1], [-1, 1]])
    given = {"lower": 0, "upper": 1, "initial": 0, "target": 1, "radius": 0.3 * 2**0.5}
    try:
        problem = to.MatrixProblem(operator, [1, 1], **given)
        lower, upper = to.solve(problem, steps=3, scheme=scheme).time_bounds
    except to.ConvergenceError as error:
        assert coupling > 1e9
        lower, upper = error.time_bounds
    assert lower <= 0.7 <= upper


@pytest.mark.parametrize("wind", [0.0, 2.0])
def test_the_exact_operator_is_the_operator(wind):
    system = discretisation_of(models.mixed(wind=wind)).system
    state = np.random.default_rng(0).normal(size=system.size)
    for transpose in (False, True):
        plain = matrices.multiply(system.operator, state, transpose=transpose)
        assert system.exact_operator.times(state, transpose=transpose) == pytest.approx(
            plain, abs=1e-14
        )
