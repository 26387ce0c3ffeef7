"""A case file as a problem of heat conduction."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from ..base.parallel import Team, on_root, shared_errors
from ..base.text import locate
from ..errors import InputError
from ..fem.assembly import assemble_vector, blamed_on
from ..fem.compiling import compile_form
from ..meshes.mesh import TaggedMesh, read_mesh
from ..meshes.survey import outline
from ..model.controls import Actuator, BoundaryControl, DistributedControl
from ..problems.problem import Problem
from .case_file import Table, label, read_case_file
from .regions import Layout, Region
from .toml import report

DEFAULT_STEPS = 100


@dataclass(frozen=True)
class Case:
    """A problem, the arguments of `solve` that its file asks for, and lines to check it by."""

    problem: Problem
    options: dict[str, Any]
    overview: list[str]


def load_case(path: Path, comm: MPI.Comm) -> Case:
    """Read a case file and its mesh. Collective.

    Raises:
        InputError: On every rank, with a list of all the mistakes that were found.
    """
    sections, mistakes = on_root(comm, lambda: read_case_file(path))
    options = {"steps": DEFAULT_STEPS, **sections["solver"]}
    degree = options.pop("degree", None) or 1
    try:
        part = _read_part(sections["mesh"], path.parent, comm)
        if part is not None:
            layout = Layout(part, sections, mistakes)
            _check_memory(part, degree)
    except InputError as error:
        mistakes.append(str(error))
    if mistakes or part is None:
        raise report(path, mistakes)

    model = _HeatModel(fem.functionspace(part.mesh, ("Lagrange", degree)), sections, layout)
    if model.mistakes:
        raise report(path, model.mistakes)
    return Case(model.problem(), options, [*outline(part, " m"), *model.powers()])


def _read_part(table: Table, folder: Path, comm: MPI.Comm) -> TaggedMesh | None:
    if table.get("file") is None:
        return None
    tags = [locate(name, folder) for name in table.get("tags") or []]
    scale = table.get("scale") or 1.0
    return read_mesh(locate(table["file"], folder), comm=comm, scale=scale, tags=tags)


def _check_memory(part: TaggedMesh, degree: int) -> None:
    """Refuse a degree whose matrices alone would not fit, before they are allocated."""
    mesh = part.mesh
    nodes = basix.ufl.element("Lagrange", mesh.basix_cell(), degree).dim
    cells = mesh.topology.index_map(mesh.topology.dim).size_local
    # Three matrices at 12 bytes an entry, with about half of a cell's entries shared with others.
    team = Team(mesh.comm)
    needed, available = team.max(18 * cells * nodes**2), team.memory
    if needed > available:
        raise InputError(
            f"solver.degree: With degree {degree} the matrices need about {needed / 1e9:.3g} GB of "
            f"memory on a rank, which has {available / 1e9:.3g} GB. Use a lower degree, a coarser "
            "mesh or more machines."
        )


class _HeatModel:
    """c ∂T/∂t - div(k grad T) = source + controls, with films, fluxes and fixed temperatures.

    Every number goes into a Constant or a Function, so a changed case needs no new compilation.
    """

    def __init__(
        self, space: fem.FunctionSpace, sections: dict[str, Table], layout: Layout
    ) -> None:
        self.space, self.sections, self.layout = space, sections, layout
        self.mesh = space.mesh
        self.cellwise = fem.functionspace(self.mesh, ("DG", 0))
        self.points = space.tabulate_dof_coordinates()
        # Round-off must not push a node at x = 0 out of the domain of sqrt(x).
        self.points[abs(self.points) < 1e-14 * abs(self.points).max(initial=0)] = 0
        self.mistakes: list[str] = []
        goal = sections["goal"]
        self.initial = self._interpolate(goal["initial"], "goal.initial")
        self.target = self._interpolate(goal["target"], "goal.target")
        self.bcs = [
            self._fix(table["temperature"], region, f"{label('boundaries', name)}.temperature")
            for name, table, region in self._tables("boundaries")
            if "temperature" in table
        ]

    def problem(self) -> Problem:
        y, v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        a = self._material("conductivity") * ufl.dot(ufl.grad(y), ufl.grad(v)) * ufl.dx
        source = self._material("source") * v * ufl.dx
        for _, table, region in self._tables("boundaries"):
            film = table.get("film_coefficient", 0.0)
            if film:
                a += region.integral(self._constant(film) * y * v)
            if inflow := table.get("flux", 0.0) + film * table.get("ambient", 0.0):
                source += region.integral(self._constant(inflow) * v)

        # Divided by the size of the region, the observation gives the root mean square.
        goal = self.layout.goal
        with blamed_on("the region of the goal"):
            size = compile_form(goal.integral(self._constant(1.0)))
        weight = self._constant(1 / self.mesh.comm.allreduce(fem.assemble_scalar(size)))
        return Problem(
            a,
            mass=self._material("heat_capacity") * y * v * ufl.dx,
            source=source,
            bcs=self.bcs,
            controls=[_control(*entry, v) for entry in self._tables("controls")],
            initial=self.initial,
            target=self.target,
            observation=goal.integral(weight * y * v),
            radius=self.sections["goal"]["rms_tolerance"],
        )

    def powers(self) -> list[str]:
        """A line for each control, with the watts that its bounds come to on this mesh."""
        unit = ("W/m^2", "W/m", "W")[self.mesh.topology.dim - 1]
        lines = []
        for name, table, region in self._tables("controls"):
            load = assemble_vector(name, region.integral(ufl.TestFunction(self.space)))
            size = self.mesh.comm.allreduce(load.sum())
            least, most = (size * table[end] for end in ("lower", "upper"))
            lines.append(f"{label('controls', name)}: {least:.5g} to {most:.5g} {unit} in all")
        return lines

    def _tables(self, section: str) -> list[tuple[str, Table, Region]]:
        regions = self.layout.regions[section]
        return [(name, self.sections[section][name], region) for name, region in regions.items()]

    def _constant(self, value: float) -> fem.Constant:
        return fem.Constant(self.mesh, np.float64(value))

    def _material(self, key: str) -> fem.Function:
        function = fem.Function(self.cellwise)
        for _, table, region in self._tables("materials"):
            function.x.array[self.cellwise.dofmap.list[region.elements]] = table.get(key, 0.0)
        return function

    def _interpolate(self, formula: Any, where: str, nodes: Any = slice(None)) -> fem.Function:
        function = fem.Function(self.space)
        try:
            with shared_errors(self.mesh.comm):
                function.x.array[nodes] = formula(self.points[nodes].T)
        except InputError as error:
            self.mistakes.append(f"{where}: {error}")
        function.x.scatter_forward()
        return function

    def _fix(self, formula: Any, region: Region, where: str) -> fem.DirichletBC:
        nodes = fem.locate_dofs_topological(self.space, self.mesh.topology.dim - 1, region.elements)
        return fem.dirichletbc(self._interpolate(formula, where, nodes), nodes)


def _control(name: str, table: Table, region: Region, v: ufl.Argument) -> Any:
    options = {"lower": table["lower"], "upper": table["upper"], "name": name}
    if table.get("uniform", True):
        return Actuator(region.integral(v), **options)
    kind = DistributedControl if "dx" in region.kinds else BoundaryControl
    return kind(region.measure, **options)
