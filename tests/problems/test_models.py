"""Each kind of model against dense matrices, built here with plain DOLFINx, and a conic solver."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from brute_force import Dense
from dolfinx import fem
from dolfinx.mesh import CellType
from models import arguments, diffusion, held_at, tagged

import timeopt_fenicsx as to

SELF = MPI.COMM_SELF
STEPS = 8


def left(x):
    return np.isclose(x[0], 0)


def curved_mesh():
    """Two quadratic triangles whose outer edges bulge."""
    points = [
        [0, 0],
        [1, 0],
        [0, 1],
        [1, 1],
        [0.5, 0.5],
        [0, 0.5],
        [0.5, -0.15],
        [0.5, 1.2],
        [1.1, 0.5],
    ]
    cells = np.array([[0, 1, 2, 4, 5, 6], [1, 3, 2, 7, 4, 8]])
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)))
    return dolfinx.mesh.create_mesh(SELF, cells=cells, x=np.array(points), e=element)


MESHES = {
    "interval": lambda: dolfinx.mesh.create_unit_interval(SELF, 6),
    "triangle": lambda: dolfinx.mesh.create_unit_square(SELF, 4, 4),
    "quadrilateral": lambda: dolfinx.mesh.create_unit_square(SELF, 4, 2, CellType.quadrilateral),
    "tetrahedron": lambda: dolfinx.mesh.create_unit_cube(SELF, 2, 1, 1),
    "hexahedron": lambda: dolfinx.mesh.create_unit_cube(SELF, 2, 2, 1, CellType.hexahedron),
    "curved": curved_mesh,
}


def changes(kind, mesh, space, y, v):
    """How a kind of model differs from plain diffusion with a boundary control."""
    x, a = ufl.SpatialCoordinate(mesh), diffusion(y, v, 0.3)
    half = tagged(mesh, "dx", lambda x: x[0] < 0.51)
    gradients = ufl.dot(ufl.grad(y), ufl.grad(v))
    tensor = ufl.as_matrix([[0.5, 0.2], [0.2, 0.1]])
    return {
        "varying": lambda: {"a": (0.1 + x[0] ** 2) * gradients * ufl.dx},
        "jump": lambda: {"a": 0.3 * gradients * half("everywhere") + 300 * gradients * half},
        "tensor": lambda: {"a": ufl.dot(tensor * ufl.grad(y), ufl.grad(v)) * ufl.dx},
        "mass and source": lambda: {
            "mass": (1 + 3 * x[1]) * y * v * ufl.dx,
            "source": x[0] * v * ufl.dx,
        },
        "robin": lambda: {"a": a + 2 * y * v * ufl.ds, "source": 0.4 * v * ufl.ds},
        "dirichlet": lambda: {"bcs": [held_at(0.3, space, left)]},
        "convection": lambda: {"a": a + 2 * y.dx(0) * v * ufl.dx},
        "unstable": lambda: {"a": a - 2 * y * v * ufl.dx},
        "part observed": lambda: {"observation": y * v * half},
        "boundary observed": lambda: {
            "observation": y * v * tagged(mesh, "ds", left),
            "controls": [
                to.DistributedControl(tagged(mesh, "dx", lambda x: x[0] > 0.49), lower=-9, upper=9)
            ],
        },
        "varying bounds": lambda: {
            "controls": [
                to.DistributedControl(half, lower=lambda x: -1 - 3 * x[1], upper=0),
                to.BoundaryControl(ufl.ds, lower=-0.5 - x[0], upper=x[1]),
            ]
        },
    }[kind]()


def dense_matrix(form):
    return fem.assemble_matrix(fem.form(form)).to_dense()


def dense_columns(problem, name, control, v):
    """A control's columns and bounds, from one assembly for each cell or facet."""
    if isinstance(control, to.Actuator):
        yield fem.assemble_vector(fem.form(control.form)).array, control.lower, control.upper
        return
    mesh, on_facets = problem.mesh, isinstance(control, to.BoundaryControl)
    dim = mesh.topology.dim - on_facets
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    if control.measure.subdomain_data() is not None:
        entities = control.measure.subdomain_data().indices
    else:
        entities = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    assert sorted(problem.entities(name)) == sorted(entities)
    for entity in problem.entities(name):
        one = np.array([entity], dtype=np.int32)
        tags = dolfinx.mesh.meshtags(mesh, dim, one, 1)
        measure = ufl.Measure("ds" if on_facets else "dx", mesh, subdomain_data=tags)(1)
        middle = dolfinx.mesh.compute_midpoints(mesh, dim, one)[0]
        bounds = [
            bound(tuple(middle[:2]) if isinstance(bound, ufl.core.expr.Expr) else middle)
            if callable(bound)
            else bound
            for bound in (control.lower, control.upper)
        ]
        yield fem.assemble_vector(fem.form(v * measure)).array, *bounds


