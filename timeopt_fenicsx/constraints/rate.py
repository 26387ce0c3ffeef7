"""A bound on how fast each quantity of a selection rises or falls."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.parallel import Array
from .constraint import Constraint, Findings, Window
from .cuts import Cuts, Ids
from .selection import Quota


@dataclass(frozen=True, eq=False, kw_only=True)
class Rate(Constraint):
    """`abs(now - before) <= bound * length`. The bounded quantity is `(now - before) / length`."""

    bound: float
    side: str = "rate"

    is_rate = True

    def examine(self, window: Window, quota: Quota) -> Findings:
        now = self.selection.values(window.states, window.controls)
        rates = np.empty_like(now)
        rates[:1] = now[:1] - self.selection.values(window.state_before, window.controls_before)
        np.subtract(now[1:], now[:-1], out=rates[1:])
        rates /= window.lengths[:, None]
        rates[window.steps < self.first_step] = 0.0
        excess = abs(rates)
        excess -= self.bound
        picks = self.selection.worst(excess, quota, (rates,))
        rate = picks.extras[0]
        cuts = self._cuts(window.steps[:, None], picks.id, np.where(rate < 0, -1.0, 1.0))
        lowest, highest = self.selection.extremes(rates)
        bound = np.full_like(lowest, self.bound)
        return Findings(lowest, highest, picks.score, abs(rate[:, 0]), bound, cuts)

    def bounds(self) -> Array:
        return self.selection.sample(self.bound)

    def all_cuts(self, steps: Ids) -> Cuts:
        ids = self.selection.team.comm.bcast(self.selection.ids)
        return self._cuts(steps[:, None, None], ids[:, None], np.array([1.0, -1.0]))

    def _cuts(self, steps: Ids, ids: Ids, sign: Array) -> Cuts:
        return Cuts.of(
            steps, (ids, ids), (sign, -sign), before=(False, True), per_length=-self.bound
        )
