"""Heat a steel billet in a radiating furnace, as fast as a limit on thermal stress allows.

The billet is 160 mm square. Half of its section is modelled, since it is symmetric. A roof zone
heats its top and side, and a weaker hearth zone its bottom. The conductivity falls and the
specific heat rises with the temperature, with a peak where the steel changes its phase.

    python demos/billet.py
"""

from mpi4py import MPI

import common
import dolfinx
import numpy as np
import ufl
from matplotlib.figure import Figure

import timeopt_fenicsx as to

SIDE, SIGMA, KELVIN = 0.16, 5.670374419e-8, 273.15


def make_problem(cells: int, spread: float | None) -> to.NonlinearProblem:
    corners = np.array([[0, 0], [SIDE / 2, SIDE]])
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, corners, [(cells + 1) // 2, cells])
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    y, v = dolfinx.fem.Function(space), ufl.TestFunction(space)  # y is in degrees Celsius
    mesh.topology.create_connectivity(1, 2)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    x = dolfinx.mesh.compute_midpoints(mesh, 1, facets).T
    marks = np.select([np.isclose(x[1], 0), np.isclose(x[0], 0)], [1, 0], 2).astype(np.int32)
    ds = ufl.Measure("ds", mesh, subdomain_data=dolfinx.mesh.meshtags(mesh, 1, facets, marks))

    # The storage is the integral of the specific heat, 470 + 0.15 y and a peak around 730 degrees.
    enthalpy = 7850 * (470 * y + 0.075 * y**2 + 30_000 * ufl.tanh((y - 730) / 40))
    form = (52 - 0.02 * y) * ufl.dot(ufl.grad(y), ufl.grad(v)) * ufl.dx
    controls = []
    for name, tag, emissivity in (("hearth", 1, 0.5), ("roof", 2, 0.8)):
        zone = dolfinx.fem.Constant(mesh, 0.0)
        radiated = emissivity * SIGMA * ((zone + KELVIN) ** 4 - (y + KELVIN) ** 4)
        form -= (radiated + 20 * (zone - y)) * v * ds(tag)
        controls.append(to.Parameter(zone, lower=600, upper=1300, name=name))
    return to.NonlinearProblem(
        form,
        state=y,
        storage=enthalpy * v * ufl.dx,
        controls=controls,
        limits=[to.StateLimit(upper=1180, spread=spread, name="steel")],
        initial=20,
        target=1150,
        band=15,
    )


def main() -> None:
    arguments = common.parse_arguments(__doc__, steps=80, cells=20)
    figure = Figure(figsize=(10, 7), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey="row").T
    for spread, (course, stress) in zip((None, 200.0), panels, strict=True):
        solution = to.solve(make_problem(arguments.cells, spread), steps=arguments.steps)
        title = f"spread of at most {spread:g} K" if spread else "any spread"
        minutes, cap = (
            solution.times / 60,
            next(each for each in solution.limits if not each.is_goal),
        )
        for name, values in solution.controls.items():
            course.stairs(values, minutes, baseline=None, label=name, linewidth=1.5)
        course.fill_between(minutes[1:], cap.lowest, cap.highest, color="0.75", label="steel")
        course.set(title=f"{title}: {solution.time:.0f} s", ylabel="temperature (°C)")
        stress.plot(minutes[1:], cap.highest - cap.lowest, color="0.2")
        stress.set(xlabel="time (min)", ylabel="hottest less coldest (K)")
        if MPI.COMM_WORLD.rank == 0:
            print(f"{title}: {solution.time:.0f} s. {solution.promise_in_words}")
    panels[0, 0].legend(loc="lower right")
    common.save(figure, arguments.out / "billet.png")


if __name__ == "__main__":
    main()
