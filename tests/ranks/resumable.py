"""Solves with a checkpoint, saves the solution, and prints the time and the linear solves."""

import sys
from pathlib import Path

from mpi4py import MPI

import heat_neumann

import timeopt_fenicsx as to

folder = Path(sys.argv[1])
solution = to.solve(heat_neumann.make_problem(20), steps=20, checkpoint=folder / "checkpoint.npz")
to.save_solution(solution, folder / "solution.npz", overwrite=True)
if MPI.COMM_WORLD.rank == 0:
    print(solution.time, solution.stats.linear_solves)
