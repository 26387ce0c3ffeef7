"""One pass over the states of a solution, for the ParaView files and all that the report shows."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..fem.controls import BoundaryControl, DistributedControl
from ..fem.problem import Problem
from ..parallel import Array
from ..solution import Solution
from . import raster
from .field import NodalField, magnitude
from .paraview import Series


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


def follow(solution: Solution, folder: Path, quantity: str) -> Course:
    """Compute the states step by step, and write each for ParaView. Collective."""
    problem, comm = solution.problem, solution.problem.comm
    files = _Files(solution, problem, folder, quantity) if isinstance(problem, Problem) else None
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


class _Files:
    """The series of the state with the controls on cells, and one for each control on facets."""

    def __init__(self, solution: Solution, problem: Problem, folder: Path, quantity: str) -> None:
        self.solution, self.quantity = solution, quantity
        self.field = NodalField(problem.function_space)
        self.body = Series.of_field(folder / "state.pvd", self.field)
        self.on_cells: list[str] = []
        self.on_whole: list[str] = []
        self.surfaces: dict[str, Series] = {}
        self.homes: dict[str, str] = {}
        controls = problem.controls if solution.time > 0 else ()  # no step, no control
        for name, control in zip(problem.names, controls, strict=False):
            file = "state.pvd"
            if isinstance(control, BoundaryControl):
                # A name from a user never becomes a file's name.
                file = f"boundary-{len(self.surfaces) + 1}.pvd"
                submesh = solution.control_function(0, name).function_space.mesh
                self.surfaces[name] = Series.of_mesh(folder / file, submesh)
            else:
                kind = self.on_cells if isinstance(control, DistributedControl) else self.on_whole
                kind.append(name)
            self.homes[name] = f"{folder.name}/{file}"

    def write(self, step: int, time: float, state: object) -> Array:
        """Write a state with the controls that act from then on, and return its nodal values."""
        step = min(step, len(self.solution.times) - 2)
        values = self.field.values(state)
        on_cells = {name: self._cell_values(step, name) for name in self.on_cells}
        on_whole = {name: self.solution.controls[name][[step]] for name in self.on_whole}
        self.body.write(time, {self.quantity: values}, on_cells, on_whole)
        for name, series in self.surfaces.items():
            series.write(time, {}, {name: self._cell_values(step, name)}, {})
        return values

    def close(self) -> None:
        for series in (self.body, *self.surfaces.values()):
            series.close()

    def _cell_values(self, step: int, name: str) -> Array:
        function = self.solution.control_function(step, name)
        space = function.function_space
        owned = space.mesh.topology.index_map(space.mesh.topology.dim).size_local
        return function.x.array[space.dofmap.list[:owned, 0]]
