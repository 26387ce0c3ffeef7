"""Rank 0 alone keeps its solutions. The ranks must stay in step all the same."""

import gc

from mpi4py import MPI

import dolfinx
import models
import ufl
from petsc4py import PETSc

import timeopt_fenicsx as to

comm, group, kept = MPI.COMM_WORLD, MPI.COMM_WORLD.Dup(), []
_, y, v = models.arguments(dolfinx.mesh.create_unit_interval(comm, 8))


def from_forms():
    controls = [to.Actuator(v * ufl.dx, lower=-1, upper=1)]
    return to.Problem(models.diffusion(y, v), controls=controls, initial=1, target=0, radius=0.1)


def from_matrices():
    operator = PETSc.Mat().createConstantDiagonal((4, 4), 1.0, comm=group)
    problem = to.MatrixProblem(operator, [1] * 4, lower=-1, upper=1, initial=1, target=0, radius=1)
    operator.destroy()
    return problem


for make in (from_forms, from_matrices) * 3:
    kept.append(to.solve(make(), steps=3))
    if comm.rank > 0:
        kept.clear()
    gc.collect()
print("in step")
