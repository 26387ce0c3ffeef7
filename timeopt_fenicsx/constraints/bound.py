"""A lower or an upper bound on each quantity of a selection."""

from __future__ import annotations

from dataclasses import dataclass

from ..base.parallel import Array
from .constraint import Constraint, Findings, Window
from .cuts import Cuts, Ids
from .selection import Quota


@dataclass(frozen=True, eq=False, kw_only=True)
class Bound(Constraint):
    """`quantity - centre <= bound` on the side `"upper"`, and `>=` on the side `"lower"`.

    Attributes:
        bound: The bound for each of `selection.ids`. It may be infinite for some.
        centre: What is taken off each quantity first, if anything: the target, for a band.
    """

    bound: Array
    centre: Array | None = None

    def examine(self, window: Window, quota: Quota) -> Findings:
        values = self.selection.values(window.states, window.controls)
        if self.centre is not None:
            values = values - self.centre
        excess = values - self.bound if self.side == "upper" else self.bound - values
        picks = self.selection.worst(excess, quota, (values, self.bound, self.bounds()))
        value, bound, level = picks.extras
        cuts = self._cuts(window.steps[:, None], picks.id, level)
        lowest, highest = self.selection.extremes(values)
        return Findings(lowest, highest, picks.score, value[:, 0], bound[:, 0], cuts)

    def bounds(self) -> Array:
        return self.bound if self.centre is None else self.centre + self.bound

    def all_cuts(self, steps: Ids) -> Cuts:
        ids, levels = self.selection.team.comm.bcast((self.selection.ids, self.bounds()))
        return self._cuts(steps[:, None], ids, levels)

    def _cuts(self, steps: Ids, ids: Ids, levels: Array) -> Cuts:
        sign = 1.0 if self.side == "upper" else -1.0
        return Cuts.of(steps, (ids, ids), (sign, 0.0), constant=-sign * levels)
