"""The summary and the tables of a solution."""

from __future__ import annotations

import csv
import dataclasses
import json
import platform
import re
from collections.abc import Mapping
from pathlib import Path

import dolfinx
import numpy as np
from petsc4py import PETSc

from .. import __version__
from ..base.parallel import Array
from ..results.solution import MinimalDistance, Solution
from ..results.trajectory import Trajectory
from .course import Course

FORMAT_VERSION = 1


def kind_of(result: Trajectory) -> str:
    """What a result is, in the word that `summary.json` has for it."""
    if isinstance(result, Solution):
        return "solution"
    return "closest approach" if isinstance(result, MinimalDistance) else "simulation"


def radius_of(result: Trajectory) -> float | None:
    """The radius that a result aimed at. A solution on a trade-off curve has one of its own."""
    return result.radius if isinstance(result, Solution) else result.problem.radius


def write_summary(
    path: Path, solution: Trajectory, course: Course, switches: Mapping[str, Array]
) -> None:
    summary = {
        "format_version": FORMAT_VERSION,
        "result": kind_of(solution),
        "time": solution.time,
        "time_bounds": solution.time_bounds if isinstance(solution, Solution) else None,
        "distance": solution.distance,
        **({"lower_bound": solution.lower_bound} if isinstance(solution, MinimalDistance) else {}),
        "radius": radius_of(solution),
        "scheme": solution.scheme,
        "steps": len(solution.times) - 1,
        "controls": [
            {
                "name": name,
                "uniform": values.ndim == 1,
                "paraview": course.files.get(name),
                "switching_times": switches.get(name),
            }
            for name, values in solution.controls.items()
        ],
        "costs": dataclasses.asdict(solution.stats),
        "ranks": solution.problem.comm.size,
        "versions": {
            "timeopt_fenicsx": __version__,
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
    }
    text = json.dumps(summary, indent=2, default=lambda numbers: numbers.tolist())
    path.write_text(text + "\n", encoding="utf-8")


def write_schedule(path: Path, solution: Trajectory) -> None:
    """A row for each step, and a column for each actuator."""
    actuators = {name: values for name, values in solution.controls.items() if values.ndim == 1}
    _write_csv(path, {"start_time": solution.times[:-1], "end_time": solution.times[1:]}, actuators)


def write_course(path: Path, solution: Trajectory, course: Course) -> None:
    """A row for each time."""
    columns = {"distance": course.distance, "lowest": course.lowest, "highest": course.highest}
    _write_csv(path, {"time": solution.times}, columns)


def read_extremes(path: Path) -> tuple[float, float]:
    """The lowest and the highest value in a file from `write_course`, or NaN if there is none."""
    try:
        table = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(2, 3))
    except (OSError, ValueError):  # removed, or saved again by a spreadsheet
        return np.nan, np.nan
    return table.min(), table.max()


def _write_csv(path: Path, times: Mapping[str, Array], columns: Mapping[str, Array]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*times, *(_as_text(name, name in times) for name in columns)])
        writer.writerows(np.column_stack([*times.values(), *columns.values()]).tolist())


def _as_text(name: str, is_taken: bool) -> str:
    """A spreadsheet would run a cell that starts like a formula, unless an apostrophe leads."""
    name = re.sub(r"([;\t\r\n]\s*)(?=[-=+@])", r"\1'", name)  # where it may split the line
    return f"'{name}" if is_taken or name.lstrip().startswith(tuple("=+-@")) else name
