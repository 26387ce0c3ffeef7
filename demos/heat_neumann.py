"""Cool a hot spot away through the boundary, as fast as possible.

    ∂y/∂t = 0.03 Δy  in the unit square,    0.03 ∂y/∂n = u  on its boundary,    -5 <= u <= 5.

The temperature must come within 0.1 of zero, in the L² norm. This is the third example of
Bonifacius and Kunisch. Run it alone or under MPI:

    mpirun -n 8 python demos/heat_neumann.py
"""

from mpi4py import MPI

import common
import dolfinx
import numpy as np
import ufl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import timeopt_fenicsx as to


def make_problem(cells: int, comm: MPI.Comm = MPI.COMM_WORLD) -> to.Problem:
    # The model is plain DOLFINx: a mesh, a function space and a bilinear form.
    mesh = common.union_jack(cells, comm)
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    y, v = ufl.TrialFunction(space), ufl.TestFunction(space)

    return to.Problem(
        0.03 * ufl.dot(ufl.grad(y), ufl.grad(v)) * ufl.dx,
        # The heat flux may differ on every boundary edge and in every time step.
        controls=[to.BoundaryControl(ufl.ds, lower=-5, upper=5, name="flux")],
        initial=common.hot_spot,
        target=0.0,
        radius=0.1,
    )


def draw_control(axes: Axes, solution: to.Solution) -> None:
    """The flux over time, with the boundary unrolled anticlockwise from the origin."""
    problem = solution.problem
    # Each rank holds the values of the edges that it owns, in the order of `entities`.
    x, y, _ = dolfinx.mesh.compute_midpoints(problem.mesh, 1, problem.entities("flux")).T
    position = np.concatenate(problem.comm.allgather(np.where(x > y, x + y, 4 - x - y)))
    flux = np.hstack(problem.comm.allgather(solution.controls["flux"]))

    edges = np.linspace(0, 4, position.size + 1)
    colours = axes.pcolormesh(edges, solution.times, flux[:, position.argsort()], cmap="Greys")
    axes.figure.colorbar(colours, ax=axes, shrink=0.8)
    axes.set_xticks(range(5), ["(0, 0)", "(1, 0)", "(1, 1)", "(0, 1)", "(0, 0)"])
    axes.set(title="Optimal flux", xlabel="boundary", ylabel="time")


def main() -> None:
    arguments = common.parse_arguments(__doc__, cells=64, steps=320)
    problem = make_problem(arguments.cells)

    # No starting guess is needed. The answer comes with a bound on each side.
    solution = to.solve(problem, steps=arguments.steps, progress=True)

    figure = Figure(figsize=(12, 4), layout="constrained")
    left, right = figure.subplots(ncols=2, width_ratios=[2, 1])
    draw_control(left, solution)
    common.draw_field(right, solution.final_state, f"State at T = {solution.time:.4f}")
    common.save(figure, arguments.out / "heat_neumann.png")
    common.report(solution)


if __name__ == "__main__":
    main()
