"""Subspace Newton for the minimal-distance problem."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..base.parallel import Array
from ..sweeps.dynamics import Dual, Dynamics, Horizon
from ..sweeps.expansion import Expansion
from .basis import Basis
from .inner import Estimate
from .reduced import ReducedProblem, padded

# All these constants bear only on speed: the bounds hold whatever control and dual vector we find.
#
# The gap between the bounds has parts. The *slack* is the share that the proximal term causes, and
# θ is steered to keep it in this range, by these factors.
LEAST_SLACK, MOST_SLACK = 0.5, 0.8
FIRST_THETA, THETA_RISE, THETA_FALL = 3.0, 1.3, 1.5
LEAST_THETA, MOST_THETA = 1e-8, 1e12  # keep a long run of rises or falls from overflowing
# A reduced problem that takes this many Newton steps is too stiff, and θ leaps by this factor.
MOST_NEWTON_STEPS, THETA_LEAP = 25, 10
# The *coarseness* is the share that the blocks of steps cause. Above this, they are split. A block
# is at most 1 / fineness of its distance from the end; powers of two make the blocks nest.
MOST_COARSENESS = 0.3
FIRST_FINENESS, FINENESS_RISE = 2, 4
# A compression keeps this share of the basis, and gives this share of that to the latest vectors.
KEPT_SHARE, LATEST_SHARE = Fraction(2, 3), Fraction(1, 4)
# In an ill-conditioned problem, the terms of a bound can cancel to the last digit. The dual vector
# gets a sweep of its own once the bound's error is this share of the gap.
BLURRED = 1e-5
LEAST_GAP = 1e-15  # as a share of the distance: keeps the proximal weight above zero


class SubspaceNewton:
    """Keeps a basis of the residuals seen so far, and minimises the distance within its span.

    Each iteration proposes a control by one proximal step on the reduced problem, finds its true
    residual by a forward sweep, and adds that residual's new part to the basis by an adjoint sweep.
    The proximal weight is `α = θ · gap · distance`, so the limit is not regularised. The control
    then moves towards the proposal as far as is best, which averages out the error that the basis
    could not see, and keeps the method fast when the basis has to stay small.

    The control starts out constant on long blocks of steps, which are split as the gap falls.
    Both bounds always refer to the problem on the full grid.
    """

    def __init__(self, dynamics: Dynamics, memory: float) -> None:
        self._dynamics, self._team = dynamics, dynamics.team
        self._basis = Basis(dynamics, memory)
        self._seeds: Array | None = None
        self._fineness = FIRST_FINENESS
        self._edges = _block_edges(dynamics.shape[1], self._fineness)
        self._control = np.zeros((dynamics.shape[0], self._edges.size - 1))
        self._q = np.zeros(0)
        self._theta = FIRST_THETA
        self._is_ill_conditioned = False

    @property
    def expansion(self) -> Expansion | None:
        return self._basis.expansion

    @property
    def advice(self) -> str:
        if self._is_ill_conditioned:
            return (
                "The controls move some directions of the state so much more than others that "
                "round-off hides the rest of the gap. Use a larger tol or radius."
            )
        more_memory = ", or more memory" if self._basis.is_short_of_memory else ""
        return f"Use a larger tol or radius{more_memory}."

    def snapshot(self) -> tuple[Array, Array]:
        return _spread(self._control, self._edges), self._basis.vectors

    def restore(self, control: Array, vectors: Array) -> None:
        steps = control.shape[1]
        while self._team.any(_spread(control[:, self._edges[:-1]], self._edges) != control):
            self._fineness *= FINENESS_RISE
            self._edges = _block_edges(steps, self._fineness)
        self._control, self._seeds = control[:, self._edges[:-1]], vectors

    def iterate(self, horizon: Horizon) -> Iterator[Estimate]:
        reduced = ReducedProblem(horizon, self._basis, self._edges)
        residual = horizon.residual(self._control, reduced.matrix)
        if self._basis.expansion != horizon.expansion:
            self._rebuild(horizon)
        self._extend(horizon, reduced, residual)
        best = self._estimate(horizon, residual)
        yield best
        while True:
            scale = _gap(best) * best.distance
            alpha, accuracy = self._theta * scale, (2 * scale) ** 0.5
            self._q, proposal, gradient, steps = reduced.solve(
                self._q, self._control, alpha, accuracy, MOST_NEWTON_STEPS
            )
            # The bound that `q` would give if the proposal were the best control for it.
            attained = float(self._q @ (self._q - gradient) / (np.linalg.norm(self._q) or 1.0))
            self._is_ill_conditioned = reduced.is_ill_conditioned
            if self._is_ill_conditioned and horizon.error(self._dual()) > BLURRED * _gap(best):
                self._q = self._basis.lead_with(horizon, self._q)
                reduced.forget_hessian()
            proposed = horizon.residual(proposal, reduced.matrix)
            share = self._dynamics.best_share(residual, proposed)
            self._control = self._control + share * (proposal - self._control)
            residual = residual + share * (proposed - residual)
            estimate = self._estimate(horizon, residual)
            best = best.improved_by(estimate)
            yield estimate

            # Split the gap by cause, with the help of the bound over the controls on blocks.
            on_blocks = horizon.lower_bound(estimate.dual, reduced.matrix)
            causes = self._team.broadcast([attained - on_blocks, on_blocks - estimate.lower_bound])
            slack, coarseness = causes / _gap(best)
            self._adapt_theta(slack, steps)
            if coarseness > MOST_COARSENESS and self._edges.size <= self._edges[-1]:
                self._split_blocks()
                reduced = ReducedProblem(horizon, self._basis, self._edges)
            self._extend(horizon, reduced, proposed)

    def _adapt_theta(self, slack: float, steps: int) -> None:
        """Balance the proximal term: a weak one slows Newton, and a strong one the lower bound."""
        if steps == MOST_NEWTON_STEPS:
            self._theta *= THETA_LEAP
        elif slack > MOST_SLACK:
            self._theta /= THETA_FALL
        elif slack < LEAST_SLACK and steps > 1:
            self._theta *= THETA_RISE
        self._theta = min(max(self._theta, LEAST_THETA), MOST_THETA)

    def _dual(self) -> Dual:
        return self._basis.combine(self._q / (np.linalg.norm(self._q) or 1.0))

    def _estimate(self, horizon: Horizon, residual: Array) -> Estimate:
        dual = self._dual()
        make_control = partial(_spread, self._control, self._edges)
        distance = self._dynamics.norm(residual)
        return Estimate(horizon, make_control, distance, dual, horizon.lower_bound(dual))

    def _extend(self, horizon: Horizon, reduced: ReducedProblem, residual: Array) -> None:
        if self._basis.size == self._basis.capacity:
            self._compress(reduced)
        coordinates = self._basis.extend(horizon, residual)
        self._q = padded(self._q, coordinates.size) if self._q.any() else coordinates

    def _compress(self, reduced: ReducedProblem) -> None:
        """Keep `q`, the latest vectors, and the directions that the control moves most easily."""
        size, hessian = self._basis.size, reduced.hessian_on_root()
        kept = int(KEPT_SHARE * size)

        def choose() -> Array:
            easiest = np.linalg.eigh(padded(hessian, size))[1][:, ::-1]
            latest = np.eye(size)[:, size - int(LATEST_SHARE * kept) :]
            return np.linalg.qr(np.column_stack([self._q, latest, easiest])[:, :kept])[0]

        directions = self._team.from_root(choose, (size, kept))
        self._basis.compress(directions)
        self._q = self._q @ directions
        reduced.forget_hessian()

    def _rebuild(self, horizon: Horizon) -> None:
        """Sweep the basis again, for a final time that its sweeps do not serve."""
        basis = self._basis
        dual_vector = self._q @ basis.vectors
        basis.rebuild(horizon, basis.vectors if self._seeds is None else self._seeds)
        self._q, self._seeds = self._dynamics.inner(basis.vectors, dual_vector), None

    def _split_blocks(self) -> None:
        before = self._edges
        self._fineness *= FINENESS_RISE
        self._edges = _block_edges(before[-1], self._fineness)
        parents = np.searchsorted(before, self._edges[:-1], "right") - 1
        self._control = self._control[:, parents]


def _gap(estimate: Estimate) -> float:
    return max(estimate.gap, LEAST_GAP * estimate.distance)


def _block_edges(steps: int, fineness: int) -> NDArray[np.int64]:
    """Blocks of at most `1 / fineness` of their distance from the end. Finer ones nest in them."""
    age = np.arange(steps)
    length = 2 ** np.log2(np.maximum(age // fineness, 1)).astype(np.int64)
    return np.append(0, steps - age[age % length == 0][::-1])


def _spread(control: Array, edges: NDArray[np.int64]) -> Array:
    return np.repeat(control, np.diff(edges), axis=1)
