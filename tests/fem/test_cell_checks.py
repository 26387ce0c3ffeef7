"""Collapsed, tangled and folded cells, of every shape and order, in spaces of every dimension."""

import numpy as np
import pytest
from generated_meshes import lattice_cells
from scipy.spatial.transform import Rotation

from timeopt_fenicsx.fem.cell_checks import Cells
from timeopt_fenicsx.meshes.raw_mesh import lagrange_element, lagrange_points

DIMS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
every_shape = pytest.mark.parametrize("shape", DIMS)
flat_or_tilted = pytest.mark.parametrize("tilted", [False, True])


def defect(shape, degree, points, cells, tilted=False):
    points = np.array(points, float)
    if tilted:
        points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        points = Rotation.from_rotvec([0.3, 0.5, 0.7]).apply(points)
    return Cells(lagrange_element(shape, degree), points, np.array(cells)).defect()


def mixed(shape, degree):
    return lattice_cells(shape, DIMS[shape], 2, degree, np.random.default_rng(1))


@every_shape
@flat_or_tilted
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_sound_cells_pass_in_any_orientation_and_size(shape, degree, tilted):
    points, cells = mixed(shape, degree)
    bent = points + 0.1 * np.sin(2 * points[:, ::-1])
    foil, needle = (points * np.array(s[: DIMS[shape]]) for s in ([1, 1e-8, 1], [1, 1e-6, 1e-6]))
    for each in (bent, 1e-9 * bent, 1e6 + bent, foil, needle):
        assert defect(shape, degree, each, cells, tilted) is None


@pytest.mark.parametrize("shape", ["interval", "triangle", "quadrilateral"])
def test_branches_are_no_folds(shape):
    assert defect(shape, 2, *lattice_cells(shape, 3, 2, 2, np.random.default_rng(2))) is None


@every_shape
@flat_or_tilted
def test_a_fold_is_found(shape, tilted):
    points, cells = mixed(shape, 1)
    points[points[:, 0] == 2, 0] = 0.5
    assert "a folded cell" in defect(shape, 1, points, cells, tilted)


@every_shape
@flat_or_tilted
@pytest.mark.parametrize("degree", [1, 2])
def test_a_cell_that_is_flat_up_to_round_off_is_found(shape, degree, tilted):
    points, cells = mixed(shape, degree)
    points[:, 0] = np.minimum(points[:, 0], 1 + 1e-15 * points[:, 0])
    assert "a collapsed cell" in defect(shape, degree, points, cells, tilted)


@every_shape
@flat_or_tilted
@pytest.mark.parametrize(("middle", "is_sound"), [(0.26, True), (0.25, True), (0.24, False)])
def test_a_middle_node_may_go_as_far_as_the_quarter_point(shape, tilted, middle, is_sound):
    points = lagrange_points(shape, 2).copy()
    points[(points[:, 0] == 0.5) & (points.sum(axis=1) == 0.5), 0] = middle
    found = defect(shape, 2, points, [range(len(points))], tilted)
    assert found is None if is_sound else "a tangled cell" in found


def test_a_tangle_between_the_nodes_is_found():
    points = lagrange_points("interval", 3)
    assert "tangled" in defect("interval", 3, (points - 0.42) ** 3 - 0.003 * points, [range(4)])


@flat_or_tilted
@pytest.mark.parametrize("corners", [[[1, 1], [0, 1]], [[0, 1], [0.4, 0.4]]], ids=["bow", "dart"])
def test_a_quadrilateral_must_be_convex(corners, tilted):
    points = [[0, 0], [1, 0], *corners]
    assert "tangled" in defect("quadrilateral", 1, points, [range(4)], tilted)


def test_a_wire_may_bend_right_round():
    angles = 1.5 * np.pi * lagrange_points("interval", 4)
    assert defect("interval", 4, np.hstack([np.cos(angles), np.sin(angles)]), [range(5)]) is None


def test_the_cell_that_is_turned_over_is_the_one_named():
    points, cells = [[0], [2], [1], [5]], [[0, 1], [1, 2], [2, 3]]
    assert defect("interval", 1, points, cells).startswith("a folded cell at (1.5):")
