"""Solves several problems on all ranks, and prints the results as JSON."""

import json
import sys

from mpi4py import MPI

import heat_neumann
import models
import numpy as np
import scipy.sparse
import ufl
from petsc4py import PETSc

import timeopt_fenicsx as to


def from_petsc(comm):
    """A rod as distributed PETSc matrices, with a heater at each end."""
    whole = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(24, 24), format="csr")
    operator = PETSc.Mat().createAIJ((24, 24), nnz=3, comm=comm)
    for row in range(*operator.getOwnershipRange()):
        operator.setValues([row], whole[row].indices, whole[row].data)
    operator.assemble()
    heaters = np.eye(24)[:, [0, 23]]
    return to.MatrixProblem(operator, heaters, lower=0, upper=[2, 3], initial=0, target=1, radius=2)


def results(comm, quick):
    distributed = {"pc_type": "jacobi"}  # a chosen preconditioner keeps the solves distributed
    mixed = models.mixed(comm)
    cases = {
        "mixed": (mixed, {}),
        "ranks without cells": (models.window(comm, cells=2), {}),
        "little memory": (
            heat_neumann.make_problem(4, comm),
            {"memory": 1e9 if comm.rank else 2e5},
        ),
    }
    if not quick:
        # Distributed solves crawl when ranks share cores, so this problem takes few.
        drifting = models.window(
            comm, a=lambda y, v: (y.dx(0) * (v.dx(0) + 0.1 * v)) * ufl.dx, radius=0.3
        )
        cases |= {
            "exact": (mixed, {"scheme": "exact"}),
            "distributed": (models.window(comm, cells=2), {"petsc_options": distributed}),
            "multigrid": (models.window(comm), {"petsc_options": {"pc_type": "gamg"}}),
            "convection": (models.mixed(comm, wind=1.0), {}),
            "distributed convection": (drifting, {"petsc_options": {"pc_type": "lu"}}),
            "accelerated": (mixed, {"method": "accelerated-conditional-gradient"}),
            "plain": (
                models.window(comm),
                {"method": "conditional-gradient", "sweeps": "stepping"},
            ),
            "matrices": (from_petsc(comm), {}),
        }
    found = {}
    for name, (problem, options) in cases.items():
        solution = to.solve(problem, steps=10, **options)
        *_, (_, last) = solution.states()
        assert problem.distance(last) <= problem.radius * (1 + 1e-10), name
        found[name] = solution.time

    solution = to.solve(mixed, steps=10)
    for name in ("cells", "edges"):
        function = solution.control_function(3, name)
        owned = function.x.array[: function.function_space.dofmap.index_map.size_local]
        total = comm.allreduce(solution.controls[name][3].sum())
        assert np.isclose(comm.allreduce(owned.sum()), total)
    assert solution.controls["heater"].shape == (10,)
    assert solution.optimality().qualified
    found["amplitude"] = to.minimal_amplitude(mixed, 0.3, steps=10)
    found["distance"] = to.minimal_distance(mixed, 0.2, steps=10).distance
    assert all(each == found for each in comm.allgather(found))
    return found


if __name__ == "__main__":
    world = MPI.COMM_WORLD
    if sys.argv[1] == "split":
        # Rank 0 waits in a barrier, so the others hang if they touch the world.
        group = world.Split(world.rank == 0)
        found = results(group, quick=True) if world.rank else None
        world.Barrier()
        found = world.bcast(found, root=1)
    else:
        found = results(world, quick=sys.argv[1] == "quick")
    if world.rank == 0:
        print(json.dumps(found))
