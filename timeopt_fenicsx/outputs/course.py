"""One pass over the states of a solution, for the ParaView files and all that the report shows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..base.parallel import Array
from ..constraints import Constraint, Reading
from ..fem.assembly import owned
from ..problems import MeshProblem, discretisation_of
from ..results.trajectory import Trajectory
from . import raster
from .field import NodalField, magnitude
from .readings import Readings
from .scene import Scene


@dataclass(frozen=True)
class Side:
    """One side of a limit over time.

    Attributes:
        constraint: What it asks.
        reading: How each step fares under it.
        bound: Its bound, or `None` if that varies in space.
    """

    constraint: Constraint
    reading: Reading
    bound: float | None


@dataclass(frozen=True)
class Course:
    """How a solution unfolds. It is complete on rank 0.

    Attributes:
        distance: The distance to the target at each of the solution's times.
        lowest: The least value of the state at each time, or of its length if it is a vector.
        highest: The greatest value.
        errors: Two rows: the least and the greatest of the state less the target, where the goal
            is measured.
        probes: The values at each probe, by its label.
        sides: Each side of each limit, by its name and side.
        arrival: The index of the time from which the goal applies.
        controls: For each control, rows of its least, mean and greatest value in each step.
        final: The final state as an image, or as the two rows of a graph.
        files: The ParaView file that holds each control.
    """

    distance: Array
    lowest: Array
    highest: Array
    errors: Array
    probes: dict[str, Array]
    sides: dict[tuple[str, str], Side]
    arrival: int
    controls: dict[str, Array]
    final: raster.Image | Array
    files: dict[str, str]


def follow(solution: Trajectory, folder: Path, quantity: str, readings: Readings) -> Course:
    """Compute the states step by step, and write each for ParaView. Collective."""
    problem, comm, times = solution.problem, solution.problem.comm, solution.times
    files = Scene(solution, problem, folder, quantity) if isinstance(problem, MeshProblem) else None
    rows, errors, probes, shown = [], [], [], np.empty(0)

    def states_after_steps() -> Iterator[Array]:
        nonlocal shown
        for step, (time, state) in enumerate(solution.states()):
            shown = magnitude(files.write(step, time, state)) if files else state
            extremes = [-shown.min(initial=np.inf), shown.max(initial=-np.inf)]
            rows.append([problem.distance(state), *extremes])
            values = owned(state) if files else state
            errors.append(readings.errors(values))
            probes.append(readings.probes(values))
            if step > 0:
                yield values[None]

    requirements = discretisation_of(problem).requirements
    arrival = int(abs(times - solution.time).argmin())
    one_value = [solution.controls[name] for name in requirements.quantities.control_names]
    schedule = np.reshape(one_value, (len(one_value), len(times) - 1)).T
    survey = requirements.survey(times, arrival, schedule, states_after_steps())
    table = np.array(rows)
    comm.Allreduce(MPI.IN_PLACE, table, MPI.MAX)

    final: raster.Image | Array
    if files is None:
        shown = np.concatenate(comm.gather(shown) or [shown])
        final = np.array([np.arange(len(shown)), shown])
    else:
        files.close()
        final = _final(files.field, shown)
    return Course(
        distance=table[:, 0],
        lowest=-table[:, 1],
        highest=table[:, 2],
        errors=np.array(errors).T,
        probes=dict(zip(readings.labels, np.array(probes).T, strict=True)),
        sides={
            (each.name, each.side): _side(each, reading)
            for each, reading in zip(requirements.constraints, survey.readings, strict=True)
        },
        arrival=arrival,
        controls={name: _spread(values, comm) for name, values in solution.controls.items()},
        final=final,
        files=files.homes if files else {},
    )


def _side(constraint: Constraint, reading: Reading) -> Side:
    (least,), (most,) = constraint.selection.extremes(constraint.bounds()[None])
    return Side(constraint, reading, float(most) if least == most else None)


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