def check(space, given, scheme="euler"):
    y, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    problem = to.Problem(**given)
    solution = to.solve(problem, steps=STEPS, scheme=scheme)

    pairs = zip(problem.names, given["controls"], strict=True)
    columns = [each for name, control in pairs for each in dense_columns(problem, name, control, v)]
    inputs, lower, upper = (np.array(each).T for each in zip(*columns, strict=True))
    product, start, bcs = ufl.inner(y, v) * ufl.dx, fem.Function(space), given.get("bcs", [])
    start.interpolate(given["initial"])
    for bc in bcs:
        bc.set(start.x.array)
    dense = Dense(
        dense_matrix(given["a"]),
        inputs,
        lower,
        upper,
        start.x.array,
        given["target"],
        given["radius"],
        mass=dense_matrix(given.get("mass", product)),
        observation=dense_matrix(given.get("observation", product)),
        source=fem.assemble_vector(fem.form(given["source"])).array if "source" in given else 0.0,
        fixed=[dof for bc in bcs for dof in bc.dof_indices()[0]],
    )
    dense.assert_brackets(solution, STEPS, grading=2 if scheme == "exact" else 1)

    # The control, in the user's units and order, leads to the final state.
    control = np.column_stack(list(solution.controls.values()))
    assert (lower - 1e-12 <= control).all() and (control <= upper + 1e-12).all()
    free, response = dense.final_state(solution.times, scheme)
    assert solution.final_state.x.array == pytest.approx(
        free + response @ control.ravel(), abs=1e-8
    )


def base(y, v):
    return {
        "a": diffusion(y, v, 0.3),
        "controls": [to.BoundaryControl(ufl.ds, lower=-2, upper=1)],
        "initial": lambda x: 1 + x[0] ** 2 - x[1],
        "target": 0.1,
        "radius": 0.15,
    }


@pytest.mark.parametrize(
    ("kind", "scheme"),
    [
        *((kind, "euler") for kind in ("varying", "jump", "tensor", "mass and source", "robin")),
        *((kind, "euler") for kind in ("dirichlet", "convection", "unstable", "varying bounds")),
        *((kind, "euler") for kind in ("part observed", "boundary observed")),
        *((kind, "exact") for kind in ("jump", "dirichlet", "unstable", "mass and source")),
    ],
)
def test_terms(kind, scheme):
    mesh = MESHES["triangle"]()
    space, y, v = arguments(mesh)
    check(space, base(y, v) | changes(kind, mesh, space, y, v), scheme)


@pytest.mark.parametrize(
    ("cell", "degree"),
    [
        ("interval", 4),
        ("triangle", 2),
        ("quadrilateral", 1),
        ("tetrahedron", 2),
        ("hexahedron", 1),
        ("curved", 3),
    ],
)
def test_cells_and_degrees(cell, degree):
    space, y, v = arguments(MESHES[cell](), ("Lagrange", degree))
    check(space, base(y, v))


def test_vector_valued_state():
    space, y, v = arguments(MESHES["interval"](), ("Lagrange", 1, (2,)))
    exchange = (y[0] - y[1]) * (v[0] - v[1]) * ufl.dx
    given = base(y, v) | {
        "a": diffusion(y, v, 0.3) + exchange,
        "controls": [
            to.Actuator(v[0] * ufl.ds, lower=-2, upper=1),
            to.Actuator(v[1] * ufl.dx, lower=-1, upper=1),
        ],
        "initial": lambda x: np.stack([1 + x[0], -x[0]]),
        "bcs": [held_at([0.2, 0.1], space, left)],
    }
    check(space, given)


