"""Moves values between a rank's own unknowns and its copies of its neighbours' unknowns."""

from __future__ import annotations

import numpy as np
from dolfinx import fem, la

from ..base.parallel import Array, Team

# Up to this many unknowns, the ranks exchange whole vectors through their `Team`, which does not
# spin on a crowded machine. It bears only on speed.
SMALL = 2000


class Halo:
    """The layout of a space's unknowns.

    An *owned* vector has this rank's unknowns. A *local* one has those, and then the ghosts: the
    unknowns of other ranks that this rank's cells touch.

    Attributes:
        own: The length of an owned vector.
        size: The number of unknowns on all ranks.
        ids: The global number of each entry of a local vector.
        counts: `own` on each rank.
        is_small: Whether it is cheapest to hand every rank the whole of a vector.
    """

    def __init__(self, space: fem.FunctionSpace, team: Team) -> None:
        index_map, block = space.dofmap.index_map, space.dofmap.index_map_bs
        nodes = np.append(np.arange(*index_map.local_range), index_map.ghosts).astype(np.int64)
        self.team = team
        self.own, self.size = block * index_map.size_local, block * index_map.size_global
        self.ids = (block * nodes[:, None] + np.arange(block)).ravel()
        self.counts = np.array(team.comm.allgather(self.own))
        self.is_small = self.size <= SMALL
        self._vector = la.vector(index_map, block)

    def ghosted(self, owned: Array) -> Array:
        """The local vector for an owned one, or for each of its rows. Collective."""
        if self.counts.size == 1:
            return owned
        if self.is_small:
            return self.team.share(owned.T, self.counts)[self.ids].T
        result = np.empty((*owned.shape[:-1], self.ids.size))
        for row in np.ndindex(owned.shape[:-1]):
            self._vector.array[: self.own] = owned[row]
            self._vector.scatter_forward()
            result[row] = self._vector.array
        return result

    def summed(self, local: Array) -> Array:
        """The owned vector that is the sum of all ranks' local ones. Collective."""
        if self.counts.size == 1:
            return local
        if self.is_small:
            whole = np.zeros(self.size)
            whole[self.ids] = local
            return self.team.sum(whole)[self.ids[: self.own]]
        self._vector.array[:] = local
        self._vector.scatter_reverse(la.InsertMode.add)
        return self._vector.array[: self.own].copy()
