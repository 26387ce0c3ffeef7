"""The resting value of a control: the admissible one that is nearest to the user's zero."""

from __future__ import annotations

import numpy as np

from ..base.parallel import Array
from .system import System


def resting_values(system: System) -> Array:
    """The resting value of each of this rank's controls, in the user's units."""
    return np.clip(0.0, system.lower, system.upper)


def resting_control(system: System) -> Array:
    """The same in the unit box, where a bound is exactly -1 or 1."""
    spans_zero = (system.lower < 0) & (system.upper > 0)
    nearest_bound = np.where(system.lower >= 0, -1.0, 1.0)
    return np.divide(-system.middle, system.half_width, out=nearest_bound, where=spans_zero)
