"""The time grid, in shares of the final time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.parallel import Array
from ..base.settings import Settings
from .system import System

EQUAL_STEPS = 1e-11  # the share by which two steps may differ and still count as equal
# The fewest and the most steps of a covering grid. A step that is shorter than the last of the
# most, a millionth of the time, changes the state too little to matter.
COVERING_STEPS = (8, 1000)


@dataclass(frozen=True)
class Grid:
    """The time steps: `T - t_k = T (1 - k/steps) ** grading`."""

    steps: int
    scheme: str = "euler"
    grading: float = 1.0

    @cached_property
    def remaining(self) -> Array:
        """The share of the horizon that is left at each of the `steps + 1` nodes."""
        return np.linspace(1.0, 0.0, self.steps + 1) ** self.grading

    @cached_property
    def shares(self) -> Array:
        """Each step's share of the horizon."""
        if self.grading == 1:
            return np.full(self.steps, 1 / self.steps)
        return -np.diff(self.remaining)

    @property
    def covering(self) -> Grid:
        """A graded grid of the exact scheme whose last step is as short as any of this one's.

        A model that serves its final time serves every state on the way of this grid.
        """
        steps = np.clip(self.shares.min() ** -0.5, *COVERING_STEPS)
        return Grid(round(steps), "exact", 2.0)


@dataclass(frozen=True)
class UnevenGrid(Grid):
    """Time steps with any `nodes`, which rise from 0 to 1."""

    nodes: tuple[float, ...] = ()

    @classmethod
    def through(cls, times: Array, scheme: str) -> UnevenGrid:
        """The grid with these times as its nodes."""
        return cls(len(times) - 1, scheme, nodes=tuple((times / times[-1]).tolist()))

    @cached_property
    def remaining(self) -> Array:
        return 1 - np.array(self.nodes)

    @cached_property
    def shares(self) -> Array:
        """Steps that differ only by round-off are made equal, to share a factorisation."""
        shares = np.diff(self.nodes)
        for k in range(1, self.steps):
            if abs(shares[k] - shares[k - 1]) <= EQUAL_STEPS * shares[k]:
                shares[k] = shares[k - 1]
        return shares


def grid_for(system: System, settings: Settings) -> Grid:
    """The time grid. Exact steps of a PDE are graded towards the end, where switches gather."""
    graded = settings.scheme == "exact" and system.dimension is not None
    return Grid(settings.steps, settings.scheme, settings.grading or (2.0 if graded else 1.0))
