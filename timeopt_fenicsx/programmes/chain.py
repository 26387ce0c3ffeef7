"""Condensing: the states inside a run of steps are eliminated, which leaves dense blocks.

One block over all steps is the dense matrix from the unknowns to the lines. Short blocks keep the
cost linear in the number of steps. Only the free values of the control are unknowns.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .data import Array, Indices, Mask, Programme
from .whole import direct_part

# A mode is not passed from block to block if one step shrinks it by this factor. That is below
# round-off, and answers are judged on the whole programme in any case.
FORGOTTEN = 1e-15


@dataclass(frozen=True, eq=False)
class Block:
    """A run of steps, as a map from what it inherits and from its own unknowns `u`.

    It inherits the state `x` at its start, and the unknowns `p` of the step before if anything
    ties them to its own. Its lines are `matrix @ [x, p, u]`, and it passes on the state
    `carry x + gain u`. The first block inherits nothing and the last passes nothing on, so
    their `carry` is `None`.

    Attributes:
        lines: Which lines it holds: its rows, and then its balls.
        balls: The number of each of its balls.
        own: The place of `u` among all unknowns.
        lagged: The length of `p`, which comes just before `u`.
    """

    lines: Indices
    balls: Sequence[int]
    own: slice
    lagged: int
    matrix: Array
    carry: Array | None
    gain: Array

    @property
    def seen(self) -> slice:
        """The place of `[p, u]` among all unknowns."""
        return slice(self.own.start - self.lagged, self.own.stop)


class Chain:
    """The linear map from the unknowns to the lines, as a sequence of blocks."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        self.shape = sum(len(block.lines) for block in blocks), blocks[-1].own.stop

    @staticmethod
    def of_matrix(matrix: Array, balls: int) -> Chain:
        """A dense matrix as a chain of one block."""
        lines, size = matrix.shape
        nothing = np.zeros((0, size))
        return Chain(
            [Block(np.arange(lines), range(balls), slice(0, size), 0, matrix, None, nothing)]
        )

    def apply(self, unknowns: Array) -> Array:
        lines = np.empty(self.shape[0])
        state = np.zeros(0)
        for block in self.blocks:
            lines[block.lines] = block.matrix @ np.concatenate([state, unknowns[block.seen]])
            state = carried(block.carry, state) + block.gain @ unknowns[block.own]
        return lines

    def transposed(self, weights: Array) -> Array:
        gradient = np.zeros(self.shape[1])
        adjoint = np.zeros(0)
        for block in reversed(self.blocks):
            pulled = weights[block.lines] @ block.matrix
            size = len(pulled) - (block.own.stop - block.seen.start)
            gradient[block.seen] += pulled[size:]
            gradient[block.own] += adjoint @ block.gain
            adjoint = pulled[:size] + carried_back(block.carry, adjoint)
        return gradient


def carried(carry: Array | None, state: Array) -> Array | float:
    """`carry` times a state."""
    if carry is None:
        return 0.0
    return carry * state if carry.ndim == 1 else carry @ state


def carried_back(carry: Array | None, rows: Array) -> Array | float:
    """One or more row vectors times `carry`."""
    if carry is None:
        return 0.0
    return rows * carry if carry.ndim == 1 else rows @ carry


def condense(programme: Programme, free: Mask, cuts: Sequence[int], *, tied: bool = False) -> Chain:
    """The chain of a programme.

    Args:
        programme: The programme.
        free: Which values of the control are unknowns, in the shape of a control.
        cuts: The first step of each block, and then the number of steps.
        tied: Whether the objective ties each step's values to those of the step before.
    """
    condenser = _Condenser(programme, free, tied)
    return Chain([condenser.block(first, last) for first, last in pairwise(cuts)])


