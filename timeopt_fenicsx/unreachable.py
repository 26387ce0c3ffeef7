"""What can be said of a target that is out of reach."""

from __future__ import annotations

from .algorithms.distance import least_distance
from .algorithms.newton import NewtonSearch
from .errors import UnreachableError
from .run import Run

TOL = 1e-3


def explain(run: Run, radius: float, horizon: float, was_limited: bool) -> UnreachableError:
    """The error for a ball that no control reaches up to `horizon`.

    The bounds that exclude the ball say little more than that. So this looks for the closest
    approach, and repeats the search with a larger ball: that either excludes the larger ball too,
    or finds a closer approach.
    """
    monitor, system = run.monitor, run.dynamics.system
    start = system.norm(system.offset)
    assert monitor.best is not None
    for time in (monitor.best.time, horizon):
        least_distance(monitor, time, radius, TOL)
    lower_bound = radius
    for share in (0.99, 0.9, 0.7, 0.4):
        larger = radius + share * (min(monitor.best.distance, start) - radius)
        search = NewtonSearch(monitor, larger, TOL, as_published=False)
        if search.run(horizon, any_arrival=True) is None:
            lower_bound = larger
            break
        least_distance(monitor, search.bounds[1] , radius, TOL)
    best = run.minimal_distance(monitor.best)
    advice = "Widen the bounds, add controls, move the target"
    return UnreachableError(
        f"the target is out of reach up to T = {horizon:.6g}: no control comes closer than "
        f"{lower_bound:.6g}, and the radius is {radius:.6g}. The best control found reaches "
        f"{best.distance:.6g} at T = {best.time:.6g}. {advice}, "
        f"{'raise max_time, ' if was_limited else ''}or raise the radius above that distance.",
        horizon=horizon,
        lower_bound=lower_bound,
        distance=best.distance,
        best=best,
    )
