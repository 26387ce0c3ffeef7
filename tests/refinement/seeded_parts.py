"""Seeded heat problems on coarse meshes, and a script that checks `accuracy` on them.

Each has one to three controls, a random goal, and perhaps a limit, a rate, a hold, a Dirichlet
condition or a re-entrant corner. The time that it is checked against comes from no refinement of
ours: the problem is written anew on finer meshes with degree 4.

    python tests/refinement/seeded_parts.py $(seq 0 29)
"""

import sys
import time

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

import timeopt_fenicsx as to

KINDS = ("plain", "band", "cap", "spread", "rate", "hold", "wall", "probe", "corner", "convection")


def make_mesh(dim, cells, has_notch, comm):
    if dim == 1:
        return dolfinx.mesh.create_unit_interval(comm, cells)
    mesh = dolfinx.mesh.create_unit_square(comm, cells, cells)
    if not has_notch:
        return mesh
    kept = dolfinx.mesh.locate_entities(mesh, 2, lambda x: (x[0] < 0.501) | (x[1] < 0.501))
    return dolfinx.mesh.create_submesh(mesh, 2, kept)[0]


def seeded(seed, degree=1, fineness=1, comm=MPI.COMM_WORLD):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    dim = 2 if kind == "corner" or seed // len(KINDS) % 3 == 1 else 1
    mesh = make_mesh(
        dim, fineness * (4 if dim == 2 else 4 * rng.integers(1, 4)), kind == "corner", comm
    )
    space = fem.functionspace(mesh, ("Lagrange", degree))
    y, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(mesh)

    def uniform(low, high):
        return fem.Constant(mesh, rng.uniform(low, high))

    facets = dolfinx.mesh.locate_entities_boundary(mesh, dim - 1, lambda x: x[0] < 1e-9)
    left = ufl.ds(1, domain=mesh, subdomain_data=dolfinx.mesh.meshtags(mesh, dim - 1, facets, 1))
    conductivity = uniform(0.2, 1) * (1 + uniform(0, 2) * x[0])
    a = (
        conductivity * ufl.dot(ufl.grad(y), ufl.grad(v)) * ufl.dx
        + uniform(0, 0.05) * y * v * ufl.dx
    )
    a += uniform(0.5, 2) * y.dx(0) * v * ufl.dx if kind == "convection" else 0
    bounds = {"lower": 0, "upper": rng.uniform(2, 4)}
    bounds |= {"rate": rng.uniform(10, 30), "start": 0} if kind == "rate" else {}
    if kind == "wall":
        controls = [to.DirichletControl(left, **bounds)]
    else:
        film = uniform(2, 8)
        a += film * y * v * left
        controls = [to.Actuator(film * v * left, **bounds)]
    for _ in range(rng.integers(0, 3)):
        shape = ufl.exp(-20 * (x[0] - uniform(0.3, 1)) ** 2 - 5 * x[dim - 1] ** 2 * (dim - 1))
        controls.append(to.Actuator(shape * v * ufl.dx, lower=0, upper=rng.uniform(0.5, 3)))

    width, bump = rng.uniform(0.04, 0.12), rng.uniform(0, 0.1)
    goal = {"band": width} if kind in ("band", "spread", "hold") else {"radius": width}
    goal |= {
        "cap": {"limits": [to.StateLimit(upper=rng.uniform(1.1, 1.3))]},
        "spread": {"limits": [to.StateLimit(spread=rng.uniform(0.5, 0.8))]},
        "hold": {"hold": rng.uniform(0.1, 0.5)},
        "probe": {"observation": to.Probe([rng.uniform(0.7, 1)] * dim)},
    }.get(kind, {})
    return to.Problem(
        a, controls=controls, initial=lambda x: bump * np.cos(5 * x[dim - 1]), target=1, **goal
    )


def true_time(seed, guess):
    """Degree 4 on a finer mesh, with the last change of the exact steps added again."""
    problem = seeded(seed, degree=4, fineness=4 if KINDS[seed % len(KINDS)] == "corner" else 2)
    options = {"scheme": "exact", "initial_time": guess, "tol": 1e-5}
    is_limited = KINDS[seed % len(KINDS)] in ("cap", "spread", "rate")
    options["grading"], counts = (1, (128, 256)) if is_limited else (2, (64, 128))
    coarse, fine = (to.solve(problem, steps=n, hold_steps=n // 4, **options).time for n in counts)
    return 2 * fine - coarse, abs(fine - coarse) / fine


if __name__ == "__main__":
    for seed in map(int, sys.argv[1:]):
        started = time.process_time()
        try:
            solution = to.solve(seeded(seed), accuracy=1e-3)
        except to.TimeOptError as error:
            print(f"{seed:3d} failed: {error}", flush=True)
            continue
        seconds, (true, doubt) = time.process_time() - started, true_time(seed, solution.time)
        degree = solution.problem.function_space.ufl_element().degree
        print(
            f"{seed:3d} {KINDS[seed % len(KINDS)]:10s} degree {degree} {solution.times.size - 1:5d}"
            f" steps {seconds:5.1f} s  off by {solution.time / true - 1:+.1e} (+- {doubt:.0e})",
            flush=True,
        )
