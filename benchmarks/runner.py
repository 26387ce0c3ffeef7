"""Starts each solve in a process of its own."""

import json
import statistics
import subprocess
import sys
from collections.abc import Iterable, Iterator

from . import ROOT

Rows = Iterator[tuple[str, str, str]]  # the case, the figure, the goal


def python(ranks: int, *arguments: str) -> str:
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, *arguments]
    return subprocess.run(
        command, cwd=ROOT, check=True, text=True, stdout=subprocess.PIPE, timeout=4 * 3600
    ).stdout


def job(
    problem: str,
    size: int,
    steps: int,
    *,
    solver: str = "ours",
    ranks: int = 1,
    bare: bool = False,
    plain: bool = False,
    log: bool = False,
    from_papers_start: bool = False,
    **options: object,
) -> dict:
    """The figures of one solve."""
    order = {"problem": problem, "size": size, "solver": solver, "bare": bare, "log": log}
    order |= {"plain": plain, "from_papers_start": from_papers_start}
    order["options"] = options | {"steps": steps}
    return json.loads(python(ranks, "-m", "benchmarks.job", json.dumps(order)).splitlines()[-1])


def spread(ratios: Iterable[float]) -> str:
    """The median and the range of a ratio that lies too near its goal for one round to tell."""
    ordered = sorted(ratios)
    return f"{statistics.median(ordered):.2f} x ({ordered[0]:.2f} to {ordered[-1]:.2f})"


def optimiser_solves(figures: dict) -> int:
    return figures["linear_solves"] - figures["check_solves"]
