"""Runs the inner iterations, and keeps their count, their limits and the best result."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..errors import ConvergenceError
from ..sweeps.dynamics import Dynamics
from .inner import Estimate, InnerMethod

# An inner solve has stalled when this many iterations shrink its gap by less than one per cent.
PATIENCE = 1000


class Monitor:
    """Drives an inner method.

    Attributes:
        best: The estimate with the least distance so far.
        observers: Called on every rank after each iteration.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        method: InnerMethod,
        max_iterations: int,
        max_seconds: float | None,
    ) -> None:
        self.dynamics, self.method = dynamics, method
        self.iterations = 0
        self.best: Estimate | None = None
        self.observers: list[Callable[[Estimate], None]] = []
        self._max_iterations, self._max_seconds = max_iterations, max_seconds
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        """The wall time so far, on this rank."""
        return time.perf_counter() - self._started

    def refine(
        self, time: float, is_done: Callable[[Estimate], bool], amplitude: float = 1.0
    ) -> Estimate:
        """Iterate at one final time until `is_done`, or until the sweeps' error hides the gap."""
        horizon = self.dynamics.at(time, self.method.expansion, amplitude)
        estimates = self.method.iterate(horizon)
        estimate = next(estimates)
        mark, marked_at, error = math.inf, self.iterations, 0.0
        while True:
            self.iterations += 1
            if self.best is None or estimate.distance <= self.best.distance:
                self.best = estimate
            for observer in self.observers:
                observer(estimate)
            if estimate.gap < 0.99 * mark:
                mark, marked_at, error = estimate.gap, self.iterations, estimate.error
            if is_done(estimate) or estimate.gap <= error:
                return estimate
            if self.iterations - marked_at > PATIENCE:
                raise ConvergenceError(
                    f"the inner solve at T = {horizon.time:.9g} stalled with a gap of "
                    f'{estimate.gap:.2g}. Use a larger tol, more memory, or method="subspace".'
                )
            self.check_limits()
            estimate = estimate.improved_by(next(estimates))

    @contextmanager
    def allowance(self, iterations: int) -> Iterator[None]:
        """Let a block take no more than this many further iterations."""
        limit = self._max_iterations
        self._max_iterations = min(limit, self.iterations + iterations)
        try:
            yield
        finally:
            self._max_iterations = limit

    def check_limits(self) -> None:
        """Raise on every rank if the iterations or the time are used up."""
        if self.iterations >= self._max_iterations:
            raise ConvergenceError(
                f"max_iterations = {self._max_iterations} was reached. Raise it, or tol."
            )
        if self._max_seconds and self.dynamics.team.max(self.seconds) > self._max_seconds:
            raise ConvergenceError(
                f"max_seconds = {self._max_seconds:g} was reached. Raise it, or tol."
            )
