"""The function space of a case, with the means to put its numbers and formulas on it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from ..base.parallel import shared_errors
from ..errors import InputError
from ..fem.assembly import assemble_vector
from .case_keys import Table
from .expressions import Expression
from .regions import Layout, Region


class Setting:
    """What every part of a case is read against. All methods are collective.

    Every number goes into a Constant or a Function, so a changed case needs no new compilation.

    Attributes:
        space: The space of the temperature.
        sections: The tables of the case file.
        layout: Their regions.
        mistakes: What has been found wrong so far.
    """

    def __init__(
        self, space: fem.FunctionSpace, sections: dict[str, Table], layout: Layout
    ) -> None:
        self.space, self.sections, self.layout = space, sections, layout
        self.mesh = space.mesh
        self.mistakes: list[str] = []
        self._points = space.tabulate_dof_coordinates()
        # Round-off must not push a node at x = 0 out of the domain of sqrt(x).
        self._points[abs(self._points) < 1e-14 * abs(self._points).max(initial=0)] = 0

    @contextmanager
    def listed(self, where: str) -> Iterator[None]:
        """Add an `InputError` of the block to `mistakes`. All ranks must raise it, or none."""
        try:
            yield
        except InputError as error:
            self.mistakes.append(f"{where}: {error}")

    def tables(self, section: str) -> list[tuple[str, Table, Region]]:
        """The name, the keys and the region of each table of a section that has a region."""
        regions = self.layout.regions[section]
        return [(name, self.sections[section][name], region) for name, region in regions.items()]

    def constant(self, value: float) -> fem.Constant:
        return fem.Constant(self.mesh, np.float64(value))

    def nodes(self, region: Region) -> NDArray[np.int32]:
        """The nodes of a region that this rank has."""
        dim = self.mesh.topology.dim - ("dx" not in region.kinds)
        self.mesh.topology.create_connectivity(dim, self.mesh.topology.dim)
        return fem.locate_dofs_topological(self.space, dim, region.elements)

    def field(self, formula: Expression, where: str, region: Region | None = None) -> fem.Function:
        """A formula at the nodes of a region, or at all. `where` is its key, for a mistake."""
        function = fem.Function(self.space)
        nodes = slice(None) if region is None else self.nodes(region)
        with self.listed(where), shared_errors(self.mesh.comm):
            function.x.array[nodes] = formula(self._points[nodes].T)
        function.x.scatter_forward()
        return function

    def size(self, where: str, region: Region) -> float:
        """The volume or the area of a region, which must have some."""
        form = region.integral(ufl.TestFunction(self.space))
        if (size := self.mesh.comm.allreduce(assemble_vector(where, form).sum())) <= 0:
            raise InputError("The region lies on the axis, so it has no area.")
        return size
