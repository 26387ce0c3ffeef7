"""The search for the first root of δ: a bracket between the frontier and an arrival."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..base.parallel import Array
from ..errors import ConvergenceError
from ..sweeps.dynamics import Dynamics, Horizon
from .frontier import Frontier, Sample
from .inner import Estimate
from .monitor import Monitor
from .newton import DAMPING, StepRule, Trial

MOST_STALLS = 80


@dataclass(frozen=True)
class Arrival:
    """A control that reaches the ball, and δ′ there."""

    time: float
    control: Array
    distance: float
    slope: float


def time_scale(dynamics: Dynamics, radius: float) -> float:
    """A first guess that takes no solve: half the time to the ball at the initial rate."""
    system = dynamics.system
    distance = dynamics.norm(system.offset)
    if not system.speed:
        return 1.0  # nothing moves, so any time will do
    soonest = (distance - radius) / system.speed
    if not system.closing_rate:
        return soonest
    return min(max(0.5 * (1 - radius / distance) / system.closing_rate, soonest), 1e4 * soonest)


class NewtonSearch:
    """Narrows `frontier.time <= optimal time <= arrival.time` to the relative width `tol`.

    With `as_published`, this is the paper's damped Newton method: δ is evaluated to full accuracy,
    and a step that overshoots is shortened by `DAMPING`. Otherwise a step is taken as soon as the
    sign of δ is known, and an overshoot falls back on the frontier, which cannot overshoot.

    Attributes:
        time: The final time being tried.
        observers: Called on every rank after each trial.
    """

    def __init__(
        self, monitor: Monitor, radius: float, tol: float, *, as_published: bool, after: float = 0.0
    ) -> None:
        self._monitor, self._dynamics = monitor, monitor.dynamics
        self._radius, self._tol, self._as_published = radius, tol, as_published
        self._scale = self.time = time_scale(self._dynamics, radius)
        self._stalls = 0  # trials since the frontier last moved
        self._forgotten = (
            0  # trials from before a rejected arrival, which no longer guide the steps
        )
        self._clearance = 0.0  # how far inside the ball the sweeps must put an arrival
        self.frontier = Frontier(self._dynamics, radius, tol, after)
        self.arrival: Arrival | None = None
        self.arrival_estimate: Estimate | None = None
        self.history: list[Trial] = []
        self.observers: list[Callable[[Trial], None]] = []
        self.covering_solves = 0

    @property
    def bounds(self) -> tuple[float, float]:
        """What is known of the optimal time."""
        return self.frontier.time, self.arrival.time if self.arrival else math.inf

    def run(self, max_time: float | None, *, any_arrival: bool = False) -> Arrival | None:
        """The first arrival, or `None` if the frontier reaches the horizon."""
        sweeps = self._dynamics.sweeps
        horizon = max_time or min(max(1e12 * self._scale, sweeps.settling_time), sweeps.patience)
        is_far_enough = self._has_settled if max_time is None else self._has_blown_up
        if max_time and self.bounds[1] > max_time:
            self.arrival = None  # from a checkpoint of a run that allowed more time
        if self.frontier.time >= horizon and self.arrival is None:
            return None
        kind = "start"
        while not (self._is_narrow() or (any_arrival and self.arrival)):
            before = self.frontier.time
            self._try(min(self.time, horizon), kind)
            limit = min(self.bounds[1] * (1 - 0.01 * self._tol), horizon)
            if self.frontier.advance(is_far_enough, limit) and self.arrival is None:
                return None
            has_moved = self.frontier.time > before * (1 + 0.01 * self._tol)
            self._stalls = 0 if has_moved else self._stalls + 1
            if self._stalls > MOST_STALLS:
                raise ConvergenceError(
                    f"the sign of δ cannot be told near T = {self.frontier.time:.9g}: the target "
                    "is only grazed, or tol is below the error of the linear solves. Change the "
                    "radius a little, raise tol, or lower ksp_rtol."
                )
            if not self._is_narrow():
                self.time, kind = self._next_time()
                self._monitor.check_limits()
        return self._with_proven_slope()

    def reject_arrival(self, distance: float) -> None:
        """Go on with sharper sweeps, as the last check put the arrival at `distance`, outside."""
        assert self.arrival is not None
        arrival, self.arrival, self.arrival_estimate = self.arrival, None, None
        self._clearance = 2 * (distance - arrival.distance)
        self._dynamics.sharpen()
        affordable = 0.5 * self._tol * arrival.time * abs(arrival.slope)
        if self._forgotten and self._clearance > affordable:
            raise ConvergenceError(
                f"the last check finds a distance of {distance:.12g}, where the sweeps found "
                f"{arrival.distance:.12g}. Use a larger tol, or a more accurate linear solver."
            )
        self.time, self._forgotten = arrival.time, max(len(self.history), 1)

    def _is_narrow(self) -> bool:
        lower, upper = self.bounds
        return upper - lower <= self._tol * upper < math.inf

    def _try(self, time: float, kind: str) -> None:
        """Evaluate δ at `time`, and hand the result to the side of the bracket that it helps."""
        dynamics, monitor = self._dynamics, self._monitor
        iterations, solves = monitor.iterations, dynamics.sweeps.solves
        estimate = monitor.refine(time, self._stopping_test(kind))
        time, slope = estimate.time, estimate.slope
        if not self.history and self.frontier.time == 0:
            offset = dynamics.system.offset
            self.frontier.add(0.0, estimate.horizon.dual(offset / dynamics.norm(offset)))
        if self._arrives(estimate):
            self.arrival = Arrival(time, estimate.control, estimate.distance, slope)
            self.arrival_estimate = estimate
        else:
            self.frontier.add(time, estimate.dual)
            tenth = 0.1 * time * abs(slope)  # how much δ changes over a tenth of the time
            if estimate.lower_bound - self._radius < tenth and estimate.error > self._tol * tenth:
                dynamics.sharpen()
        if kind == "cover":
            self.covering_solves += dynamics.sweeps.solves - solves
        spent, proven = monitor.iterations - iterations, estimate.lower_bound - estimate.error
        self.history.append(Trial(time, estimate.distance, max(proven, 0.0), slope, spent, kind))
        for observer in self.observers:
            observer(self.history[-1])

    def _arrives(self, estimate: Estimate) -> bool:
        return estimate.is_within(self._radius - self._clearance)

    def _stopping_test(self, kind: str) -> Callable[[Estimate], bool]:
        is_hasty = kind == "cover" or not self._as_published
        gap_at_slope, slope = math.inf, 0.0

        def is_done(estimate: Estimate) -> bool:
            nonlocal gap_at_slope, slope
            if self._arrives(estimate):
                return True
            if estimate.lower_bound <= 0:
                return False  # such a dual vector says nothing of δ or δ′
            if is_hasty and estimate.lower_bound - self._radius > estimate.gap:
                return True
            if estimate.gap < 0.3 * gap_at_slope:  # δ′ is costly, and changes slowly
                gap_at_slope, slope = estimate.gap, abs(estimate.slope)
            share = (0.7 if is_hasty else 0.2) * 0.5 ** min(self._stalls, 20)
            return estimate.gap <= share * self._tol * estimate.time * slope

        return is_done

    def _next_time(self) -> tuple[float, str]:
        # If the frontier is stuck, the bounds are narrow, and one must be sought closer to it.
        overshoot = 0.85 * self._tol * 0.5 ** min(max(self._stalls - 3, 0), 20)
        rule = StepRule(
            self._radius, self._scale, DAMPING if self._as_published else 0.0, overshoot
        )
        return rule.next_time(self.history[self._forgotten :], *self.bounds)

    def _has_settled(self, sample: Sample) -> bool:
        """Whether the search may end: far past every known time scale, with a level bound."""
        is_late = sample.time >= max(1e4 * self._scale, self._dynamics.sweeps.settling_time)
        is_level = sample.slope * sample.time > -1e-4 * sample.margin
        return (is_late and is_level and self.arrival is None) or self._has_blown_up(sample)

    def _has_blown_up(self, sample: Sample) -> bool:
        start = self._dynamics.system.speed * self._scale + self._radius
        return self.arrival is None and sample.margin > 1e12 * start

    def _with_proven_slope(self) -> Arrival | None:
        """The arrival, with δ′ from the dual vector that proves it optimal."""
        if self.arrival and self.frontier.proof and self._is_narrow():
            dual = self.frontier.proof.dual
            horizon = Horizon(self._dynamics, dual.expansion, self.frontier.time)
            self.arrival = replace(self.arrival, slope=horizon.slope(dual, self.arrival.control))
        return self.arrival
