"""Add time-optimal control to a DOLFINx model that exists already.

A laminated panel, clamped to a cold frame on its left, is to be brought to its curing temperature
under two lamps. The first half of this script is an ordinary DOLFINx model, and knows nothing of
control. The second half hands its forms and boundary conditions over as they are.

    python demos/existing_model.py [FOLDER]
    mpirun -n 2 python demos/existing_model.py [FOLDER]

With a folder, it writes the results there.
"""

import sys

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import timeopt_fenicsx as to

# The model: a section of 200 by 20 millimetres, with quadratic elements.
domain = mesh.create_rectangle(
    MPI.COMM_WORLD, [[0, 0], [0.2, 0.02]], [40, 4], mesh.CellType.quadrilateral
)
space = fem.functionspace(domain, ("Lagrange", 2))
temperature, v = ufl.TrialFunction(space), ufl.TestFunction(space)
x = ufl.SpatialCoordinate(domain)

conductivity = ufl.as_matrix([[12.0, 0], [0, 0.9]])  # W/(m K), along and across the fibres
heat_capacity, film, room = 1.6e6, 8.0, 20.0
conduction = ufl.dot(conductivity * ufl.grad(temperature), ufl.grad(v)) * ufl.dx
a = conduction + film * temperature * v * ufl.ds
source = film * room * v * ufl.ds
mass = heat_capacity * temperature * v * ufl.dx

clamped = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
bcs = [fem.dirichletbc(room, clamped, space)]


# The control problem: each lamp shines on the top, and the goal is set away from the frame.
def lamp(name: str, centre: float) -> to.Actuator:
    on_top = ufl.conditional(ufl.FacetNormal(domain)[1] > 0.5, 1, 0)
    spot = ufl.exp(-(((x[0] - centre) / 0.06) ** 2))
    return to.Actuator(on_top * spot * v * ufl.ds, lower=0, upper=1.5e4, name=name)


counted = ufl.conditional(x[0] > 0.08, 1, 0)
area = 0.12 * 0.02
problem = to.Problem(
    a,
    mass=mass,
    source=source,
    bcs=bcs,
    controls=[lamp("inner lamp", 0.08), lamp("outer lamp", 0.18)],
    initial=room,
    target=130.0,
    observation=counted / area * temperature * v * ufl.dx,  # the mean square
    radius=6.0,
)
solution = to.solve(problem, steps=80)

if domain.comm.rank == 0:
    print(f"The panel is within {problem.radius} K of its target after {solution.time:.1f} s.")
    for name, flux in solution.controls.items():
        print(f"The {name} is on for {np.diff(solution.times) @ flux / 1.5e4:.1f} s.")
if len(sys.argv) > 1:
    to.write_results(solution, sys.argv[1], quantity="temperature", time_unit="s")
