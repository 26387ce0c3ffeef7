"""The minimal-distance problem as a basis of dual vectors sees it. It takes no sweep."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.optimize import brentq

from ..base.parallel import Array
from ..sweeps.dynamics import Horizon
from .basis import Basis
from .newton_system import TriangularFactor, solve_by_cholesky

# All these constants bear only on speed: the bounds hold whatever this problem's solution is.
ROWS_AT_ONCE = 8192  # limits the work array in which `H` is summed
DENSE_ENTRIES = 100_000  # below this size, products are quicker with a dense matrix
# The round-off in a diagonal entry of `H`, for each basis vector, as a share of the largest value
# that the entry has had. About ten times the machine's precision keeps `H + α I` definite.
HESSIAN_NOISE = 2e-15
LEVEL = 0.03  # a line search ends where the slope has fallen to this share of its first value
# It also ends once the step is known to this relative precision. If `α` is tiny against `H`, a
# value crosses the whole box within a tiny part of the step, and the search must find that part.
STEP_PRECISION, FINE_STEP_PRECISION = 1e-3, 1e-15


def padded(array: Array, size: int) -> Array:
    """A vector or a square matrix, extended to `size` with zeros. `np.pad` takes far longer."""
    result = np.zeros((size,) * array.ndim)
    result[(slice(len(array)),) * array.ndim] = array
    return result


class ReducedProblem:
    """`min ½ |c + R v|² + (α/2) |v - centre|²` over the box, by semismooth Newton on its dual.

    `c + R v` are the coordinates of the residual in the basis. The control `v` is constant on the
    blocks of steps between `edges`. Its norm weighs each value by `w`, the product of its block's
    share of the time and its column's share of the power. The dual unknown `q` has one entry for
    each basis vector, and solves

        F(q) = q - c - R v(q) = 0,    v(q) = clip(centre - Rᵀq / (α w)).

    F is the gradient of a convex function. Its derivative is `I + H / α`, where `H` sums
    `r rᵀ / w` over the columns `r` of `R` that belong to values strictly inside the box.

    Attributes:
        is_ill_conditioned: Whether the round-off in `H` exceeded `α` at the last Newton step.
    """

    def __init__(self, horizon: Horizon, basis: Basis, edges: NDArray[np.int64]) -> None:
        self._horizon, self._basis, self._team = horizon, basis, horizon.team
        steps = edges[-1]
        blocks = scipy.sparse.csr_array((np.ones(steps), np.arange(steps), edges))
        self.matrix = blocks @ horizon.matrix
        if scipy.sparse.issparse(self.matrix) and np.prod(self.matrix.shape) < DENSE_ENTRIES:
            self.matrix = self.matrix.toarray()
        self._shares = blocks @ horizon.dynamics.sweeps.grid.shares
        self._strength = horizon.dynamics.system.strength
        self._per_share = self.matrix * (1 / self._shares)[:, None]
        self._inside = np.zeros((self._strength.size, self._shares.size), dtype=bool)
        self.is_ill_conditioned = False
        self.forget_hessian()

    def forget_hessian(self) -> None:
        """Drop `H`, as is needed after any change of the basis but growth."""
        self._inside[:] = False
        self._hessian, self._peak = np.zeros((0, 0)), np.zeros(0)

    def hessian_on_root(self) -> Array:
        """`H`, as of the last Newton step, on rank 0."""
        return self._team.sum_on_root(self._hessian)

    def solve(
        self, q: Array, centre: Array, alpha: float, accuracy: float, most_steps: int
    ) -> tuple[Array, Array, Array, int]:
        """Take Newton steps from `q` until `|F| <= accuracy`, but at least one.

        Returns:
            `q`, `v(q)`, `F(q)`, and the number of steps.
        """
        basis = self._basis
        free_residual = basis.constants @ self._horizon.weights
        unclipped = self._pull(q / -alpha)
        unclipped += centre
        steps = 0
        while True:
            control = unclipped.clip(-1, 1)
            gradient = q - self._team.sum(free_residual + self._push(control))
            if steps == most_steps or (
                steps and self._team.max(np.linalg.norm(gradient)) <= accuracy
            ):
                return q, control, gradient, steps
            self._update_hessian(control == unclipped)
            direction, change, precision = self._newton_step(gradient, alpha)
            length = self._line_search(
                gradient, direction, alpha, unclipped, control, change, precision
            )
            q = q + length * direction
            change *= length
            unclipped += change
            steps += 1

    def _push(self, control: Array) -> Array:
        """This rank's share of `R v`."""
        return self._basis.moments @ (control @ self.matrix).ravel()

    def _pull(self, q: Array) -> Array:
        """`Rᵀq / w`."""
        return self._per_weight(q @ self._basis.moments)

    def _per_weight(self, moments: Array) -> Array:
        scaled = moments.reshape(-1, self.matrix.shape[1]) / self._strength[:, None]
        return np.ascontiguousarray(scaled @ self._per_share.T)

    def _newton_step(self, gradient: Array, alpha: float) -> tuple[Array, Array, float]:
        """The change of `q`, that of the unclipped control, and the line search's precision."""
        hessian = self.hessian_on_root()
        self._peak = np.maximum(padded(self._peak, gradient.size), hessian.diagonal())
        noise = HESSIAN_NOISE * gradient.size * self._peak
        self.is_ill_conditioned = bool(self._team.broadcast(noise.max(initial=0.0) > alpha))
        if not self.is_ill_conditioned:
            direction = -alpha * solve_by_cholesky(self._team, hessian, alpha + noise, gradient)
            return direction, self._pull(direction / -alpha), STEP_PRECISION

        batches = (self._rows(entries) for entries in _batches(self._inside))
        factor = TriangularFactor(self._team, batches, alpha, gradient.size)
        direction = -alpha * factor.solve(gradient)
        change = self._pull(direction / -alpha)
        # The pull magnifies the round-off in `direction`. One step of refinement takes that out.
        left_over = gradient + direction - self._team.sum(self._push(change * self._inside))
        correction = factor.solve(left_over)
        return direction - alpha * correction, change + self._pull(correction), FINE_STEP_PRECISION

    def _line_search(
        self,
        gradient: Array,
        direction: Array,
        alpha: float,
        unclipped: Array,
        control: Array,
        change: Array,
        precision: float,
    ) -> float:
        """The step, at most 1, to the least value along `direction`."""
        moving = np.flatnonzero((unclipped + change).clip(-1, 1) != control)
        columns, blocks = np.divmod(moving, self._shares.size)
        start, before, rate = (each.ravel()[moving] for each in (unclipped, control, change))
        force = alpha * self._strength[columns] * self._shares[blocks] * rate
        team = self._team  # SciPy keeps `derivative` in a cycle, which must not hold the basis
        first, curvature = team.broadcast([gradient @ direction, direction @ direction])

        @cache
        def derivative(length: float) -> float:
            """Zero where it is small enough, which ends the search."""
            if not length:
                return first
            moved = (start + length * rate).clip(-1, 1) - before
            value = first + length * curvature + team.total(force @ moved)
            return value if abs(value) > LEVEL * -first else 0.0

        if not first < 0:
            return 0.0
        if derivative(1.0) <= 0:
            return 1.0
        return brentq(derivative, 0, 1, xtol=np.finfo(float).tiny, rtol=precision, disp=False)

    def _update_hessian(self, inside: NDArray[np.bool_]) -> None:
        """Bring `H` to the current basis, and to this set of values inside the box."""
        moments, known = self._basis.moments, len(self._hessian)
        changed = inside != self._inside
        if np.count_nonzero(changed) >= np.count_nonzero(inside):
            self._hessian, changed = np.zeros((len(moments), len(moments))), inside
        elif known < len(moments):
            self._hessian = padded(self._hessian, len(moments))
            for j in range(known, len(moments)):
                pulled = self._per_weight(moments[j]) * self._inside
                self._hessian[j] = self._hessian[:, j] = self._push(pulled)
        for part in _batches(changed):
            rows = self._rows(part)
            self._hessian += rows.T @ (rows * np.where(inside.ravel()[part], 1.0, -1.0)[:, None])
        self._inside = inside

    def _rows(self, entries: NDArray[np.int64]) -> Array:
        """`r / √w` for each of these values of the control, which are in rising order."""
        columns, blocks = np.divmod(entries, self._shares.size)
        in_time = self.matrix[blocks]
        in_time = in_time.toarray() if scipy.sparse.issparse(in_time) else in_time
        in_time /= np.sqrt(self._strength[columns] * self._shares[blocks])[:, None]
        moments = self._basis.moments
        in_space = moments.reshape(len(moments), -1, in_time.shape[1]).transpose(1, 2, 0)
        rows = np.empty((entries.size, len(moments)))
        starts = np.flatnonzero(np.diff(columns, prepend=-1)).tolist()
        for column, start, end in zip(
            columns[starts].tolist(), starts, [*starts[1:], None], strict=True
        ):
            np.matmul(in_time[start:end], in_space[column], out=rows[start:end])
        return rows


def _batches(is_chosen: NDArray[np.bool_]) -> Iterator[NDArray[np.int64]]:
    """The flat indices of the chosen values of the control, some at a time."""
    entries = np.flatnonzero(is_chosen)
    return (entries[start : start + ROWS_AT_ONCE] for start in range(0, entries.size, ROWS_AT_ONCE))
