"""Polynomial sweeps, for a symmetric operator: some thirty solves, whatever the steps."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.fft import dct

from ..parallel import Array
from .expansion import Coefficients, Grid

MOST_TERMS = 2048


@dataclass(frozen=True)
class Chebyshev:
    """Chebyshev polynomials of `S` on an interval, `low` to `high`, that holds its eigenvalues.

    An eigenvalue λ of (operator, mass) is the eigenvalue `s = 1 / (1 + shift λ)` of `S`. As `P_0`
    brings one factor s, row k of `C` holds the Chebyshev coefficients of `f_k / s`.
    """

    grid: Grid
    shift: float
    low: float
    high: float
    terms: int = 0

    def recurrence(self, j: int) -> tuple[float, float, float]:
        width = self.high - self.low
        a, b = 2 / width, -(self.high + self.low) / width
        return (2 * a, 2 * b, 1.0) if j else (a, b, 0.0)

    def coefficients(self, time: float) -> Coefficients:
        nodes = self.terms + max(12, self.terms // 2)
        values, rates = (_transform(samples) for samples in self._sample(time, nodes))
        kept = slice(self.terms)
        truncation = float(_tails(values)[self.terms])
        return Coefficients(values[:, kept].copy(), rates[:, kept].copy(), truncation)

    def fitted(self, times: Iterable[float], accuracy: float, most: int = MOST_TERMS) -> Chebyshev:
        """The same family with the terms that `times` need, or with more than `most`."""
        needed = (self._terms_for(time, accuracy, most) for time in times)
        return replace(self, terms=max(2, self.terms, *needed))

    def _terms_for(self, time: float, accuracy: float, most: int) -> int:
        nodes = 64
        while True:
            tails = _tails(_transform(self._sample(time, nodes)[0]))
            terms = int(np.count_nonzero(tails > 0.5 * accuracy * time))
            if terms <= 0.75 * nodes:
                return terms
            if 0.75 * nodes > most:
                return most + 1
            nodes *= 2

    def _sample(self, time: float, nodes: int) -> tuple[Array, Array]:
        """`f_k / s` and its derivative by the final time, at Chebyshev–Lobatto points."""
        s = self.low + (self.high - self.low) * np.cos(np.linspace(0, np.pi / 2, nodes + 1)) ** 2
        scaled = time * (1 / s - 1) / self.shift  # λT
        shares = self.grid.shares[:, None]
        with np.errstate(over="ignore", invalid="ignore"):
            if self.grid.scheme == "euler":
                age = np.arange(self.grid.steps, 0, -1.0)[:, None]
                step = scaled / self.grid.steps
                values = np.exp(-age * np.log1p(step)) * (shares[0] / s)
                return time * values, values * (1 - age * (step / (1 + step)))
            remaining = self.grid.remaining[:, None]
            decay = np.exp(-remaining * scaled) / s
            step = np.where(scaled == 0, 1e-300, shares * scaled)
            values = decay[1:] * shares * -np.expm1(-step) / step
            return time * values, -np.diff(remaining * decay, axis=0)


def _transform(samples: Array) -> Array:
    """From values to coefficients. For short rows a matrix product beats the fast transform."""
    points = samples.shape[1]
    return samples @ _cosine_matrix(points) if points <= 260 else _cosine_transform(samples)


@lru_cache(maxsize=8)
def _cosine_matrix(points: int) -> Array:
    return _cosine_transform(np.eye(points))


def _cosine_transform(samples: Array) -> Array:
    coefficients = dct(samples, type=1, axis=1) / (samples.shape[1] - 1)
    coefficients[:, [0, -1]] /= 2
    return coefficients


def _tails(coefficients: Array) -> Array:
    """For each number of terms, the sum of the coefficients left out, less their round-off."""
    sizes = abs(coefficients).sum(axis=0)
    if not np.isfinite(sizes).all():
        return np.full(sizes.size, np.inf)
    return np.cumsum(np.maximum(sizes - 4e-16 * sizes.sum(), 0.0)[::-1])[::-1]
