"""The best convex combination of given points, by semismooth Newton on Robinson's normal map."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..base.parallel import Array

# All these constants bear only on speed: any weights in the simplex give an admissible control.
NEWTON_STEPS = 4  # Newton's method ends within these or cycles, and then the safeguard takes over
FACES_PER_POINT = 10  # ends the safeguard if round-off makes it cycle
# Equal or collinear points make the Gram matrix singular. This share of its largest entry, which
# is about its round-off, is added to the diagonal.
REGULARISATION = 1e-14
# Weights count as best once their optimality gap is this share of the first one, or is within the
# gradient's round-off, which is this much for each unit that the weights have moved.
GAP_SHARE, GRADIENT_NOISE = 1e-9, 1e-15


def project(y: Array) -> tuple[Array, Callable[[Array], Array]]:
    """The projection of `y` onto the probability simplex, and the product with its derivative.

    That derivative, `Γ (I + Λ)`, is symmetric: it centres the entries on the support, and zeroes
    the others.
    """
    y = y - y.max()  # same projection, but large entries no longer swamp the 1 below
    ordered = np.sort(y)[::-1]
    shifts = (1 - np.cumsum(ordered)) / np.arange(1, y.size + 1)
    shift = shifts[np.flatnonzero(ordered + shifts > 0)[-1]]
    support = y + shift > 0

    def derivative(directions: Array) -> Array:
        return ((directions - directions[support].mean(axis=0)).T * support).T

    return np.maximum(y + shift, 0.0), derivative


class _Objective:
    """`h(λ) = ½ |Σ λ_i r_i|²`, expanded about `start` so that a small minimum keeps its digits."""

    def __init__(self, gram: Array, start: Array, gradient: Array) -> None:
        scale = gram.diagonal().max() or 1.0
        self.hessian = gram / scale + REGULARISATION * np.eye(start.size)
        self._start, self._gradient = start, (gradient - gradient @ start) / scale
        self._tolerance = GAP_SHARE * max(-self._gradient.min(), 0.0)

    def value(self, weights: Array) -> float:
        return float((self._gradient + self.gradient(weights)) @ (weights - self._start)) / 2

    def gradient(self, weights: Array) -> Array:
        return self._gradient + self.hessian @ (weights - self._start)

    def is_least(self, weights: Array) -> bool:
        gradient = self.gradient(weights)
        noise = GRADIENT_NOISE * abs(weights - self._start).sum()
        return bool(gradient @ weights - gradient.min() <= self._tolerance + noise)


def best_combination(gram: Array, start: Array, gradient: Array) -> Array:
    """The weights λ in the simplex that minimise `|Σ λ_i r_i|`.

    Args:
        gram: The inner products of the points `r_i`.
        start: Weights in the simplex.
        gradient: `gram @ start`, which the caller can compute with less round-off.
    """
    h = _Objective(gram, start, gradient)
    weights = _semismooth_newton(h, start)
    return weights if h.is_least(weights) else _active_set(h, weights)


def _semismooth_newton(h: _Objective, start: Array) -> Array:
    """The best iterate of Newton's method for `G(η) = c (η - Π(η)) + ∇h(Π(η)) = 0`, with c = 1."""
    best = start
    eta = start - h.gradient(start)
    weights, derivative = project(eta)
    for _ in range(NEWTON_STEPS):
        normal_map = eta - weights + h.gradient(weights)
        jacobian = np.eye(eta.size) + derivative(h.hessian - np.eye(eta.size)).T
        try:
            eta = eta - np.linalg.solve(jacobian, normal_map)
        except np.linalg.LinAlgError:
            break
        weights, derivative = project(eta)
        if h.value(weights) <= h.value(best):
            best = weights
        if h.is_least(best):
            break
    return best


def _active_set(h: _Objective, weights: Array) -> Array:
    """The safeguard: Newton steps on one face at a time, cut short at its edge, so `h` falls."""
    face = weights > 0
    for _ in range(FACES_PER_POINT * weights.size):
        indices, step = np.flatnonzero(face), np.zeros(weights.size)
        bordered = np.pad(h.hessian[np.ix_(indices, indices)], (0, 1), constant_values=1.0)
        bordered[-1, -1] = 0.0
        step[indices] = np.linalg.solve(bordered, np.append(-h.gradient(weights)[indices], 0))[:-1]
        room = np.divide(weights, -step, out=np.full(weights.size, np.inf), where=step < 0)
        weights = np.maximum(weights + min(room.min(), 1.0) * step, 0.0)
        if room.min() < 1:
            weights[room.argmin()], face[room.argmin()] = 0.0, False
            continue
        entering = h.gradient(weights).argmin()
        if h.is_least(weights) or face[entering]:
            break
        face[entering] = True
    return weights / weights.sum()
