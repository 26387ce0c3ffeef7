"""What can be said of a target that is out of reach."""

from __future__ import annotations

from contextlib import suppress

from ..algorithms.ball import BallEvaluator
from ..algorithms.distance import least_distance
from ..algorithms.search import NewtonSearch
from ..errors import ConvergenceError, UnreachableError
from .run import Run


def explain(run: Run, radius: float, horizon: float, max_time: float | None) -> UnreachableError:
    """The error for a ball that no control reaches up to `horizon`.

    The bounds that exclude the ball say little more than that. So this looks for the closest
    approach, and repeats the search with a larger ball: that either excludes the larger ball too,
    or finds a closer approach. The verdict stands already, so these steps get a small allowance of
    iterations, and may fail.
    """
    monitor, system = run.monitor, run.dynamics.system
    horizon = min(horizon, max_time or horizon)  # a checkpoint may know of later times
    allowance = max(monitor.iterations, 200)

    def approach(time: float) -> None:
        with monitor.allowance(allowance // 2), suppress(ConvergenceError):
            least_distance(monitor, time, radius, tol=1e-3)

    approach(horizon)
    assert monitor.best is not None
    if monitor.best.time < horizon:
        approach(monitor.best.time)
    lower_bound, tol = radius, run.settings.tol
    for share in (0.98, 0.9, 0.5):
        larger = radius + share * (min(monitor.best.distance, system.norm(system.offset)) - radius)
        search = NewtonSearch(BallEvaluator(monitor, larger, tol, in_full=False), tol)
        with monitor.allowance(allowance), suppress(ConvergenceError):
            if search.run(horizon, any_arrival=True) is None:
                lower_bound = larger
                break
        if search.arrival:
            approach(search.arrival.time)

    best = run.minimal_distance(monitor.best)
    if best.distance <= radius:
        raise ConvergenceError(
            f"a control reaches the target at T = {best.time:.6g}, which the sampled bounds had "
            "excluded. Pass that time as initial_time."
        )
    sweeps = run.dynamics.sweeps
    if horizon >= sweeps.longest_time:
        advice = " Longer times cannot be searched, as the system's growth swamps the arithmetic."
    elif max_time or horizon >= sweeps.patience:
        advice = " A larger max_time searches further."
    else:
        advice = ""  # the distance has levelled off
    return UnreachableError(
        f"the target is out of reach up to the time {horizon:.6g}: no control comes closer than "
        f"{lower_bound:.6g}, and the radius is {radius:.6g}. The best control found reaches "
        f"{best.distance:.6g} at the time {best.time:.6g}. Widen the bounds, add controls, move "
        "the target, or raise the radius above that distance. If the miss is small, more steps "
        f"may do.{advice}",
        horizon=horizon,
        lower_bound=lower_bound,
        distance=best.distance,
        best=best,
    )
