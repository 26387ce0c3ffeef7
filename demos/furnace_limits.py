"""Heat a steel slab in a furnace as fast as possible, under one more limit at a time.

The slab is 200 mm thick and heated from both sides, so half of it is modelled. It must reach 1000
degrees, to within 10 at every node. The control is the temperature of the furnace.

    python demos/furnace_limits.py
"""

from mpi4py import MPI

import common
import dolfinx
import numpy as np
import ufl
from matplotlib.figure import Figure

import timeopt_fenicsx as to


def make_problem(limits: list[to.StateLimit], ramp: float | None, hold: float) -> to.Problem:
    mesh = dolfinx.mesh.create_interval(MPI.COMM_WORLD, 40, [0, 0.1])
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    y, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    right = dolfinx.mesh.locate_entities_boundary(mesh, 0, lambda x: np.isclose(x[0], 0.1))
    face = ufl.Measure("ds", mesh, subdomain_data=dolfinx.mesh.meshtags(mesh, 0, right, 1))(1)

    conductivity, heat_capacity, film = 30.0, 4.7e6, 250.0
    furnace = to.Actuator(
        film * v * face, lower=20, upper=1300, rate=ramp, start=20, name="furnace"
    )
    return to.Problem(
        conductivity * ufl.dot(ufl.grad(y), ufl.grad(v)) * ufl.dx + film * y * v * face,
        mass=heat_capacity * y * v * ufl.dx,
        controls=[furnace],
        limits=limits,
        initial=20,
        target=1000,
        band=10,
        hold=hold,
    )


def main() -> None:
    arguments = common.parse_arguments(__doc__, steps=100)
    cap = to.StateLimit(upper=1020, name="scale on the surface")
    stress = to.StateLimit(spread=150, name="thermal stress")
    jobs = {
        "no limit": make_problem([], None, 0),
        "never above 1020": make_problem([cap], None, 0),
        "and a spread of at most 150": make_problem([cap, stress], None, 0),
        "and a ramp of 0.5 K/s, and a hold": make_problem([cap, stress], 0.5, 1200),
    }

    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    for title, problem in jobs.items():
        solution = to.solve(problem, steps=arguments.steps)
        label = f"{title}: {solution.time:.0f} s"
        axes.stairs(solution.controls["furnace"], solution.times, baseline=None, label=label)
        if problem.comm.rank == 0:
            print(label)
            # Each limit that binds has a price: the time that easing it by one unit would save.
            for report in solution.limits:
                if report.active and not report.is_goal:
                    print(f"    {report.name} binds, at {report.price:.4g} s a unit")
    axes.set(xlabel="time (s)", ylabel="furnace temperature", title="The fastest schedules")
    axes.legend(loc="lower right")
    common.save(figure, arguments.out / "furnace_limits.png")


if __name__ == "__main__":
    main()
