"""A case file as a problem of heat conduction."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix.ufl
from dolfinx import fem

from ..base.parallel import Team, on_root
from ..base.text import locate
from ..errors import InputError
from ..meshes.box import box_mesh
from ..meshes.mesh import TaggedMesh, read_mesh
from ..meshes.survey import outline
from ..model.limits import Probe, rate_name
from ..problems.problem import Problem
from ..refinement import Nesting, restate_with
from .case_controls import read_controls, watt
from .case_file import label, read_case_file
from .case_goal import read_goal, read_limits, read_probes
from .case_keys import Table
from .heat import read_equation
from .regions import Layout
from .setting import Setting
from .toml import report

DEFAULT_STEPS = 100


@dataclass(frozen=True)
class Case:
    """What a case file states.

    Attributes:
        problem: The problem.
        options: The arguments of `solve` that the file asks for.
        overview: Lines by which the user can check the case.
        probes: The points whose temperatures the results list.
        sources: For each limit and each rate of a control, by its name in the results, the table
            that states it and the unit of what it bounds.
    """

    problem: Problem
    options: dict[str, Any]
    overview: list[str]
    probes: list[Probe]
    sources: dict[str, tuple[str, str]]


def load_case(path: Path, comm: MPI.Comm) -> Case:
    """Read a case file and its mesh. Collective.

    Raises:
        InputError: On every rank, with a list of all the mistakes that were found.
    """
    sections, mistakes = on_root(comm, lambda: read_case_file(path))
    options = dict(sections["solver"])
    if "accuracy" not in options:
        options.setdefault("steps", DEFAULT_STEPS)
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

    def restate(nesting: Nesting, degrees: int) -> Problem:
        tags = {name: nesting.tags(getattr(part, name)) for name in ("cell_tags", "facet_tags")}
        finer = replace(part, mesh=nesting.fine, **tags)
        layout = Layout(finer, sections, mistakes=[])  # its groups are those that have passed
        return _read(path, finer, layout, sections, degree + degrees, options).problem

    case = _read(path, part, layout, sections, degree, options)
    restate_with(case.problem, restate)
    return case


def _read(
    path: Path,
    part: TaggedMesh,
    layout: Layout,
    sections: dict[str, Table],
    degree: int,
    options: dict[str, Any],
) -> Case:
    """The case on one mesh, with elements of one degree."""
    setting = Setting(fem.functionspace(part.mesh, ("Lagrange", degree)), sections, layout)
    equation, controls = read_equation(setting), read_controls(setting)
    probes = read_probes(setting)
    goal, limits = read_goal(setting, probes), read_limits(setting, probes, controls)
    if setting.mistakes:
        raise report(path, setting.mistakes)
    try:
        described = [each.control for each in controls.values()]
        problem = Problem(**equation, **goal, controls=described, limits=limits)
    except InputError as error:
        text = str(error)
        raise report(path, [f"{text[:1].upper()}{text[1:].rstrip('.')}."]) from error
    overview = [*outline(part, " m"), *(each.overview for each in controls.values())]
    sources = {
        rate_name(name): (label("controls", name), each.unit) for name, each in controls.items()
    }
    for name, table in sections["limits"].items():
        sources[name] = label("limits", name), watt(setting) if "power" in table else "degree"
    return Case(problem, options, overview, list(probes.values()), sources)


def _read_part(table: Table, folder: Path, comm: MPI.Comm) -> TaggedMesh | None:
    """The mesh, or `None` if the keys that describe it have mistakes."""
    scale = table.get("scale") or 1.0
    if table.get("file") is not None:
        tags = [locate(name, folder) for name in table.get("tags") or []]
        return read_mesh(locate(table["file"], folder), comm=comm, scale=scale, tags=tags)
    sizes, cells = table.get("box"), table.get("cells")
    if sizes and cells and len(sizes) == len(cells):
        return box_mesh([scale * size for size in sizes], cells, comm)
    return None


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
            f"memory on a rank, which has {available / 1e9:.3g} GB. Use "
            f"{'a lower degree, ' if degree > 1 else ''}a coarser mesh or more machines."
        )
