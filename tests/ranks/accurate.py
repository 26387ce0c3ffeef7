"""Refines problems in every way, with a checkpoint, and prints the times and the solves."""

import json
import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx
import ufl
from dolfinx import fem

import timeopt_fenicsx as to


def plate(comm, is_uniform):
    """Tags, a Function on the cells and a cold side. A flux on each facet needs splits."""
    mesh = dolfinx.mesh.create_unit_square(comm, 4, 4)
    space = fem.functionspace(mesh, ("Lagrange", 1))
    y, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    facets = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] > 0.99)
    ds = ufl.ds(domain=mesh, subdomain_data=dolfinx.mesh.meshtags(mesh, 1, facets, 1))
    k = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    k.interpolate(lambda x: 1.0 + (x[1] > 0.5))
    cold = fem.locate_dofs_geometrical(space, lambda x: x[0] < 0.01)
    bounds = {"lower": 0, "upper": 3}
    return to.Problem(
        k * ufl.dot(ufl.grad(y), ufl.grad(v)) * ufl.dx,
        controls=[
            to.Actuator(v * ds(1), **bounds) if is_uniform else to.BoundaryControl(ds(1), **bounds)
        ],
        bcs=[fem.dirichletbc(0.0, cold, space)],
        initial=0,
        target=lambda x: x[0],
        radius=0.15,
    )


def results(comm, folder):
    found = {}
    for name, accuracy in (("facets", 3e-3), ("uniform", 1e-4)):
        problem, path = plate(comm, name == "uniform"), folder / f"{name}.npz"
        solution = to.solve(problem, accuracy=accuracy, checkpoint=path)
        found |= {name: solution.time, f"{name} for the PDE": solution.estimate.time}
    return found


if __name__ == "__main__":
    found = results(MPI.COMM_WORLD, Path(sys.argv[1]))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
