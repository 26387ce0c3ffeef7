"""The paper's two methods for the minimal-distance problem."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..base.parallel import Array
from ..sweeps.dynamics import Dynamics, Horizon
from .inner import Estimate
from .simplex import best_combination

# A bang-bang control whose weight is below this is dropped. It bears only on speed and memory, as
# long as it is of the size of round-off.
SMALL_WEIGHT = 1e-14


class ConditionalGradient:
    """Move towards the bang-bang control that the adjoint state favours, as far as is best."""

    expansion = None
    advice = 'Use a larger tol, or method="subspace".'

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._make_control: Callable[[], Array] = np.zeros(dynamics.shape).view

    def iterate(self, horizon: Horizon) -> Iterator[Estimate]:
        control = self._make_control()
        residual = horizon.residual(control)
        while True:
            estimate, switching = self._linearise(horizon, control.view, residual)
            yield estimate  # the caller tests the duality gap
            vertex = -np.sign(switching)
            at_vertex = horizon.residual(vertex)
            step = self._dynamics.best_share(residual, at_vertex)
            control = control + step * (vertex - control)
            residual = residual + step * (at_vertex - residual)

    def snapshot(self) -> tuple[Array, Array]:
        return self._make_control(), np.empty((0, self._dynamics.system.offset.size))

    def restore(self, control: Array, vectors: Array) -> None:
        self._make_control = control.view

    def _linearise(
        self, horizon: Horizon, make_control: Callable[[], Array], residual: Array
    ) -> tuple[Estimate, Array]:
        """The bounds at an iterate, whose gap is the paper's duality gap, and `B* p`."""
        self._make_control = make_control
        distance = self._dynamics.norm(residual)
        dual = horizon.dual(residual / (distance or 1.0))
        estimate = Estimate(horizon, make_control, distance, dual, horizon.lower_bound(dual))
        return estimate, horizon.switching(dual.moments)


class AcceleratedConditionalGradient(ConditionalGradient):
    """Take the best convex combination of the start and all the bang-bang controls kept."""

    def iterate(self, horizon: Horizon) -> Iterator[Estimate]:
        dynamics = self._dynamics
        start = self._make_control()
        vertices: list[NDArray[np.uint8]] = []  # one bit a value: set at the upper bound
        residuals, weights = horizon.residual(start)[None], np.ones(1)
        gram = dynamics.inner(residuals, residuals[0])[None]
        while True:
            residual = weights @ residuals
            make_control = partial(_combine, start, tuple(vertices), weights)
            estimate, switching = self._linearise(horizon, make_control, residual)
            yield estimate  # the caller tests the duality gap

            at_upper = switching < 0
            vertices.append(np.packbits(at_upper))
            residuals = np.vstack([residuals, horizon.residual(2.0 * at_upper - 1)])
            gram = np.pad(gram, (0, 1))
            gram[-1] = gram[:, -1] = dynamics.inner(residuals, residuals[-1])
            weights, gradient = np.append(weights, 0.0), dynamics.inner(residuals, residual)
            weights = dynamics.team.from_root(
                partial(best_combination, gram, weights, gradient), weights.size
            )

            keep = weights > SMALL_WEIGHT
            keep[0] = True
            vertices = [bits for bits, kept in zip(vertices, keep[1:], strict=True) if kept]
            residuals, gram = residuals[keep], gram[np.ix_(keep, keep)]
            weights = weights[keep] / weights[keep].sum()


def _combine(start: Array, vertices: tuple[NDArray[np.uint8], ...], weights: Array) -> Array:
    control = weights[0] * start - weights[1:].sum()
    for weight, bits in zip(weights[1:], vertices, strict=True):
        control += 2 * weight * np.unpackbits(bits, count=start.size).reshape(start.shape)
    return np.clip(control, -1, 1, out=control)
