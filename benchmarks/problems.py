"""The benchmark problems: the paper's three, and some with heaters or in 3D."""

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

import timeopt_fenicsx as to
from timeopt_fenicsx import examples


def _heat_equation(mesh: dolfinx.mesh.Mesh) -> tuple[ufl.Form, ufl.Argument]:
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    y, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    return 0.03 * ufl.dot(ufl.grad(y), ufl.grad(v)) * ufl.dx, v


def _heated(mesh: dolfinx.mesh.Mesh, heaters: int) -> to.Problem:
    """A body that loses heat at its surface is warmed by heaters on a spiral inside it."""
    a, v = _heat_equation(mesh)
    a += 0.01 * ufl.TrialFunction(v.ufl_function_space()) * v * ufl.ds
    controls = []
    for i in range(heaters):
        angle, share = 2.4 * i, (i + 0.5) / heaters
        centre = 0.5 + 0.4 * np.array(
            [share**0.5 * np.cos(angle), share**0.5 * np.sin(angle), 1 - 2 * share]
        )
        offset = ufl.SpatialCoordinate(mesh) - dolfinx.fem.Constant(
            mesh, centre[: mesh.geometry.dim]
        )
        load = ufl.exp(-20 * ufl.dot(offset, offset)) * v * ufl.dx(degree=2)
        controls.append(to.Actuator(load, lower=0, upper=20 / heaters))
    return to.Problem(a, controls=controls, initial=0.0, target=1.0, radius=0.25)


def plate(heaters: int) -> to.Problem:
    """A square of 4225 nodes with some heaters."""
    return _heated(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 64, 64), heaters)


def block(cells: int) -> to.Problem:
    """A cube of tetrahedra with four heaters."""
    return _heated(dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, cells, cells, cells), 4)


def cube(cells: int) -> to.Problem:
    """The Neumann example on a cube of tetrahedra, with a control on every boundary facet."""
    a, _ = _heat_equation(dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, cells, cells, cells))
    return to.Problem(
        a,
        controls=[to.BoundaryControl(ufl.ds, lower=-5, upper=5)],
        initial=lambda x: examples.hot_spot(x) * np.sin(np.pi * x[2]),
        target=0.0,
        radius=0.1,
    )


# Each takes one whole number: the cells a side, or the heaters of the plate.
PROBLEMS = {
    "pendulum": lambda _: examples.pendulum(),
    "distributed": examples.heat_distributed,
    "neumann": examples.heat_neumann,
    "plate": plate,
    "block": block,
    "cube": cube,
}
