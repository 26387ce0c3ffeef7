"""Intervals, rectangles and bricks."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest

from timeopt_fenicsx import InputError
from timeopt_fenicsx.meshes.box import box_mesh


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_each_side_is_a_group(dim):
    sizes, cells = [0.1, 2.0, 3.0][:dim], [4, 1, 3][:dim]
    part = box_mesh(sizes, cells, MPI.COMM_SELF)
    assert part.mesh.geometry.dim == dim
    assert part.mesh.topology.index_map(dim).size_global == np.prod(cells)
    assert [group.name for group in part.groups] == ["x0", "x1", "y0", "y1", "z0", "z1"][: 2 * dim]
    for group in part.groups:
        axis, end = divmod(group.number - 1, 2)
        middles = dolfinx.mesh.compute_midpoints(part.mesh, dim - 1, part.facets(group.name))
        assert len(middles) == group.size == np.prod(cells) / cells[axis]
        assert middles[:, axis] == pytest.approx(end * sizes[axis])
    volume = dolfinx.fem.assemble_scalar(dolfinx.fem.form(1 * part.dx()))
    assert volume == pytest.approx(np.prod(sizes))


@pytest.mark.parametrize(
    ("sizes", "cells", "message"),
    [
        (1.0, [2], "list of 1 to 3"),
        ([1] * 4, [2] * 4, "list of 1 to 3"),
        ([1, 1], [2], "for every axis"),
        ([0], [2], "positive"),
        ([1], [2.5], "whole number"),
        ([1] * 3, [10**4] * 3, "limit"),
    ],
)
def test_a_wrong_box_is_refused(sizes, cells, message):
    with pytest.raises(InputError, match=message):
        box_mesh(sizes, cells, MPI.COMM_SELF)
