"""Solves the reference problems with limits on all ranks, and prints their times as JSON."""

import json
import sys
from pathlib import Path

from mpi4py import MPI

import pytest
from constraints import references

import timeopt_fenicsx as to

comm, folder = MPI.COMM_WORLD, Path(sys.argv[1])
times = {}
for name, make in (references.SMALL | references.LARGE).items():
    example = make(comm)
    problem = example.problem()
    solution = to.solve(problem, **example.options)
    times[name] = solution.time
    if name in ("slab hold", "ends", "floor"):
        to.save_solution(solution, folder / f"{name}.npz")
        loaded = to.load_solution(folder / f"{name}.npz", problem)
        replayed = to.simulate(problem, loaded.times, loaded.controls)
        assert replayed.distance == pytest.approx(solution.distance, rel=1e-8)
assert all(each == times for each in comm.allgather(times))
if comm.rank == 0:
    print(json.dumps(times))
