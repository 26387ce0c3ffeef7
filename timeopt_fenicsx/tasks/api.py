"""The tasks: the optimal time, the two value functions, and the least amplitude."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Unpack

from ..algorithms.distance import least_amplitude, least_distance, require_time
from ..algorithms.search import NewtonSearch
from ..base import checks
from ..base.settings import Options, Settings
from ..errors import ConvergenceError, InputError
from ..problems import AnyProblem
from ..results.solution import MinimalDistance, Solution
from ..results.trajectory import Record
from . import unreachable
from .checkpoint import Checkpoint
from .run import Run, open_run


def solve(
    problem: AnyProblem,
    *,
    steps: int,
    tol: float = Settings.tol,
    scheme: str = "euler",
    grading: float | None = None,
    method: str = "auto",
    sweeps: str = "auto",
    initial_time: float | None = None,
    max_time: float | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    max_iterations: int = Settings.max_iterations,
    max_seconds: float | None = None,
    memory: float | None = None,
    progress: bool = False,
) -> Solution:
    """Find the least time in which a control steers the system into the target ball.

    Args:
        problem: The problem.
        steps: The number of time steps. The control is constant in each.
        tol: The relative width of `time_bounds`.
        scheme: `"euler"` for implicit Euler, or `"exact"` for the semigroup itself, which needs a
            symmetric problem or a small `MatrixProblem`.
        grading: For `"exact"`, the power g of the grid `T - t_k = T (1 - k/steps)^g`. The default
            is 2 for a `Problem` and 1 for a `MatrixProblem`.
        method: The inner method: `"subspace"` (which `"auto"` picks), or the paper's
            `"conditional-gradient"` or `"accelerated-conditional-gradient"`. Those two come with
            the paper's damped Newton method.
        sweeps: `"stepping"`, or `"polynomial"`, which `"auto"` picks for a symmetric problem.
        initial_time: The first final time to try. The answer does not depend on it.
        max_time: The longest final time to consider.
        petsc_options: Options for the linear solver, such as `{"pc_type": "gamg"}`. Options in
            PETSc's database with the prefix `timeopt_` override them.
        checkpoint: A file to keep the progress in. If it exists, the run resumes from it.
        max_iterations: The most inner iterations in all.
        max_seconds: The most wall time, checked after each inner iteration.
        memory: The bytes that each rank may spend on stored sweeps. The default is a quarter of
            the rank's share of the machine, and at most 4 GB.
        progress: Whether rank 0 prints progress.

    Returns:
        The optimal time, with bounds, and a control that attains it.

    Raises:
        InputError: If an argument is wrong, or the job cannot fit in memory.
        UnreachableError: If no admissible control reaches the ball.
        ConvergenceError: If a limit is reached, or a linear solve fails.
    """
    settings = Settings(
        steps=steps,
        tol=tol,
        scheme=scheme,
        grading=grading,
        method=method,
        sweeps=sweeps,
        petsc_options=petsc_options,
        max_iterations=max_iterations,
        max_seconds=max_seconds,
        memory=memory,
        progress=progress,
    )
    initial_time = None if initial_time is None else checks.positive("initial_time", initial_time)
    with open_run(problem, settings) as run:
        path = None if checkpoint is None else Path(checkpoint)
        return _first_arrival(run, problem.radius, max_time, start=initial_time, checkpoint=path)


def minimal_distance(
    problem: AnyProblem, time: float, *, steps: int, **options: Unpack[Options]
) -> MinimalDistance:
    """Find the control that comes closest to the target at a given time.

    Args:
        problem: The problem.
        time: The final time.
        steps: The number of time steps.
        **options: `tol`, `scheme`, `grading`, `method`, `sweeps`, `petsc_options`,
            `max_iterations`, `max_seconds`, `memory` and `progress`, as for `solve`. Here
            `distance - lower_bound` is at most `tol` times the larger of the distance and the
            radius, unless round-off is larger.
    """
    return distance_curve(problem, [time], steps=steps, **options)[0]


def distance_curve(
    problem: AnyProblem, times: Iterable[float], *, steps: int, **options: Unpack[Options]
) -> list[MinimalDistance]:
    """Evaluate δ and δ′ at several times, each solve starting from the one before.

    Args:
        problem: The problem.
        times: The final times.
        steps: The number of time steps.
        **options: As for `minimal_distance`.

    Returns:
        One result for each of `times`, in their order.
    """
    times = [checks.positive("time", time) for time in times]
    results = {}
    with open_run(problem, Settings.of(steps, options)) as run:
        for time in sorted(set(times)):
            run.monitor.best = None
            estimate = least_distance(run.monitor, time, problem.radius, run.settings.tol)
            require_time(estimate, time)
            results[time] = run.minimal_distance(run.rested(estimate))
    return [results[time] for time in times]


def time_curve(
    problem: AnyProblem,
    deltas: Iterable[float],
    *,
    steps: int,
    max_time: float | None = None,
    **options: Unpack[Options],
) -> list[Solution]:
    """Evaluate T(δ), the optimal time for the radius `problem.radius + δ`, at several δ.

    This is the trade-off between time and accuracy. Each solve starts from the one before.

    Args:
        problem: The problem.
        deltas: The changes of the radius. A negative one shrinks the ball.
        steps: The number of time steps.
        max_time: The longest final time to consider.
        **options: As for `minimal_distance`, with `tol` as for `solve`.

    Returns:
        One solution for each of `deltas`, in their order.
    """
    radii = [checks.positive("the radius plus each of deltas", problem.radius + d) for d in deltas]
    results, after = {}, 0.0
    with open_run(problem, Settings.of(steps, options)) as run:
        for radius in sorted(set(radii), reverse=True):
            results[radius] = _first_arrival(
                run, radius, max_time, start=after or None, after=after
            )
            after = results[radius].time_bounds[0]
    return [results[radius] for radius in radii]


def minimal_amplitude(
    problem: AnyProblem, time: float, *, steps: int, **options: Unpack[Options]
) -> float:
    """Find how strong the controls must be to arrive at a given time.

    Args:
        problem: The problem. Every control's bounds must contain zero.
        time: The final time.
        steps: The number of time steps.
        **options: As for `minimal_distance`.

    Returns:
        The least factor on all bounds with which a control is inside the ball at `time`. That
        factor suffices, and one that is smaller by `tol`, relatively, does not.

    Raises:
        UnreachableError: If no factor suffices.
    """
    time = checks.positive("time", time)
    with open_run(problem, Settings.of(steps, options)) as run:
        system = run.dynamics.system
        if system.team.any((system.lower > 0) | (system.upper < 0)):
            raise InputError("lower and upper must contain zero, to be scaled by an amplitude")
        return least_amplitude(run.monitor, time, problem.radius, run.settings.tol)


def _first_arrival(
    run: Run,
    radius: float,
    max_time: float | None,
    *,
    start: float | None,
    after: float = 0.0,
    checkpoint: Path | None = None,
) -> Solution:
    max_time = None if max_time is None else checks.positive("max_time", max_time)
    system = run.dynamics.system
    if system.norm(system.offset) <= radius:
        return run.solution_at_rest(radius)
    search = run.start_search(radius, after)
    if not after:
        run.dynamics.sweeps.start_rough()
    search.time = start or search.time
    if checkpoint is None:
        return _search(run, search, radius, max_time)
    keeper = Checkpoint(checkpoint, run, search)
    keeper.resume()
    run.monitor.observers.append(keeper.write_if_due)
    try:
        solution = _search(run, search, radius, max_time)
    except ConvergenceError:
        keeper.write()
        raise
    keeper.write()
    return solution


def _search(run: Run, search: NewtonSearch, radius: float, max_time: float | None) -> Solution:
    """Search until an arrival passes the last check."""
    while arrival := search.run(max_time):
        search.arrival = arrival = run.evaluator.rested(arrival)
        change, distance = run.check(arrival.time, arrival.control)
        if distance <= radius:
            return Solution(
                problem=run.problem,
                time=arrival.time,
                time_bounds=search.bounds,
                distance=distance,
                radius=radius,
                slope=arrival.slope,
                history=tuple(search.history),
                stats=run.stats(),
                record=Record(run.settings, arrival.control, change),
            )
        run.evaluator.distrust(arrival, distance)
        search.reject_arrival()
    run.monitor.observers.clear()  # what follows is not progress of this search
    raise unreachable.explain(run, radius, search.frontier.time, max_time)
