"""Solves one radiating part in a process of its own, and prints its figures as JSON."""

import json
import resource
import sys
import time
from dataclasses import asdict

from mpi4py import MPI

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from threadpoolctl import threadpool_limits

import timeopt_fenicsx as to
from peers.heated_body import Body, Zone

COMM = MPI.COMM_WORLD
SIDES = (0.2, 0.14, 0.1)


def part(dim: int, cells: int) -> Body:
    """A steel block, whose four sides face furnace zones of different strengths, under a cap."""
    create = dolfinx.mesh.create_rectangle if dim == 2 else dolfinx.mesh.create_box
    mesh = create(COMM, np.array([np.zeros(dim), SIDES[:dim]]), [cells] * dim)

    def zone(axis: int, end: int, emissivity: float, hottest: float) -> Zone:
        data = {"film": 20.0, "emissivity": emissivity}
        return Zone(
            lambda x: np.isclose(x[axis], end * SIDES[axis]), data, "ambient", (293.15, hottest)
        )

    return Body(
        mesh=mesh,
        capacity=(7850 * 400, 7850 * 0.25),
        conductivity=(55, -0.02),
        zones=[
            zone(0, 0, 0.8, 1650),
            zone(0, 1, 0.6, 1600),
            zone(1, 0, 0.4, 1550),
            zone(1, 1, 0.8, 1700),
        ],
        initial=293.15,
        target=1423.15,
        goal={"band": 15.0},
        limit={"upper": 1453.15},
    )


def plain_simulation(body: Body, solution: to.Solution) -> tuple[float, float]:
    """The seconds and the final distance of a solution's schedule, as a DOLFINx user would run it.

    Each step is PETSc's Newton method from the last state, with GAMG, to 1e-8. The Jacobian is not
    symmetric, so GMRES stands in for CG. Compiling the forms is not timed.
    """
    forms = body.forms()
    y, length = forms["state"], dolfinx.fem.Constant(body.mesh, solution.times[1])
    before = dolfinx.fem.Function(y.function_space)
    step = forms["storage"] - ufl.replace(forms["storage"], {y: before}) + length * forms["F"]
    options = {"ksp_type": "gmres", "pc_type": "gamg", "ksp_rtol": 1e-8, "snes_rtol": 1e-8}
    newton = dolfinx.fem.petsc.NonlinearProblem(
        step,
        y,
        petsc_options_prefix="plain_",
        petsc_options=options | {"snes_error_if_not_converged": True},
    )
    started, y.x.array[:] = time.perf_counter(), body.initial
    for values in zip(*solution.controls.values(), strict=True):
        for control, value in zip(forms["controls"], values, strict=True):
            control.constant.value = value
        before.x.array[:] = y.x.array
        newton.solve()
    seconds = time.perf_counter() - started
    return seconds, dolfinx.fem.assemble_scalar(
        dolfinx.fem.form((y - body.target) ** 2 * ufl.dx)
    ) ** 0.5


def main(job: dict) -> dict:
    body, steps = part(job["dim"], job["cells"]), job["steps"]
    if job.get("peer_seconds"):
        from peers.nonlinear_transcription import solve

        started = time.perf_counter()
        result = solve(
            body,
            steps=steps,
            initial_time=job["initial_time"],
            tol=1e-6,
            max_seconds=job["peer_seconds"],
        )
        return asdict(result) | {"seconds": time.perf_counter() - started}
    to.solve(part(job["dim"], 2).problem(), steps=4, tol=0.1)  # compiles the forms
    COMM.Barrier()
    started = time.perf_counter()
    problem = body.problem()
    solution = to.solve(problem, steps=steps)
    figures = asdict(solution.stats) | {
        "seconds": time.perf_counter() - started,
        "time": solution.time,
        "residual": solution.residual,
        "unknowns": problem.function_space.dofmap.index_map.size_global,
        "gigabytes": COMM.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 2**20,
    }
    if job.get("plain"):
        figures["plain_seconds"], distance = plain_simulation(body, solution)
        figures["plain_differs"] = abs(distance / solution.distance - 1)
    return figures


if __name__ == "__main__":
    with threadpool_limits(1):
        found = main(json.loads(sys.argv[1]))
    if COMM.rank == 0:
        print(json.dumps(found, default=float))
