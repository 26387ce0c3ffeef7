import numpy as np
import pytest
from brute_force import simplex_qp

from timeopt_fenicsx.algorithms.simplex import best_combination, project


@pytest.mark.parametrize("seed", range(40))
def test_projection_and_its_derivative(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=rng.integers(1, 12)) * 10 ** rng.uniform(-2, 2)
    y[-1] = y[0] if seed % 3 == 0 else y[-1]
    point, derivative = project(y)
    assert point == pytest.approx(simplex_qp(np.eye(y.size), -y), abs=1e-7)
    direction = rng.normal(size=y.size)
    quotient = (project(y + 1e-7 * direction)[0] - project(y - 1e-7 * direction)[0]) / 2e-7
    assert derivative(direction) == pytest.approx(quotient, abs=1e-6)


@pytest.mark.parametrize("seed", range(120))
def test_best_combination(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(rng.integers(3, 25), rng.integers(1, 12))) + rng.choice([0, 1, 3])
    if seed % 4 == 1:  # duplicates
        points[-1] = points[-2] = points[0]
    elif seed % 4 == 2:  # all on one line
        points = points[0] + np.outer(rng.normal(size=len(points)), points[1] - points[0])
    elif seed % 4 == 3:  # nearly flat
        points *= 10.0 ** -np.arange(points.shape[1])
    gram, start = points @ points.T, np.eye(len(points))[0]
    weights = best_combination(gram, start, gram @ start)
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1, abs=1e-13)
    other = simplex_qp(gram, np.zeros(len(points)))
    assert weights @ gram @ weights == pytest.approx(other @ gram @ other, abs=1e-8 * gram.max())
