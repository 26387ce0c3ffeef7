"""Injects each fault on one rank, and requires an error on all of them."""

import errno
import sys
from pathlib import Path
from unittest import mock

from mpi4py import MPI

import models
import numpy as np
import pytest
import ufl

import timeopt_fenicsx as to

comm, folder = MPI.COMM_WORLD, Path(sys.argv[1])


def on_rank_one(value):
    def field(x):
        if comm.rank == 1 and value is None:
            raise KeyError("only here")
        return np.full(x.shape[1], value if comm.rank == 1 else 1.0)

    return field


def bounded_by(upper):
    return lambda y, v: [to.DistributedControl(ufl.dx, lower=0, upper=upper)]


def untagged(y, v):
    measure = models.tagged(v.ufl_function_space().mesh, "dx", lambda x: x[0] > 9)
    return [to.DistributedControl(measure, lower=0, upper=1)]


for changes, words in [
    ({"initial": on_rank_one(None)}, "initial.*only here"),
    ({"target": on_rank_one(np.nan)}, "target has NaN"),
    ({"controls": bounded_by(on_rank_one(None))}, "upper.*only here"),
    ({"controls": bounded_by(on_rank_one(-1.0))}, "lower.*upper"),
    ({"controls": untagged}, "empty"),
]:
    with pytest.raises(to.InputError, match=words):
        models.window(comm, **changes)

problem = models.window(comm)
with pytest.raises(to.InputError, match="cannot read"):
    to.load_solution(folder / "missing.npz", problem)

solution = to.solve(problem, steps=10, checkpoint=folder / "checkpoint.npz")
before = (folder / "checkpoint.npz").read_bytes()
with mock.patch(
    "numpy.lib.format.write_array_header_1_0",
    side_effect=OSError(errno.ENOSPC, "No space left on device"),
):
    with pytest.raises(OSError, match="No space"):
        to.solve(problem, steps=10, checkpoint=folder / "checkpoint.npz")
    with pytest.raises(OSError, match="No space"):
        to.save_solution(solution, folder / "solution.npz")
comm.Barrier()
assert [each.name for each in folder.iterdir()] == ["checkpoint.npz"]
assert (folder / "checkpoint.npz").read_bytes() == before

# These solves run on rank 0 alone.
with pytest.raises(to.ConvergenceError, match="DIVERGED"):
    to.solve(
        problem,
        steps=10,
        petsc_options={"ksp_type": "richardson", "ksp_rtol": 1e-30, "ksp_max_it": 1},
    )
with pytest.raises(to.InputError, match="petsc_options"):
    to.solve(problem, steps=10, petsc_options={"ksp_type": "none such"})
with pytest.raises(to.ConvergenceError, match="max_seconds"):
    to.solve(problem, steps=10, max_seconds=1e-9)
with pytest.raises(to.UnreachableError):
    to.solve(models.window(comm, target=5.0), steps=10)
print("survived")
