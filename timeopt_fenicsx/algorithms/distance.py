"""The problems at a fixed final time: least distance, and least amplitude."""

from __future__ import annotations

from ..errors import ConvergenceError, InputError, UnreachableError
from ..sweeps.dynamics import Horizon
from .inner import Estimate
from .monitor import Monitor

LARGEST_AMPLITUDE = 1e12


def least_distance(monitor: Monitor, time: float, radius: float, tol: float) -> Estimate:
    """Bounds within `tol` of the larger of the distance and the radius, or within round-off."""

    def allowed(estimate: Estimate) -> float:
        return tol * max(estimate.distance, radius)

    while True:
        estimate = monitor.refine(time, lambda each: each.gap <= 0.6 * allowed(each))
        if estimate.error <= 0.2 * allowed(estimate) or not monitor.dynamics.sharpen():
            return estimate


def least_amplitude(monitor: Monitor, time: float, radius: float, tol: float) -> float:
    """The least factor on the bounds that reaches the ball at `time`, from above, within `tol`.

    The bound of a dual vector is affine in the factor, so its root is both a Newton step and a
    lower bound on the answer.
    """
    dynamics = monitor.dynamics
    amplitude = 0.0

    def is_done(estimate: Estimate) -> bool:
        return (
            estimate.is_within(radius)
            or estimate.lower_bound - estimate.error - radius > estimate.gap
        )

    while True:
        estimate = monitor.refine(time, is_done, amplitude)
        require_time(estimate, time)
        if estimate.is_within(radius):
            return amplitude
        unit = Horizon(dynamics, estimate.horizon.expansion, time, amplitude + 1.0)
        gain = estimate.lower_bound - unit.bound(estimate.dual).value
        excess = estimate.lower_bound - estimate.error - radius
        if excess > max(gain, 0.0) * (LARGEST_AMPLITUDE - amplitude):
            raise UnreachableError(
                f"no factor up to {LARGEST_AMPLITUDE:g} on the bounds reaches the target at "
                f"T = {time:g}. Allow more time or a larger radius, or add controls.",
                horizon=time,
                lower_bound=radius,
                distance=estimate.distance,
            )
        root = amplitude + excess / gain if gain > 0 else 0.0
        is_blurred = estimate.error > 0.1 * tol * root * gain and excess < 0.1 * root * gain
        is_sharper = is_blurred and dynamics.sharpen()
        if root * (1 + 0.9 * tol) > amplitude * (1 + 0.01 * tol):
            amplitude = root * (1 + 0.9 * tol)
        elif not is_sharper:
            raise ConvergenceError(
                f"round-off hides the least amplitude, near {amplitude:.6g}. Use a larger tol."
            )
        monitor.check_limits()


def require_time(estimate: Estimate, time: float) -> None:
    """Raise if growing modes kept the sweeps from reaching `time`."""
    if estimate.time < time:
        raise InputError(
            f"time = {time:g} is too long for this unstable system, whose growth can be followed "
            f"only up to {estimate.time:.6g} with these steps"
        )
