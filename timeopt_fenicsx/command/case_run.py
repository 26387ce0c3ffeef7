"""Solves a case into a folder, which may hold a checkpoint or earlier results."""

from __future__ import annotations

import math
import shutil
from functools import partial
from pathlib import Path
from typing import Any

from ..base.parallel import on_root
from ..base.settings import Settings
from ..discrete.grid import grid_for
from ..errors import ConvergenceError, InputError, UnreachableError
from ..outputs import results
from ..problems import discretisation_of
from ..results.estimate import likely_error
from ..results.solution import Solution
from ..results.trajectory import Trajectory, record_of
from ..storage.solutions import load_solution
from ..tasks.api import solve
from .case import Case

CHECKPOINT = "checkpoint.npz"
CLOSEST = "closest-approach"  # a folder within the results, so that it blocks no later run
BEST = "best-so-far"  # another, for a solution that falls short of its accuracy


def run_case(
    case: Case, folder: Path, options: dict[str, Any], *, resume: bool, overwrite: bool
) -> Solution:
    """Solve with these further `options` and write the results, unless they are there already."""
    comm, checkpoint = case.problem.comm, folder / CHECKPOINT
    if not on_root(comm, lambda: _claim(folder, resume, overwrite)):
        solution = _finished(case, folder)
        print("This run has finished already.")
        return solution
    try:
        solution = solve(case.problem, **case.options, **options, checkpoint=checkpoint)
    except UnreachableError as error:
        advice = "Times are in seconds, and " + (
            "the radius is goal.rms_tolerance." if case.problem.radius else "a miss is in degrees."
        )
        if error.horizon == case.options.get("max_time"):
            advice += " After raising solver.max_time, go on with --resume."
        else:
            on_root(comm, lambda: checkpoint.unlink(missing_ok=True))  # nothing is left to resume
        if error.best is not None:
            _write(case, error.best, folder / CLOSEST)
            advice += f" That closest approach is written to {folder / CLOSEST}."
        raise UnreachableError(f"{error} {advice}") from None
    except ConvergenceError as error:
        if isinstance(error.best, Solution):
            _write(case, error.best, folder / BEST)
            raise ConvergenceError(
                f"{error} It is written to {folder / BEST}. With more memory or time, go on with "
                "--resume; or ask for less in solver.accuracy."
            ) from None
        lower, upper = error.time_bounds
        known = f"The least time is at least {lower:.6g} s"
        known += f" and at most {upper:.6g} s" if upper < math.inf else ""
        raise ConvergenceError(
            f"{error} {known}. After that change, go on with --resume."
        ) from None
    _write(case, solution, folder)
    for earlier in (CLOSEST, BEST):
        on_root(comm, partial(results.remove_results, folder / earlier))
    on_root(comm, lambda: checkpoint.unlink(missing_ok=True))
    return solution


def _write(case: Case, result: Trajectory, folder: Path) -> None:
    results.write_results(
        result, folder, overwrite=True, quantity="temperature", time_unit="s", probes=case.probes
    )


def _claim(folder: Path, resume: bool, overwrite: bool) -> bool:
    """Make the folder ready for a run. False if the run to be resumed has finished."""
    results.prepare(folder)
    checkpoint = folder / CHECKPOINT
    if checkpoint.exists() and not resume:
        if not overwrite:
            raise InputError(
                f"{folder} holds the checkpoint of an unfinished run. Pass --resume to go on with "
                "it, or --overwrite to start again."
            )
        checkpoint.unlink()
    # A checkpoint beside results comes from a run that was allowed to replace them.
    if not (overwrite or checkpoint.exists()) and (found := results.earlier_results(folder)):
        if resume and (folder / results.SUMMARY).exists():
            return False
        raise InputError(
            f"{folder} holds earlier results ({found[0].name}). Choose another --out, or pass "
            "--overwrite."
        )
    for draft in folder.glob(f"{results.DRAFT_PREFIX}*"):  # left by a run that was killed
        shutil.rmtree(draft, ignore_errors=True)
    return True


def _finished(case: Case, folder: Path) -> Solution:
    """The solution in the folder, if it answers this case."""
    advice = "Choose another --out, or pass --overwrite."
    try:
        solution = load_solution(folder / results.SOLUTION, case.problem)
    except InputError as error:
        raise InputError(
            f"{folder} holds results that do not fit this case. {advice} {error}"
        ) from None
    if not isinstance(solution, Solution):
        raise InputError(f"{folder} holds results that are no least time. {advice}")
    if not _is_as_asked(case, solution) or solution.time > case.options.get("max_time", math.inf):
        raise InputError(f"{folder} holds results from other [solver] settings. {advice}")
    return solution


def _is_as_asked(case: Case, solution: Solution) -> bool:
    """Whether a solution has the accuracy, or else the steps and the tolerance, of the case."""
    settings, (lower, upper) = record_of(solution).settings, solution.time_bounds
    if accuracy := case.options.get("accuracy"):
        error = likely_error(solution.estimate) if solution.estimate else math.inf
        scheme = case.options.get("scheme", settings.scheme)
        return error <= accuracy * upper and settings.scheme == scheme
    asked = Settings(**{k: v for k, v in case.options.items() if k in Settings.__annotations__})
    system = discretisation_of(case.problem).system
    return (
        solution.problem is case.problem  # or it was refined for an accuracy
        and (upper == 0 or grid_for(system, settings) == grid_for(system, asked))
        and (not case.problem.hold or settings.hold_steps == asked.hold_steps)
        and upper - lower <= asked.tol * upper
    )
