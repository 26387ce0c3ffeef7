"""Turn a hot spot into a cold pyramid with a sink in the middle, as fast as possible.

    ∂y/∂t = 0.03 Δy + u  in the unit square,    y = 0  on its boundary,

with -5 <= u <= 0 on the square (0.25, 0.75)² and no control elsewhere. The temperature must come
within 0.1 of the target, in the L² norm. This is the second example of Bonifacius and Kunisch.
"""

from mpi4py import MPI

import common
import dolfinx
import numpy as np
import ufl
from matplotlib.figure import Figure

import timeopt_fenicsx as to


def make_problem(cells: int, comm: MPI.Comm = MPI.COMM_WORLD, slope: float = 4.0) -> to.Problem:
    """The paper's table belongs to a pyramid of slope 4, though its text says 2."""
    mesh = common.union_jack(cells, comm)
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

    return to.Problem(
        0.03 * ufl.dot(ufl.grad(y), ufl.grad(v)) * dx,
        controls=[to.DistributedControl(dx(1), lower=-5, upper=0, name="sink")],
        bcs=[cold],
        initial=common.hot_spot,
        target=lambda x: -slope * np.minimum(x[:2], 1 - x[:2]).min(axis=0),
        radius=0.1,
    )


def main() -> None:
    arguments = common.parse_arguments(__doc__, cells=64, steps=640)
    solution = to.solve(make_problem(arguments.cells), steps=arguments.steps, progress=True)

    figure = Figure(figsize=(14, 3.4), layout="constrained")
    *snapshots, last = figure.subplots(ncols=4)
    for axes, share in zip(snapshots, (0.5, 0.9, 1.0), strict=True):
        step = round(share * (arguments.steps - 1))
        title = f"Sink at t = {solution.times[step]:.3f}"
        common.draw_field(axes, solution.control_function(step, "sink"), title)
    common.draw_field(last, solution.final_state, f"State at T = {solution.time:.4f}")
    common.save(figure, arguments.out / "heat_distributed.png")
    common.report(solution)


if __name__ == "__main__":
    main()
