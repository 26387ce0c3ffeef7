"""Saved solutions."""

from __future__ import annotations

import os
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ..algorithms.evaluation import Trial
from ..base.parallel import on_root
from ..base.settings import Settings
from ..discrete.grid import grid_for
from ..errors import InputError
from ..problems import AnyProblem, discretisation_of
from ..results.solution import Solution, check_solution
from ..results.stats import Stats
from ..results.trajectory import Record, record_of
from . import archive
from .fingerprint import fingerprint, require_same


def save_solution(
    solution: Solution, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write a solution to one file, which `load_solution` reads on any number of ranks.

    Args:
        solution: The solution.
        path: The file, by custom ending in `.npz`.
        overwrite: Whether to replace a file that exists.

    Raises:
        InputError: If the file exists and `overwrite` is false.
    """
    problem = check_solution(solution).problem
    system, path = discretisation_of(problem).system, Path(path)
    if not overwrite and on_root(problem.comm, path.exists):
        raise InputError(f"{path} exists. Pass overwrite=True to replace it.")
    settings = record_of(solution).settings
    header = {
        "problem": fingerprint(system, problem.radius),
        "grid": asdict(grid_for(system, settings)),
        "tol": settings.tol,
        "time_bounds": solution.time_bounds,
        "distance": solution.distance,
        "radius": solution.radius,
        "slope": solution.slope,
        "stats": asdict(solution.stats),
        "history": [asdict(trial) for trial in solution.history],
    }
    arrays = {"control": (system.control_keys, record_of(solution).control)}
    archive.write(problem.comm, path, "solution", header, arrays)


def load_solution(path: str | os.PathLike[str], problem: AnyProblem) -> Solution:
    """Read a solution that `save_solution` wrote.

    Args:
        path: The file.
        problem: The problem that was solved. States are computed from it when they are asked for.

    Raises:
        InputError: If the file cannot be read, or belongs to another problem.
    """
    system, path = discretisation_of(problem).system, Path(path)
    reader = archive.Reader(problem.comm, path, "solution")
    header = reader.header
    require_same(header["problem"], fingerprint(system, problem.radius), path)
    lower, upper = header["time_bounds"]
    return Solution(
        problem=problem,
        time=upper,
        time_bounds=(lower, upper),
        distance=header["distance"],
        radius=header["radius"],
        slope=header["slope"],
        stats=Stats(**header["stats"]),
        history=tuple(Trial(**trial) for trial in header["history"]),
        record=Record(
            Settings(tol=header["tol"], **header["grid"]),
            control=reader.array("control", system.control_keys),
            change=None if upper else np.zeros_like(system.offset),
        ),
    )
