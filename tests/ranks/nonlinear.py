"""Prints nonlinear results on all ranks, each divided by what it should be."""

import json
import sys
from functools import partial
from itertools import product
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
    ratios, options = {}, {"steps": 2, "hold_steps": 1}
    if mode == "references":
        for (name, time), factor in product(cases.TIMES.items(), (None, 1 / 3, 3)):
            problem, guess = cases.PROBLEMS[name](), factor and factor * time
            ratios[f"{name} {factor}"] = to.solve(problem, steps=60, initial_time=guess).time / time
    else:
        if mode == "distributed":
            halo.SMALL = 0  # PETSc's distributed matrices, as for a large mesh
        plate, idle_rank = partial(cases.plate, cells=12), partial(cases.furnace, cells=2)
        ratios["plate"], ratios["replay"] = against_one_rank(plate, folder, **options)
        ratios["idle"], ratios["idle replay"] = against_one_rank(idle_rank, folder, steps=3)
    if COMM.rank == 0:
        print(json.dumps(ratios))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
