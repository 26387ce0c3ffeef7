"""What the command says about a solved case."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

from ..model.limits import ControlLimit
from ..outputs import results
from ..outputs.readings import point_text
from ..outputs.tables import read_extremes, read_final_error
from ..results.estimate import ErrorEstimate
from ..results.limits import LimitReport
from ..results.solution import Solution
from .case import Case
from .case_estimate import estimate_lines, time_text

MOST_SPANS = 3  # of the times in which a limit binds; more are summed up in one


def verdict(
    case: Case, solution: Solution, estimate: ErrorEstimate | str, folder: Path
) -> list[str]:
    """The answer, how close it comes, and what binds.

    `estimate` may be a sentence on why there is none. `folder` holds the solution's results.
    """
    hold = solution.problem.hold
    tolerance = "" if solution.radius is None else f" (tolerance {solution.radius:g})"
    lowest, highest = read_extremes(folder / results.COURSE)
    return [
        f"Least time: {time_text(solution, estimate)} s"
        + f", and then a hold of {hold:g} s" * (hold > 0),
        *([f"RMS distance: {solution.distance:.6g}{tolerance}"] if tolerance else []),
        *_final_error(solution, folder),
        f"Temperatures on the way: {lowest:.6g} to {highest:.6g}",
        *(line for each in solution.limits if not each.is_goal for line in _limit(case, each)),
        *estimate_lines(solution, estimate, case.sources),
        f"Results: {folder}",
    ]


def _final_error(solution: Solution, folder: Path) -> Iterator[str]:
    if (error := read_final_error(folder / results.SUMMARY)) is None:
        return  # the results come from an earlier release
    band = solution.problem.band
    is_threshold = band is not None and math.inf in band
    decimals = 3 - math.floor(math.log10(max(abs(error["lowest"]), abs(error["highest"]), 1e-6)))
    worst, lowest, highest = (
        round(error[key], decimals) + 0.0 for key in ("worst", "lowest", "highest")
    )
    yield (
        f"Worst final error: {worst:g} degrees (the temperature less the "
        f"{'threshold' if is_threshold else 'target'} is {lowest:+g} to {highest:+g}"
        f"{' during the hold' if solution.problem.hold else ''})"
    )
    if price := sum(each.price or 0.0 for each in solution.limits if each.is_goal):
        eased = "the threshold" if is_threshold else "the largest error"
        yield f"  Easing {eased} saves {_rounded(price)} s per degree."


def _limit(case: Case, report: LimitReport) -> Iterator[str]:
    table, unit = case.sources[report.name]
    word = {"lower": "lowest", "upper": "highest"}.get(report.side, report.side)
    if isinstance(case.problem.limits.get(report.name), ControlLimit):
        word = "power"
    if report.side == "rate":
        unit = f"({unit})/s" if "/" in unit else f"{unit}/s"
    place = ""
    if isinstance(report.where, tuple) and report.side != "spread":
        place = f" at {point_text(report.where)} m"
    yield (
        f"{table}: {word} {report.worst:.6g} (limit {report.bound:.6g}){place} after "
        f"{_rounded(report.when, 4)} s"
    )
    if not report.active:
        yield "  It does not bind."
        return
    spans = " and ".join(
        f"from {_rounded(start, 4)} to {_rounded(end, 4)} s" for start, end in report.active
    )
    if len(report.active) > MOST_SPANS:
        start, end = report.active[0][0], report.active[-1][1]
        spans = f"{len(report.active)} times between {_rounded(start, 4)} and {_rounded(end, 4)} s"
    price = f"saves {_rounded(report.price)} s per {unit}" if report.price else "saves no time"
    yield f"  It binds {spans}. Easing it {price}."


def _rounded(value: float, digits: int = 3) -> str:
    """A number with few digits, and with an exponent only if it is very large or very small."""
    return f"{float(f'{value:.{digits}g}'):g}"
