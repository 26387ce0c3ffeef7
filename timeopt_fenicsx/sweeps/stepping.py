"""Implicit-Euler stepping, for any operator."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ..base.parallel import Array
from .expansion import Coefficients

WEIGHT_ROUNDOFF = 1e-15  # the relative error of one weight of a mixture; it bears on correctness


@dataclass(frozen=True)
class Stepping:
    """Powers of `S`: `P_j` is `j + 1` implicit-Euler steps of length `shift`.

    At the final time `steps * shift`, `C` picks one power for each step. A few `extra` powers make
    the same sweep serve nearby final times too. With `p = shift / τ`, k steps of length τ equal a
    negative binomial mixture of steps of length `shift`:

        S_τ^k = Σ_e binom(k + e - 1, e) p^k (1 - p)^e S^(k + e).
    """

    steps: int
    shift: float
    extra: int

    @property
    def terms(self) -> int:
        return self.steps + self.extra

    def recurrence(self, j: int) -> tuple[float, float, float]:
        return 1.0, 0.0, 0.0

    def coefficients(self, time: float) -> Coefficients:
        step = time / self.steps
        p = self.shift / step
        k = np.arange(self.steps, 0, -1.0)[:, None]
        e = np.arange(1, self.extra + 1)
        with np.errstate(over="ignore", invalid="ignore"):
            weights = np.cumprod(np.hstack([p**k, (k + e - 1) * (1 - p) / e]), axis=1)
            rates = (1 - k) * weights
            rates[:, 1:] += p * (k + e - 1) * weights[:, :-1]
            # Below the sweep's own time the weights alternate in sign, and cancel.
            lost = abs(1 - weights.sum(axis=1)) + WEIGHT_ROUNDOFF * abs(weights).sum(axis=1)
            lost += abs(weights[:, -1]) if self.extra else 0.0
            truncation = np.nan_to_num(step * lost.sum(), nan=np.inf, posinf=np.inf)
            return Coefficients(
                self._banded(step * weights), self._banded(rates / self.steps), float(truncation)
            )

    def _banded(self, bands: Array) -> scipy.sparse.csr_array:
        width = self.extra + 1
        columns = np.arange(self.steps - 1, -1, -1)[:, None] + np.arange(width)
        starts = width * np.arange(self.steps + 1)
        matrix = scipy.sparse.csr_array(
            (bands.ravel(), columns.ravel(), starts), shape=(self.steps, self.terms)
        )
        matrix.eliminate_zeros()
        return matrix
