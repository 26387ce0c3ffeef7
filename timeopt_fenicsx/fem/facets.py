"""Where a facet lies: on the boundary, between two cells, or on a joint of three or more."""

from __future__ import annotations

from typing import Any

import dolfinx
import numpy as np
from numpy.typing import NDArray

from ..base import compat

ELSEWHERE, BOUNDARY, BETWEEN, JOINT = range(4)


def facet_places(topology: Any) -> NDArray[np.int64]:
    """The place of each facet of this rank, or `ELSEWHERE` if another rank owns it. Collective."""
    dim = topology.dim
    topology.create_connectivity(dim - 1, dim)
    cells = np.diff(topology.connectivity(dim - 1, dim).offsets)
    places = np.where(cells > 2, JOINT, BETWEEN)
    places[compat.exterior_facets(topology)] = BOUNDARY
    places[topology.index_map(dim - 1).size_local :] = ELSEWHERE
    return places


def facet_sides(topology: Any, facets: NDArray[np.int32], count: int) -> NDArray[np.int32]:
    """For each facet, `count` pairs of a cell and the facet's index in it, as one flat array.

    This is how DOLFINx lists the facets of an integral. Cells that this rank owns come first.
    The topology must have the connectivities from facets to cells and back.
    """
    dim = topology.dim
    to_cells, to_facets = topology.connectivity(dim - 1, dim), topology.connectivity(dim, dim - 1)
    owners = np.repeat(np.arange(to_cells.num_nodes), np.diff(to_cells.offsets))
    wanted = np.isin(owners, facets)
    owners, cells = owners[wanted], to_cells.array[wanted]
    cells = cells[np.lexsort((cells, owners))]
    cells = cells[np.searchsorted(owners, facets)[:, None] + np.arange(count)]
    width = dolfinx.cpp.mesh.cell_num_entities(topology.cell_type, dim - 1)
    local = (to_facets.array.reshape(-1, width)[cells] == facets[:, None, None]).argmax(axis=2)
    return np.stack([cells, local], axis=2).astype(np.int32).ravel()
