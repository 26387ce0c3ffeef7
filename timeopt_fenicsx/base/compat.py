"""Every difference between the DOLFINx releases that the package supports: 0.9 to 0.11."""

from __future__ import annotations

from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from numpy.typing import NDArray

from .environment import DOLFINX_VERSION as VERSION


def interpolation_points(space: dolfinx.fem.FunctionSpace) -> NDArray[np.float64]:
    """The reference points at which an expression is evaluated to interpolate it in `space`."""
    points = space.element.interpolation_points
    return points() if VERSION < (0, 10) else points


def create_submesh(
    mesh: dolfinx.mesh.Mesh, dim: int, entities: NDArray[np.int32]
) -> tuple[Any, NDArray[np.int32]]:
    """A mesh of some entities of `mesh`, and the entity behind each of its cells, ghosts too."""
    submesh, parents = dolfinx.mesh.create_submesh(mesh, dim, entities)[:2]
    if VERSION >= (0, 10):
        cells = submesh.topology.index_map(dim)
        every_cell = np.arange(cells.size_local + cells.num_ghosts, dtype=np.int32)
        parents = parents.sub_topology_to_topology(every_cell, False)
    return submesh, np.asarray(parents)


def create_mesh(
    comm: MPI.Comm, cells: NDArray[np.int64], points: NDArray[np.float64], element: Any
) -> dolfinx.mesh.Mesh:
    """A distributed mesh with a layer of ghost cells, which integrals over inner facets need."""
    cells_per_facet = () if VERSION < (0, 11) else (2,)
    partitioner = dolfinx.mesh.create_cell_partitioner(
        dolfinx.mesh.GhostMode.shared_facet, *cells_per_facet
    )
    return dolfinx.mesh.create_mesh(comm, cells, x=points, e=element, partitioner=partitioner)


def geometry_nodes(mesh: dolfinx.mesh.Mesh) -> NDArray[np.int32]:
    """For each cell, the indices of its nodes in `mesh.geometry.x`."""
    return mesh.geometry.dofmap if VERSION < (0, 11) else mesh.geometry.dofmaps[0]
