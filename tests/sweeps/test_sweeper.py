from contextlib import contextmanager

import models
import numpy as np
import pytest

from timeopt_fenicsx.discrete import matrices
from timeopt_fenicsx.problems import discretisation_of
from timeopt_fenicsx.sweeps.sweeper import sweeper_for


@contextmanager
def sweeper_of(problem, options):
    system = discretisation_of(problem).system
    sweeper = sweeper_for(system, 1e-9, options)
    try:
        yield system, sweeper
    finally:
        sweeper.destroy()


def loads_of(system, shift, states):
    matrix = matrices.local_rows(system.mass) + shift * matrices.local_rows(system.operator)
    return (matrix @ states.T).T


@pytest.mark.parametrize("wind", [0.0, 2.0])
@pytest.mark.parametrize("options", [{}, {"pc_type": "jacobi"}])
@pytest.mark.parametrize("tolerance", [None, 1e-4])
def test_a_solve_is_as_accurate_as_it_says(wind, options, tolerance):
    with sweeper_of(models.mixed(wind=wind), options) as (system, sweeper):
        states = np.random.default_rng(0).uniform(size=(2, system.size))
        for shift in (0.01, 0.3):
            loads = loads_of(system, shift, states)
            solutions, errors = sweeper.solve(shift, loads, tolerance=tolerance)
            true = np.linalg.norm(solutions - states, axis=1) / np.linalg.norm(states, axis=1)
            assert (errors <= (tolerance or 1e-9)).all()
            assert (true <= 30 * errors + 1e-14).all()
