"""Meshes with their physical groups, from Gmsh and XDMF files."""

from __future__ import annotations

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from numpy.typing import NDArray

from ..base import checks
from ..base.parallel import shared_errors
from ..base.text import canonical, suggest
from ..errors import InputError
from .distribution import Parts, distribute
from .groups import Group, marked
from .msh import read_msh
from .raw_mesh import RawMesh, count_bodies, tidy
from .xdmf import read_xdmf

FilePath = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class TaggedMesh:
    """A distributed mesh and its physical groups. No method communicates.

    A group is given by its name or its number. The measures of one mesh can be mixed in one form,
    also where groups overlap.

    Attributes:
        mesh: The DOLFINx mesh.
        groups: The groups of every dimension, each with its `dim`, `number`, `name` and `size`.
        cell_tags: A marker for every cell: its group's number if it is in just one group.
        facet_tags: The same for every facet that is in a group or on the boundary.
        bodies: The number of pieces that share no node, so that nothing passes between them.
    """

    mesh: dolfinx.mesh.Mesh
    groups: tuple[Group, ...]
    cell_tags: dolfinx.mesh.MeshTags
    facet_tags: dolfinx.mesh.MeshTags
    bodies: int

    def dx(self, group: str | int | None = None) -> ufl.Measure:
        """The measure of a group of cells, or of the whole body."""
        return self.measure("dx", None if group is None else self.cell_group(group).markers)

    def ds(self, group: str | int | None = None) -> ufl.Measure:
        """The measure of a group's facets on the boundary, or of the whole boundary."""
        if group is None:
            return self.measure("ds")
        found = self.facet_group(group)
        if found.inside == found.size:
            raise InputError(f"The group {found} lies inside the body, so it has dS but no ds.")
        return self.measure("ds", found.markers)

    def dS(self, group: str | int) -> ufl.Measure:
        """The measure of a group's facets inside the body."""
        found = self.facet_group(group)
        if not found.inside:
            raise InputError(f"The group {found} lies on the boundary, so it has ds but no dS.")
        return self.measure("dS", found.markers)

    def cells(self, group: str | int) -> NDArray[np.int32]:
        """This rank's cells of a group, ghosts included."""
        return marked(self.cell_tags, self.cell_group(group).markers)

    def facets(self, group: str | int) -> NDArray[np.int32]:
        """This rank's facets of a group, ghosts included."""
        return marked(self.facet_tags, self.facet_group(group).markers)

    def measure(self, kind: str, markers: Collection[int] | None = None) -> ufl.Measure:
        """The measure `"dx"`, `"ds"` or `"dS"` of the elements with these markers, or of all."""
        tags = self.cell_tags if kind == "dx" else self.facet_tags
        measure = ufl.Measure(kind, domain=self.mesh, subdomain_data=tags)
        if markers is None:
            return measure
        return measure(min(markers) if len(markers) == 1 else tuple(sorted(markers)))

    def cell_group(self, key: str | int) -> Group:
        """The group of cells with this name or number."""
        return self.find(key, [self.mesh.topology.dim])[0]

    def facet_group(self, key: str | int) -> Group:
        """The group of facets with this name or number."""
        return self.find(key, [self.mesh.topology.dim - 1])[0]

    def find(self, key: str | int, dims: Sequence[int]) -> list[Group]:
        """The groups with this name or else this number, at most one for each dimension."""
        word = canonical(str(key))
        eligible = [group for group in self.groups if group.dim in dims]
        named = [group for group in eligible if isinstance(key, str) and group.name == word != ""]
        found = named or [group for group in eligible if str(group.number) == word]
        if not found:
            wanted = " or ".join(map(self.kind, dims))
            hint = suggest(word, [group.name for group in eligible if group.name])
            raise InputError(f"The mesh has no group of {wanted} {key!r}.{hint} {self._listing()}")
        if len(found) > len({group.dim for group in found}):
            both = " and ".join(map(str, found))
            raise InputError(f"The groups {both} have the same name. Use a number.")
        for group in found:
            if group.stray:
                raise InputError(
                    f"{group.stray} of the {group.size} elements of the group {group} are not "
                    "facets of any cell. In Gmsh, embed them or join them with BooleanFragments."
                )
        return found

    def kind(self, dim: int) -> str:
        """What the elements of a dimension are to this mesh: cells, facets, edges or points."""
        top = self.mesh.topology.dim
        return {0: "points", 1: "edges", top - 1: "facets", top: "cells"}[dim]

    def _listing(self) -> str:
        kinds: dict[str, list[str]] = {}
        for group in self.groups:
            kinds.setdefault(self.kind(group.dim), []).append(str(group))
        listing = "; ".join(f"{kind} {', '.join(names)}" for kind, names in kinds.items())
        return f"Its groups: {listing}." if kinds else "It has no groups."


def read_mesh(
    path: FilePath,
    *,
    comm: MPI.Comm = MPI.COMM_WORLD,
    scale: float = 1.0,
    tags: FilePath | Sequence[FilePath] = (),
) -> TaggedMesh:
    """Read a mesh on rank 0 and distribute it. Collective.

    Args:
        path: A Gmsh file (MSH 2.2 or 4.1, text or binary) or an XDMF file.
        comm: The ranks that share the mesh.
        scale: The factor on every coordinate: 1e-3 turns millimetres into metres.
        tags: One or more further XDMF files, with tags on the points of the first.

    Raises:
        InputError: On every rank, if a file is missing, damaged or of a kind that is not supported.
    """
    parts, bodies = None, 0
    with shared_errors(comm):
        scale = checks.positive("scale", scale)
        if comm.rank == 0:
            extra = [tags] if isinstance(tags, str | os.PathLike) else tags
            raw = _read(Path(path), [Path(file) for file in extra])
            parts, bodies = Parts.of(raw, scale), count_bodies(raw)
    return TaggedMesh(*distribute(parts, comm), bodies=comm.bcast(bodies))


def _read(path: Path, tag_paths: list[Path]) -> RawMesh:
    if path.suffix.lower() in (".xdmf", ".xmf"):
        return tidy(read_xdmf(path, tag_paths), path)
    if tag_paths:
        raise InputError(f"'tags' is for XDMF meshes. A Gmsh file such as {path} holds its own.")
    return tidy(read_msh(path), path)
