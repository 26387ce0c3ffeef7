"""Which solver gets a programme, and which gets it next if that one falls short."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .chain import Chain, condense
from .conic import Conic, Guess, best_of, guess_of
from .data import Answer, Array, Mask, Programme
from .libraries import by_clarabel, by_piqp, suits_piqp


def solve_part(
    programme: Programme, whole: Conic, free: Mask, control: Array, gap: float
) -> tuple[Guess, float]:
    """Optimise the `free` values of `control`, and keep the others.

    Args:
        programme: The programme, which gives the linear part of the lines.
        whole: Its flat form, which gives all else.
        free: Which values may change, in the shape of a control.
        control: The values that stay.
        gap: The gap to reach.

    Returns:
        A guess for `whole`, and its gap among the controls that share the kept values.
    """
    unknowns = np.where(free, 0.0, control).ravel()
    chosen = np.flatnonzero(free)
    chain = condense(programme, free, [0, len(free)])
    part = replace(
        whole,
        linear=chain,
        constant=whole.lines(unknowns),
        lower=whole.lower[chosen],
        upper=whole.upper[chosen],
        hessian=None if whole.hessian is None else whole.hessian[chosen][:, chosen],
        gradient=None if whole.gradient is None else whole.cost(unknowns)[1][chosen],
    )
    answer = solve_dense(part, gap)
    unknowns[chosen], weights = guess_of(answer)
    return (unknowns, weights), answer.gap


def solve_dense(conic: Conic, gap: float) -> Answer:
    """The best answer to a programme whose linear part is a chain of one block."""
    best = None
    for guess in _dense_guesses(conic, gap):
        best = best_of(best, conic.assess(guess))
        if best.gap <= gap:
            break
    assert best is not None
    return best


def _dense_guesses(conic: Conic, gap: float) -> Iterator[Guess]:
    assert isinstance(conic.linear, Chain)
    matrix = conic.linear.blocks[0].matrix
    if suits_piqp(conic):
        yield from by_piqp(conic, matrix, gap)
    yield from by_clarabel(conic, matrix, gap)
