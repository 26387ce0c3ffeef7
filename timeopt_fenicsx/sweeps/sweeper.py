"""Picks the ranks and the linear solver for the solves of a system."""

from __future__ import annotations

from ..discrete import ksp
from ..discrete.system import System
from .gathered import GatheredSweeper
from .recurrence import PetscSweeper, Sweeper


def sweeper_for(system: System, accuracy: float, options: ksp.Options) -> Sweeper:
    """A `Sweeper` for expansions of this `accuracy`, with the user's PETSc `options`."""
    ranks = system.team.comm.size
    gather = ranks > 1 and ksp.solves_on_one_rank(system.size, system.dimension, options)
    recipe = ksp.recipe_for(
        system.size, system.dimension, system.symmetric, 1 if gather else ranks, accuracy, options
    )
    if gather:
        return GatheredSweeper(system, recipe)
    solver = ksp.ShiftedSolver(system.mass, system.operator, system.symmetric, recipe)
    return PetscSweeper(system.team, system.mass, system.inputs, system.loads, solver)
