"""Implicit Euler on the full equations, from first guesses that are nearly right."""

from __future__ import annotations

from collections.abc import Iterator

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
    guides: Iterator[Array] | None,
    tolerance: float | None,
) -> Iterator[Array]:
    """`z` after each step. `guides` may hold a guess of each, which bears only on speed.

    Each step solves for the change of the state, to the relative `tolerance`. So the errors add up
    to that share of the way that the state travels, however many steps there are.
    """
    drift, centre = system.loads
    state = last_guide = np.zeros_like(drift)
    for length, values in zip(lengths, control.T, strict=True):
        guide = last_guide if guides is None else next(guides)
        load = drift + amplitude * (centre + matrices.multiply(system.inputs, values))
        load -= system.exact_operator.times(state)
        guesses = None if guides is None else (guide - last_guide)[None]
        (change,), _ = sweeper.solve(
            length, length * load[None], tolerance=tolerance, guesses=guesses
        )
        state, last_guide = state + change, guide
        yield state
