"""Polynomial sweeps, for a symmetric operator: some thirty solves, whatever the steps."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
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
        with np.errstate(over="ignore", invalid="ignore"):  # a growing mode, at too long a time
            values, rates = map(_transform, self._samples(time, nodes))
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
            tails = _tails(_transform(next(self._samples(time, nodes))))
            terms = int(np.count_nonzero(tails > 0.5 * accuracy * time))
            if terms <= 0.75 * nodes:
                return terms
            if 0.75 * nodes > most:
                return most + 1
            nodes *= 2

    def _samples(self, time: float, nodes: int) -> Iterator[Array]:
        """`f_k / s`, and then its derivative by the final time, at Chebyshev–Lobatto points."""
        s = self.low + (self.high - self.low) * np.cos(np.linspace(0, np.pi / 2, nodes + 1)) ** 2
        scaled = time * (1 / s - 1) / self.shift  # λT
        shares = self.grid.shares[:, None]
        if self.grid.scheme == "euler":
            age = np.arange(self.grid.steps, 0, -1.0)[:, None]
            step = scaled / self.grid.steps
            values = _exp(age * -np.log1p(step)) * (time * shares[0] / s)
            yield values
            yield values * (1 / time - age * (step / (1 + step) / time))
        else:
            remaining = self.grid.remaining[:, None]
            decay = _exp(-remaining * scaled) / s
            step = np.where(scaled == 0, 1e-300, shares * scaled)
            yield decay[1:] * (time * shares) * -np.expm1(-step) / step
            yield -np.diff(remaining * decay, axis=0)


def _exp(exponents: Array) -> Array:
    """The exponential, kept clear of subnormal numbers, which are slow."""
    return np.exp(np.maximum(exponents, -300.0, out=exponents), out=exponents)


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
