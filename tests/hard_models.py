"""Problems that strain the linear solver or the arithmetic."""

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from models import arguments, diffusion

import timeopt_fenicsx as to

SELF = MPI.COMM_SELF
COPPER = 3.45e6  # heat capacity


def rod(comm=SELF, wind=0.0):
    """A coarse rod with one heater, for runs that take many iterations of a poor solver."""
    mesh = dolfinx.mesh.create_unit_interval(comm, 12)
    _, y, v = arguments(mesh)
    a = diffusion(y, v, 0.3) + fem.Constant(mesh, wind) * y.dx(0) * v * ufl.dx
    heater = to.Actuator(ufl.SpatialCoordinate(mesh)[0] * v * ufl.dx, lower=0, upper=2)
    return to.Problem(a, controls=[heater], initial=0.0, target=1.0, radius=0.4)


def foil(comm=SELF, size=(0.01, 1e-6), time=60, start=0.0, degree=1, loss=0.0):
    """A copper foil that is heated evenly. Without a `loss` rate, it arrives after `time`."""
    mesh = dolfinx.mesh.create_rectangle(comm, [[0, 0], size], [20, 4])
    _, y, v = arguments(mesh, ("Lagrange", degree))
    capacity, mean, rate = (fem.Constant(mesh, each) for each in (COPPER, 1 / np.prod(size), loss))
    return to.Problem(
        diffusion(y, v, 400.0) + rate * capacity * y * v * ufl.dx,
        mass=capacity * y * v * ufl.dx,
        observation=mean * y * v * ufl.dx,
        controls=[to.Actuator(v * ufl.dx, lower=0, upper=COPPER * 59 / time)],
        initial=start,
        target=start + 60,
        radius=1,
    )


def slab(cells=100, ambient=20.0, on_facets=False):
    """An aluminium slab that is heated at one face, and loses a little heat at both."""
    mesh = dolfinx.mesh.create_interval(SELF, cells, [0, 0.1])
    _, y, v = arguments(mesh)
    upper = 2e3 * ufl.conditional(ufl.SpatialCoordinate(mesh)[0] < 0.05, 1, 0)
    return to.Problem(
        diffusion(y, v, 200.0) + 10 * y * v * ufl.ds,
        source=10 * fem.Constant(mesh, ambient) * v * ufl.ds,
        mass=2.4e6 * y * v * ufl.dx,
        observation=10 * y * v * ufl.dx,
        controls=[
            to.BoundaryControl(ufl.ds, lower=0, upper=upper)
            if on_facets
            else to.Actuator(upper * v * ufl.ds, lower=0, upper=1)
        ],
        initial=ambient,
        target=ambient + 60,
        radius=1.0,
    )
