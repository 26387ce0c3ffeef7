"""One pass over the states of a solution, for the ParaView files and all that the report shows."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..base.parallel import Array
from ..problems.problem import Problem
from ..results.trajectory import Trajectory
from . import raster
from .field import NodalField, magnitude
from .scene import Scene


@dataclass(frozen=True)
class Course:
    """How a solution unfolds. It is complete on rank 0.

    Attributes:
        distance: The distance to the target at each of the solution's times.
        lowest: The least value of the state at each time, or of its length if it is a vector.
        highest: The greatest value.
        controls: For each control, rows of its least, mean and greatest value in each step.
        final: The final state as an image, or as the two rows of a graph.
        files: The ParaView file that holds each control.
    """

    distance: Array
    lowest: Array
    highest: Array
    controls: dict[str, Array]
    final: raster.Image | Array
    files: dict[str, str]


def follow(solution: Trajectory, folder: Path, quantity: str) -> Course:
    """Compute the states step by step, and write each for ParaView. Collective."""
    problem, comm = solution.problem, solution.problem.comm
    files = Scene(solution, problem, folder, quantity) if isinstance(problem, Problem) else None
    rows = []
    for step, (time, state) in enumerate(solution.states()):
        values = magnitude(files.write(step, time, state)) if files else state
        rows.append(
            [problem.distance(state), -values.min(initial=np.inf), values.max(initial=-np.inf)]
        )
    table = np.array(rows)
    comm.Allreduce(MPI.IN_PLACE, table, MPI.MAX)
    controls = {name: _spread(values, comm) for name, values in solution.controls.items()}

    final: raster.Image | Array
    if files is None:
        values = np.concatenate(comm.gather(values) or [values])
        final = np.array([np.arange(len(values)), values])
    else:
        files.close()
        final = _final(files.field, values)
    return Course(
        table[:, 0], -table[:, 1], table[:, 2], controls, final, files.homes if files else {}
    )


def _spread(values: Array, comm: MPI.Comm) -> Array:
    if values.ndim == 1:
        return np.array([values] * 3)
    extremes = np.array([-values.min(axis=1, initial=np.inf), values.max(axis=1, initial=-np.inf)])
    comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
    mean = comm.allreduce(values.sum(axis=1)) / comm.allreduce(values.shape[1])
    return np.array([-extremes[0], mean, extremes[1]])


def _final(field: NodalField, values: Array) -> raster.Image | Array:
    if field.mesh.topology.dim > 1:
        return raster.draw(field, values)
    own = np.column_stack([field.points, values])
    rows = np.concatenate(field.mesh.comm.gather(own) or [np.zeros((1, 4))])
    axis = int(np.ptp(rows[:, :3], axis=0).argmax())
    return rows[rows[:, axis].argsort()][:, [axis, 3]].T