class _Condenser:
    """What the blocks of one chain share while they are built."""

    def __init__(self, programme: Programme, free: Mask, tied: bool) -> None:
        self.stages, self.rows, self.balls = programme.stages, programme.rows, programme.balls
        self.free, self.tied = free, tied
        self.starts = np.concatenate([[0], np.cumsum(free.sum(axis=1))]).tolist()
        self.direct = direct_part(programme)[:, np.flatnonzero(free)]
        self.ball_starts = np.cumsum([len(self.rows), *(len(ball.offset) for ball in self.balls)])
        self.after = self._by_step(self.rows.after)
        self.before = self._by_step(self.rows.before)
        self.remembered = self._remembered_modes()

    def _by_step(self, part: Array | None) -> dict[int, tuple[Indices, Array]]:
        """For each step, the rows in which this state part is not zero, and that part."""
        if part is None:
            return {}
        used = np.flatnonzero(part.any(axis=1))
        used = used[np.argsort(self.rows.step[used], kind="stable")]
        steps, firsts = np.unique(self.rows.step[used], return_index=True)
        groups = np.split(used, firsts)[1:]
        return {k: (rows, part[rows]) for k, rows in zip(steps.tolist(), groups, strict=True)}

    def _remembered_modes(self) -> Indices:
        """The components of a state that anything in a later step depends on."""
        carries = {id(carry): carry for carry in self.stages.carry}.values()
        if self.before or any(carry.ndim == 2 for carry in carries):
            return np.arange(self.stages.size)
        return np.flatnonzero(np.max([abs(carry) for carry in carries], axis=0) > FORGOTTEN)

    def block(self, first: int, last: int) -> Block:
        """The block of the steps from `first` to just before `last`."""
        rows = np.flatnonzero((self.rows.step >= first) & (self.rows.step < last))
        balls = [i for i, ball in enumerate(self.balls) if first <= ball.step < last]
        lines = np.concatenate([rows, *(np.arange(*self.ball_starts[i : i + 2]) for i in balls)])
        place = np.empty(self.ball_starts[-1], np.intp)
        place[lines] = np.arange(len(lines))

        own = slice(self.starts[first], self.starts[last])
        direct = self.direct[rows]
        is_tied = first > 0 and (self.tied or (direct.indices < own.start).any())
        lagged = own.start - self.starts[first - 1] if is_tied else 0
        modes = self.remembered if first else self.remembered[:0]
        matrix = np.zeros((len(lines), len(modes) + lagged + own.stop - own.start))
        matrix[: len(rows), len(modes) :] = direct[:, own.start - lagged : own.stop].toarray()
        on_state, on_own = matrix[:, : len(modes)], matrix[:, len(modes) + lagged :]

        # The current state is `carry x + response[:known].T u[:known]`.
        response = np.zeros((own.stop - own.start, self.stages.size))
        carry, known = np.ones(self.stages.size), 0

        def add(which: Indices, part: Array) -> None:
            on_own[place[which], :known] += part @ response[:known].T
            if first:
                on_state[place[which]] += np.asarray(carried_back(carry, part))[:, modes]

        for k in range(first, last):
            if k in self.before:
                add(*self.before[k])
            step = self.stages.carry[k]
            if step.ndim == 1:
                response[:known] *= step
            else:
                response[:known] = response[:known] @ step.T
            if first:
                carry = _product(step, carry)
            new = slice(known, self.starts[k + 1] - own.start)
            response[new], known = self.stages.gain[k].T[self.free[k]], new.stop
            if k in self.after:
                add(*self.after[k])
            for i in balls:
                if (ball := self.balls[i]).step == k:
                    which = np.arange(*self.ball_starts[i : i + 2])
                    add(which, ball.state)
                    if ball.control is not None:
                        on_own[place[which], new] += ball.control[:, self.free[k]]

        passed = self.remembered if last < len(self.free) else self.remembered[:0]
        through = (carry[modes] if carry.ndim == 1 else carry) if len(modes) * len(passed) else None
        return Block(
            lines, balls, own, lagged, _flushed(matrix), through, _flushed(response.T[passed])
        )


def _product(later: Array, earlier: Array) -> Array:
    """The product of two carries, each a matrix or the diagonal of one."""
    if earlier.ndim == 1:
        return _flushed(later * earlier)
    return later[:, None] * earlier if later.ndim == 1 else later @ earlier


def _flushed(array: Array) -> Array:
    """Zero the entries whose products would be subnormal, which processors are slow with."""
    array[abs(array) < 1e-100] = 0.0
    return array
