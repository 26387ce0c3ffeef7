"""Solves with random PETSc options. Each run must give the right time, or blame the solver."""

import warnings

from mpi4py import MPI

import hard_models
import numpy as np

import timeopt_fenicsx as to

STEPS = 6
METHODS = ["preonly", "richardson", "cg", "gmres", "fgmres", "bcgs", "minres", "chebyshev", "bicg"]
PRECONDITIONERS = ["none", "jacobi", "sor", "bjacobi", "asm", "gamg", "lu", "cholesky"]
ON_ONE_RANK = ["ilu", "icc", "eisenstat"]
EXTRAS = [
    {},
    {"ksp_rtol": 1e-2},
    {"ksp_rtol": 1e-6},
    {"ksp_atol": 1e-4},
    {"ksp_atol": 1e3},
    {"ksp_norm_type": "none", "ksp_max_it": 3},
    {"ksp_norm_type": "none", "ksp_max_it": 15},
    {"ksp_convergence_test": "skip", "ksp_max_it": 5},
    {"ksp_initial_guess_nonzero": True},
    {"pc_factor_shift_type": "nonzero", "pc_factor_zeropivot": 1.0, "pc_factor_shift_amount": 1e-3},
]


def random_options(seed, ranks=1):
    rng = np.random.default_rng(seed)
    return {
        "ksp_type": str(rng.choice(METHODS)),
        "pc_type": str(rng.choice(PRECONDITIONERS + (ON_ONE_RANK if ranks == 1 else []))),
        "ksp_max_it": 60,
    } | EXTRAS[rng.integers(len(EXTRAS))]


def is_solved(problem, right, options, sweeps):
    """True if the bounds hold the `right` time, and False if the solver was blamed."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the linear solver")
        try:
            solution = to.solve(problem, steps=STEPS, petsc_options=options, sweeps=sweeps)
        except (to.ConvergenceError, to.InputError) as error:
            assert "the linear solver" in str(error), options
            lower, upper = getattr(error, "time_bounds", (0, np.inf))
            assert lower <= right <= upper, options
            return False
    assert solution.time_bounds[0] <= right <= solution.time_bounds[1], options
    return True


if __name__ == "__main__":
    world, solved = MPI.COMM_WORLD, 0
    for wind, seeds in [(0.0, range(3)), (1.0, range(3, 6))]:
        problem = hard_models.rod(world, wind)
        right = to.solve(problem, steps=STEPS, tol=1e-9).time
        for seed, sweeps in zip(seeds, ["auto", "stepping", "auto"], strict=True):
            solved += is_solved(problem, right, random_options(seed, world.size), sweeps)
    assert is_solved(problem, right, {"pc_type": "sor"}, "stepping")

    for options in [{}, {"pc_type": "lu"}]:
        foil = hard_models.foil(world, start=293.15)
        lower, upper = to.solve(foil, steps=4, petsc_options=options).time_bounds
        assert lower <= 60 <= upper
    if world.rank == 0:
        print("solved", solved)
