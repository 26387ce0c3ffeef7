"""The time grid, in shares of the final time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.parallel import Array
from ..base.settings import Settings
from .system import System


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


def grid_for(system: System, settings: Settings) -> Grid:
    """The time grid. Exact steps of a PDE are graded towards the end, where switches gather."""
    graded = settings.scheme == "exact" and system.dimension is not None
    return Grid(settings.steps, settings.scheme, settings.grading or (2.0 if graded else 1.0))
