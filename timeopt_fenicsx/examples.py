"""The three problems of Bonifacius and Kunisch, which the demos solve and the benchmarks time.

Each is stated as you would state your own, so copy the one that is nearest to it.
"""

from __future__ import annotations

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from .model.controls import BoundaryControl, DistributedControl
from .problems.matrix_problem import MatrixProblem
from .problems.problem import Problem

# The final time from which the paper starts Newton's method. `solve` needs none.
STARTS = {"pendulum": 0.6 * 11 * np.pi / 6, "distributed": 0.8, "neumann": 0.6}


def pendulum() -> MatrixProblem:
    """Bring `x'' + x = u` to rest, with `-1 <= u <= 1`."""
    # The start lies on a circle around (1, 0). The paper's text says (1, -3), its table does not.
    angle = np.pi / 3 - np.arcsin(1 / np.sqrt(17))
    start = np.array([1, 0]) - np.sqrt(17) * np.array([np.cos(angle), np.sin(angle)])

    # With y = (x, x'), the equation reads y' + A y = B u.
    return MatrixProblem(
        A=[[0, -1], [1, 0]], B=[0, 1], lower=-1, upper=1, initial=start, target=0, radius=1e-6
    )


def heat_neumann(cells: int, comm: MPI.Comm = MPI.COMM_WORLD) -> Problem:
    """Cool a hot spot away by a heat flux through the boundary of the unit square."""
    # The model is plain DOLFINx: a mesh, a function space and a bilinear form.
    mesh = union_jack(cells, comm)
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    y, v = ufl.TrialFunction(space), ufl.TestFunction(space)

    return Problem(
        0.03 * ufl.dot(ufl.grad(y), ufl.grad(v)) * ufl.dx,
        # The heat flux may differ on every boundary edge and in every time step.
        controls=[BoundaryControl(ufl.ds, lower=-5, upper=5, name="flux")],
        initial=hot_spot,
        target=0.0,
        radius=0.1,
    )


def heat_distributed(cells: int, comm: MPI.Comm = MPI.COMM_WORLD, slope: float = 4.0) -> Problem:
    """Turn a hot spot into a cold pyramid, by a sink in the middle of the unit square.

    The paper's table belongs to a pyramid of slope 4, though its text says 2.
    """
    mesh = union_jack(cells, comm)
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    y, v = ufl.TrialFunction(space), ufl.TestFunction(space)

    # A measure says where the control acts.
    middle = dolfinx.mesh.locate_entities(
        mesh, 2, lambda x: abs(x[:2] - 0.5).max(axis=0) < 0.25 + 1e-9
    )
    dx = ufl.Measure("dx", mesh, subdomain_data=dolfinx.mesh.meshtags(mesh, 2, middle, 1))

    # Boundary conditions are DOLFINx's own.
    mesh.topology.create_connectivity(1, 2)
    boundary = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    cold = dolfinx.fem.dirichletbc(
        0.0, dolfinx.fem.locate_dofs_topological(space, 1, boundary), space
    )

    return Problem(
        0.03 * ufl.dot(ufl.grad(y), ufl.grad(v)) * dx,
        controls=[DistributedControl(dx(1), lower=-5, upper=0, name="sink")],
        bcs=[cold],
        initial=hot_spot,
        target=lambda x: -slope * np.minimum(x[:2], 1 - x[:2]).min(axis=0),
        radius=0.1,
    )


def union_jack(cells: int, comm: MPI.Comm = MPI.COMM_WORLD) -> dolfinx.mesh.Mesh:
    """The unit square in cells x cells squares, each cut along the diagonal towards the centre."""
    ticks = np.linspace(0, 1, cells + 1)
    points = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    row, column = np.divmod(np.arange(cells**2), cells)
    corners = (row * (cells + 1) + column)[:, None] + [0, 1, cells + 2, cells + 1]  # anticlockwise
    rising = (2 * row < cells) == (2 * column < cells)
    triangles = np.where(
        rising[:, None], corners[:, [0, 1, 2, 0, 2, 3]], corners[:, [0, 1, 3, 1, 2, 3]]
    )
    triangles = triangles.reshape(-1, 3)
    if comm.rank > 0:  # DOLFINx distributes what rank 0 passes
        points, triangles = points[:0], triangles[:0]
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    return dolfinx.mesh.create_mesh(comm, cells=triangles, x=points, e=element)


def hot_spot(x: np.ndarray) -> np.ndarray:
    """The initial state of both heat examples."""
    return 4 * np.sin(np.pi * x[0] ** 2) * np.sin(np.pi * x[1]) ** 3
