"""Implicit Euler on the full equations, from first guesses that are nearly right."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ..base.parallel import Array
from ..discrete import matrices
from ..discrete.system import System
from .recurrence import Sweeper


def guided_euler_steps(
    system: System,
    sweeper: Sweeper,
    lengths: Array,
    control: Array,
    amplitude: float,
    guides: Iterable[Array],
    tolerance: float,
) -> Iterator[Array]:
    """`z` after each step. `guides` holds a guess of each, which bears only on speed.

    Each step solves for the change of the state, to the relative `tolerance`. So the errors add up
    to that share of the way that the state travels, however many steps there are.
    """
    drift, centre = system.loads
    state = last_guide = np.zeros_like(drift)
    for length, values, guide in zip(lengths, control.T, guides, strict=True):
        load = drift + amplitude * (centre + matrices.multiply(system.inputs, values))
        load -= matrices.multiply(system.operator, state)
        guess = guide - last_guide
        (change,), _ = sweeper.solve(
            length, length * load[None], tolerance=tolerance, guesses=guess[None]
        )
        state, last_guide = state + change, guide
        yield state
