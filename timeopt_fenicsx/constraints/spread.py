"""A bound on the highest quantity of a selection less its lowest."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.parallel import Array
from .constraint import Constraint, Findings, Window
from .cuts import Cuts
from .selection import Quota


@dataclass(frozen=True, eq=False, kw_only=True)
class Spread(Constraint):
    """`high - low <= bound` for every pair of quantities.

    The pairs that it offers as cuts join the lowest quantity with a high one, or the highest with
    a low one.
    """

    bound: float
    side: str = "spread"

    def examine(self, window: Window, quota: Quota) -> Findings:
        values = self.selection.values(window.states, window.controls)
        lowest, highest = self.selection.extremes(values)
        widest = self.bound + quota.floor
        highs = self.selection.worst(values, replace(quota, floor=lowest + widest))
        lows = self.selection.worst(-values, replace(quota, floor=widest - highest))

        places, firsts = np.arange(quota.most), np.zeros(quota.most, dtype=np.int64)
        high, low = np.append(places, firsts[1:]), np.append(firsts, places[1:])
        spreads = highs.score[:, high] + lows.score[:, low]
        order = np.argsort(-spreads, axis=1, kind="stable")[:, : quota.most]
        row = np.arange(len(values))[:, None]
        ids = highs.id[row, high[order]], lows.id[row, low[order]]
        cuts = Cuts.of(window.steps[:, None], ids, (1.0, -1.0), constant=-self.bound)
        spread, excess = spreads[:, 0], spreads[row, order] - self.bound
        return Findings(spread, spread, excess, spread, np.full_like(spread, self.bound), cuts)

    def bounds(self) -> Array:
        return self.selection.sample(self.bound)
