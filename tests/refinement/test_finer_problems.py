"""A finer problem must be the one that a user would have written on the finer space."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import nonlinear_cases
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import CellType

import timeopt_fenicsx as to
from timeopt_fenicsx.problems import discretisation_of
from timeopt_fenicsx.refinement import Level, Nesting, NotRefinableError, family_of

COMM = MPI.COMM_WORLD


def box(cell, n):
    if cell == "interval":
        return dolfinx.mesh.create_unit_interval(COMM, n)
    if cell in ("triangle", "quadrilateral"):
        return dolfinx.mesh.create_unit_square(COMM, n, n, CellType[cell])
    return dolfinx.mesh.create_unit_cube(COMM, n, n, n, CellType[cell])


def tagged(mesh, dim, marker):
    return dolfinx.mesh.meshtags(mesh, dim, dolfinx.mesh.locate_entities(mesh, dim, marker), 1)


def total(form):
    return COMM.allreduce(fem.assemble_scalar(fem.form(form)))


def heated(mesh, degree, metadata=None):
    """Tags of both kinds, a Function, a Constant, coordinates, a condition and a limit."""
    space, top = fem.functionspace(mesh, ("Lagrange", degree)), mesh.topology.dim
    y, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(mesh)
    dx = ufl.Measure("dx", mesh, subdomain_data=tagged(mesh, top, lambda x: x[0] > 0.49))
    ds = ufl.Measure("ds", mesh, subdomain_data=tagged(mesh, top - 1, lambda x: x[0] > 0.99))
    k = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
    k.interpolate(lambda x: 1 + x[0])
    wall = fem.Function(space)
    wall.interpolate(lambda x: 0.1 + 0.2 * x[1])
    nodes = fem.locate_dofs_geometrical(space, lambda x: x[0] < 1e-9)
    return to.Problem(
        k * ufl.dot(ufl.grad(y), ufl.grad(v)) * dx + fem.Constant(mesh, 2.0) * y * v * ds(1),
        mass=y * v * dx(metadata=metadata),
        controls=[to.Actuator(x[0] * v * dx(1), lower=0, upper=30)],
        limits=[to.StateLimit(ds(1), upper=1.2)],
        bcs=[fem.dirichletbc(wall, nodes)],
        initial=lambda x: 0.3 * np.cos(x[0]),
        target=2 * x[0],
        radius=0.45,
    )


def response(problem):
    run = to.simulate(problem, [0, 0.1, 0.2], dict.fromkeys(problem.names, 1.0))
    return [discretisation_of(problem).system.size, run.distance, *(r.worst for r in run.limits)]


@pytest.mark.parametrize(
    ("cell", "level"),
    [
        ("interval", Level(2, 2)),
        ("triangle", Level(2, 0)),
        ("quadrilateral", Level(1, 1)),
        pytest.param("hexahedron", Level(0, 1), marks=pytest.mark.slow),
        pytest.param("tetrahedron", Level(2, 0), marks=pytest.mark.slow),
    ],
)
def test_a_finer_problem_is_the_one_written_by_hand(cell, level):
    finer = family_of(heated(box(cell, 4), 1)).at(level)
    by_hand = heated(box(cell, 4 * 2**level.splits), 1 + level.degrees)
    assert response(finer) == pytest.approx(response(by_hand), rel=1e-8)


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_a_split_mesh_is_whole_and_keeps_its_tags(cell):
    mesh = box(cell, 2)
    top, nesting = mesh.topology.dim, Nesting.of(mesh, 2)
    fine, x = nesting.fine, ufl.SpatialCoordinate(nesting.fine)
    cells = nesting.tags(tagged(mesh, top, lambda x: x[0] > 0.49))
    facets = nesting.tags(tagged(mesh, top - 1, lambda x: abs(x[0] - 0.5) < 0.01))
    assert fine.topology.index_map(0).size_global == 9**top
    assert total(1 * ufl.ds(fine)) == pytest.approx(2 * top)
    assert total(x[0] * ufl.dx(1, subdomain_data=cells)) == pytest.approx(3 / 8)
    assert total(x[0]("+") * ufl.dS(1, subdomain_data=facets)) == pytest.approx(1 / 2)


def test_a_curved_cell_keeps_its_shape():
    points = np.array([[0, 0], [1, 0], [0, 1], [0.7, 0.7], [0, 0.5], [0.5, 0]], dtype=float)
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)))
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells=[np.arange(6)], x=points, e=element)
    area = fem.assemble_scalar(fem.form(1 * ufl.dx(Nesting.of(mesh, 1).fine)))
    assert area == pytest.approx(1 / 2 + 2 / 3 * 0.4)


@pytest.mark.parametrize(
    "metadata", [{"quadrature_rule": "vertex", "quadrature_degree": 1}, {"quadrature_degree": 2}]
)
def test_a_rule_of_quadrature_follows_the_degree(metadata):
    finer = family_of(heated(box("interval", 4), 1, metadata)).at(Level(2, 0))
    assert response(finer) == pytest.approx(response(heated(box("interval", 4), 3)), rel=1e-8)


def coupled(mesh, degree, is_mixed):
    """Two fields, of which only the second has a Dirichlet condition."""
    scalar = basix.ufl.element("Lagrange", "interval", degree)
    element = basix.ufl.blocked_element(scalar, shape=(2,))
    if is_mixed:
        higher = basix.ufl.element("Lagrange", "interval", degree + 1)
        element = basix.ufl.mixed_element([scalar, higher])
    space = fem.functionspace(mesh, element)
    y, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    end = dolfinx.mesh.locate_entities_boundary(mesh, 0, lambda x: x[0] < 1e-9)
    nodes = fem.locate_dofs_topological(space.sub(1), 0, end)
    initial = fem.Function(space)
    initial.sub(0).interpolate(lambda x: x[0])
    return to.Problem(
        (ufl.inner(ufl.grad(y), ufl.grad(v)) + (y[0] - y[1]) * (v[0] - v[1])) * ufl.dx,
        controls=[to.Actuator(v[0] * ufl.dx, lower=-1, upper=1)],
        bcs=[fem.dirichletbc(0.5, nodes, space.sub(1))],
        initial=initial,
        target=fem.Function(space),
        radius=0.1,
    )


@pytest.mark.parametrize("is_mixed", [False, True])
def test_each_component_is_refined_with_its_own_conditions(is_mixed):
    finer = family_of(coupled(box("interval", 4), 1, is_mixed)).at(Level(1, 1))
    by_hand = coupled(box("interval", 8), 2, is_mixed)
    assert response(finer) == pytest.approx(response(by_hand), rel=1e-8)


def held(mesh, degree, marker):
    space = fem.functionspace(mesh, ("Lagrange", degree))
    y, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    return to.Problem(
        ufl.dot(ufl.grad(y), ufl.grad(v)) * ufl.dx,
        controls=[to.Actuator(v * ufl.dx, lower=0, upper=1)],
        bcs=[fem.dirichletbc(0.0, fem.locate_dofs_geometrical(space, marker), space)],
        initial=0,
        target=1,
        radius=0.1,
    )


@pytest.mark.parametrize(
    "marker",
    [
        lambda x: abs(x[:2] - 0.5).max(axis=0) > 0.499,  # edges across the corners stay free
        lambda x: abs(x[0] - 0.5) < 1e-9,
        lambda x: x[0] < 0.251,
    ],
    ids=["boundary", "inner line", "cells"],
)
def test_a_condition_holds_where_it_was_meant(marker):
    finer = family_of(held(box("triangle", 4), 1, marker)).at(Level(2, 0))
    assert response(finer) == pytest.approx(response(held(box("triangle", 4), 3, marker)))


def test_a_condition_at_one_point_is_refused():
    problem = held(box("triangle", 4), 1, lambda x: x[0] + x[1] < 1e-9)
    with pytest.raises(NotRefinableError, match="no whole facet"):
        family_of(problem).at(Level(1, 0))


@pytest.mark.slow
def test_a_nonlinear_problem_keeps_its_time_its_parameter_and_its_moving_values():
    finer = family_of(nonlinear_cases.plate(cells=3)).at(Level(0, 1))
    by_hand = nonlinear_cases.plate(cells=6)
    assert response(finer) == pytest.approx(response(by_hand), rel=1e-6)
