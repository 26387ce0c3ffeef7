"""Prints nonlinear results on all ranks, each divided by what it should be."""

import json
import sys
from pathlib import Path

from mpi4py import MPI

import nonlinear_cases as cases

import timeopt_fenicsx as to
from timeopt_fenicsx.base.parallel import on_root
from timeopt_fenicsx.fem import halo

COMM = MPI.COMM_WORLD


def against_one_rank(make, folder, **options):
    """Rank 0 solves alone and saves. All ranks then solve, and also replay the saved solution."""
    path = folder / "serial.npz"

    def alone():
        to.save_solution(to.solve(make(MPI.COMM_SELF), **options), path, overwrite=True)

    on_root(COMM, alone)
    problem = make(COMM)
    serial = to.load_solution(path, problem)
    replayed = problem.distance(serial.final_state) / serial.distance
    return to.solve(problem, **options).time / serial.time, replayed


def main(mode, folder):
    ratios, options = {}, {"steps": 6, "hold_steps": 2}
    for name, time in cases.TIMES.items():
        for factor in (None, 1 / 3, 3) if mode == "all" else (None,) * (name == "night"):
            problem, guess = cases.PROBLEMS[name](), factor and factor * time
            ratios[f"{name} {factor}"] = to.solve(problem, steps=60, initial_time=guess).time / time
    ratios["plate"], ratios["replay"] = against_one_rank(cases.plate, folder, **options)
    if mode == "all":
        halo.SMALL = 0  # PETSc's distributed matrices
        ratios["large"], ratios["large replay"] = against_one_rank(cases.plate, folder, **options)
    if COMM.rank == 0:
        print(json.dumps(ratios))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