@pytest.mark.parametrize("scheme", ["euler", "exact"])
@pytest.mark.parametrize(
    ("length", "capacity", "hours", "degrees"), [(1e-3, 1e6, 3600, 50), (1e-7, 1, 1e-9, 1e-6)]
)
def test_units_change_nothing(scheme, length, capacity, hours, degrees):
    def time(length, capacity, hours, degrees):
        mesh = dolfinx.mesh.create_unit_cube(SELF, 3, 2, 2)
        mesh.geometry.x[:] *= length
        _, y, v = arguments(mesh)
        flux = capacity * degrees * length / hours
        problem = to.Problem(
            diffusion(y, v, 0.3 * capacity * length**2 / hours),
            mass=fem.Constant(mesh, float(capacity)) * y * v * ufl.dx,
            controls=[to.BoundaryControl(ufl.ds, lower=-flux, upper=flux)],
            initial=lambda x: degrees * (7 + x[0] / length),
            target=6 * degrees,
            radius=0.1 * degrees * length**1.5,
        )
        return to.solve(problem, steps=STEPS, scheme=scheme).time / hours

    assert time(length, capacity, hours, degrees) == pytest.approx(time(1, 1, 1, 1), rel=1e-6)


def test_a_control_replayed_with_plain_dolfinx_lands_in_the_ball():
    mesh = dolfinx.mesh.create_unit_square(SELF, 8, 8)
    space, y, v = arguments(mesh)
    half, bcs = tagged(mesh, "dx", lambda x: x[0] > 0.49), [held_at(0.2, space, left)]
    given = base(y, v) | {"controls": [to.DistributedControl(half, lower=-4, upper=1)], "bcs": bcs}
    solution = to.solve(to.Problem(**given), steps=20)

    state, control = fem.Function(space), solution.control_function(0)
    state.interpolate(given["initial"])
    bcs[0].set(state.x.array)
    step = fem.Constant(mesh, solution.time / 20)
    left_side = fem.form(y * v * ufl.dx + step * given["a"])
    right_side = fem.form((state + step * control) * v * ufl.dx)
    matrix = fem.assemble_matrix(left_side, bcs=bcs).to_dense()
    for k, (time, stored) in enumerate(list(solution.states())[1:]):
        control.x.array[:] = solution.control_function(k).x.array
        load = fem.assemble_vector(right_side).array
        fem.apply_lifting(load, [left_side], [bcs])
        bcs[0].set(load)
        state.x.array[:] = np.linalg.solve(matrix, load)
        assert time == solution.times[k + 1]
        assert stored.x.array == pytest.approx(state.x.array, abs=1e-12)
    distance = fem.assemble_scalar(fem.form((state - 0.1) ** 2 * ufl.dx)) ** 0.5
    assert 0.15 * (1 - 1e-5) < distance <= 0.15
    assert solution.problem.distance(state) == pytest.approx(distance)


@pytest.mark.parametrize(("conductivity", "wind"), [(0.01, 0.0), (1000.0, 0.0), (0.01, 0.1)])
def test_default_solvers_of_a_mid_sized_solid_agree_with_a_direct_one(conductivity, wind):
    """The stiff case is beyond the incomplete factorisation that is tried first."""
    mesh = dolfinx.mesh.create_unit_cube(SELF, 80, 7, 7)
    _, y, v = arguments(mesh)
    heater = to.Actuator(ufl.SpatialCoordinate(mesh)[0] * v * ufl.dx, lower=0, upper=1)
    a = diffusion(y, v, conductivity) + fem.Constant(mesh, wind) * y.dx(0) * v * ufl.dx
    problem = to.Problem(a, controls=[heater], initial=0.0, target=1.0, radius=0.7)
    direct = to.solve(problem, steps=4, petsc_options={"pc_type": "lu"})
    assert to.solve(problem, steps=4).time == pytest.approx(direct.time, rel=1e-6)


def test_ufl_expressions_that_are_only_numbers():
    mesh = MESHES["interval"]()
    _, y, v = arguments(mesh)
    zero = 0 * ufl.SpatialCoordinate(mesh)[0]

    def time(target, upper):
        controls = [to.BoundaryControl(ufl.ds, lower=-2, upper=upper)]
        given = base(y, v) | {"controls": controls, "target": target}
        return to.solve(to.Problem(**given), steps=STEPS).time

    assert time(zero, ufl.as_ufl(0.3)) == time(0.0, 0.3)
    assert time(ufl.as_ufl(0.3), zero) == time(0.3, 0.0)
