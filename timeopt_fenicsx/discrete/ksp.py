"""The one linear solver of a run, and its defaults."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..errors import InputError, LinearSolverError

PREFIX = "timeopt_"
Options = Mapping[str, Any]

# The most unknowns, by the mesh's dimension, for one rank to factorise alone and for a
# distributed factorisation. Multigrid takes over from there.
_SERIAL_LIMIT = {1: 2_000_000, 2: 50_000, 3: 5_000, None: 20_000}
_DIRECT_LIMIT = {1: 10**9, 2: 2_000_000, 3: 100_000, None: 100_000}

_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}


@dataclass(frozen=True)
class Recipe:
    """The user's options, and the defaults that fill their gaps: one set, or two to try in turn."""

    given: Options
    defaults: list[Options]


def solves_on_one_rank(size: int, dimension: int | None, options: Options) -> bool:
    """Whether a system is so small that messages would cost more than its solves.

    A user who picks the preconditioner gets the distributed matrix, as PETSc users expect.
    """
    return size <= _SERIAL_LIMIT[dimension] and not _chosen("pc_type", options)


def recipe_for(
    size: int, dimension: int | None, symmetric: bool, ranks: int, accuracy: float, options: Options
) -> Recipe:
    """`options`, with the defaults that suit the system."""
    # PETSc's test for a zero pivot is absolute, and would depend on the units.
    krylov: dict[str, Any] = {
        "ksp_type": "cg" if symmetric else "gmres",
        "ksp_rtol": min(max(1e-3 * accuracy, 1e-14), 1e-11),
        "ksp_max_it": 10_000,
        "pc_factor_zeropivot": 1e-300,
    }
    direct = krylov | {"ksp_type": "preonly", "pc_type": "cholesky" if symmetric else "lu"}
    has_mumps = PETSc.Sys.hasExternalPackage("mumps")
    if choice := _chosen("pc_type", options):
        tiers = [direct if choice in ("lu", "cholesky") else krylov]
    elif ranks == 1 and size <= _SERIAL_LIMIT[dimension]:
        tiers = [direct | {"pc_factor_mat_ordering_type": "nd"}]
    elif has_mumps and size <= _DIRECT_LIMIT[dimension]:
        tiers = [direct | {"pc_factor_mat_solver_type": "mumps"}]
        if dimension == 3 and not options and not _chosen("ksp_type", options):
            # While the shift is small, an incomplete factorisation beats a solve with the fill
            # of a full one.
            incomplete = {"pc_type": "bjacobi", "sub_pc_type": "icc" if symmetric else "ilu"}
            limits = {"sub_pc_factor_zeropivot": 1e-300, "ksp_max_it": 40}
            tiers.insert(0, krylov | incomplete | limits)
    else:
        tiers = [krylov | {"pc_type": "gamg"}]
    return Recipe(options, list(tiers))


def _chosen(name: str, options: Options) -> str:
    return PETSc.Options(PREFIX).getString(name, "") or str(options.get(name, ""))


@contextmanager
def lent(options: Options, *, override: bool = False) -> Iterator[None]:
    """Put `options` in PETSc's database for a while. What is there wins, unless they `override`."""
    database = PETSc.Options(PREFIX)
    before = database.getAll()
    names = [name for name in options if override or name not in before]
    try:
        for name in names:
            database[name] = options[name]
        yield
    finally:
        for name in names:
            database.delValue(name)
            if name in before:
                database[name] = before[name]


class ShiftedSolver:
    """Solves with `mass + shift * operator`, and checks and counts every solve.

    It uses the first set of defaults in `recipe` until a solve fails, and then the next.
    """

    def __init__(
        self, mass: PETSc.Mat, operator: PETSc.Mat, symmetric: bool, recipe: Recipe
    ) -> None:
        self._mass, self._operator = mass, operator
        self._symmetric, self._given = symmetric, recipe.given
        self._tiers = [{**defaults, **recipe.given} for defaults in recipe.defaults]
        self._matrix = mass.duplicate(copy=True)
        self._matrix.axpy(1.0, operator, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        self._shift: float | None = None
        self.solves = 0
        self._ksp = PETSc.KSP().create(mass.comm)

    def set_shift(self, shift: float) -> None:
        """Factorise for `shift`, unless that is the current one."""
        if shift == self._shift:
            return
        matrix, subset = self._matrix, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
        matrix.zeroEntries()
        matrix.axpy(1.0, self._mass, subset)
        matrix.axpy(shift, self._operator, subset)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, self._symmetric)
        self._ksp.setOperators(matrix)
        try:
            with lent(self._tiers[0]):
                if self._shift is None:
                    self._ksp.setOptionsPrefix(PREFIX)
                    self._ksp.setFromOptions()
                self._ksp.setUp()
                self._ksp.setUpOnBlocks()
                if self._shift is None:
                    self._warn_of_unused_options()
        except PETSc.Error as error:
            raise InputError(
                f"PETSc cannot set up the linear solver with petsc_options {dict(self._tiers[0])} "
                f"and the -{PREFIX} options of the command line: {error}"
            ) from error
        self._shift = shift

    def _warn_of_unused_options(self) -> None:
        database = PETSc.Options()  # `used` would ignore its prefix
        if not hasattr(database, "used"):  # older releases of petsc4py cannot tell
            return
        unused = [name for name in self._given if not database.used(PREFIX + name)]
        if unused and self._mass.comm.rank == 0:
            warnings.warn(
                f"the linear solver ({self._description}) has no use for {', '.join(unused)}. "
                "Check the spelling.",
                stacklevel=1,
            )

    @property
    def _description(self) -> str:
        return f"{self._ksp.getType()} with {self._ksp.getPC().getType()}"

    @property
    def accuracy(self) -> float:
        """The relative error to expect of a solve."""
        return 0.0 if self._ksp.getType() == "preonly" else self._ksp.getTolerances()[0]

    def is_indefinite(self) -> bool:
        """Whether a Cholesky factorisation, if there is one, has met a negative pivot."""
        preconditioner = self._ksp.getPC()
        if preconditioner.getType() == "cholesky" and self._matrix.comm.size == 1:
            factor = preconditioner.getFactorMatrix()
            with suppress(PETSc.Error):
                return bool(factor.getInertia()[0] > 0)
        return False

    def solve(self, load: PETSc.Vec, result: PETSc.Vec, *, transpose: bool = False) -> None:
        """Solve with the matrix or its transpose."""
        if transpose and not self._symmetric:
            self._ksp.solveTranspose(load, result)
        else:
            self._ksp.solve(load, result)
        self.solves += 1
        reason = self._ksp.getConvergedReason()
        if reason < 0 and len(self._tiers) > 1 and (shift := self._shift) is not None:
            self._ksp.destroy()
            self._ksp, self._shift = PETSc.KSP().create(self._mass.comm), None
            del self._tiers[0]
            self.set_shift(shift)
            self.solve(load, result, transpose=transpose)
        elif reason < 0:
            raise LinearSolverError(
                f"the linear solver ({self._description}) failed with "
                f"{_REASONS.get(reason, reason)} after {self._ksp.getIterationNumber()} "
                "iterations. Try other petsc_options, such as {'pc_type': 'lu'}."
            )

    def improve(self, load: PETSc.Vec, result: PETSc.Vec, tolerance: float | None) -> float:
        """Improve the guess in `result`, and return its relative residual."""
        residual, correction = load.duplicate(), load.duplicate()
        ksp, own, size = self._ksp, self._ksp.getTolerances()[0], load.norm()

        def measure() -> float:
            self._matrix.mult(result, residual)
            residual.aypx(-1.0, load)
            return float(residual.norm() / size) if size else 0.0

        try:
            if not size:
                result.zeroEntries()
            error, goal = measure(), max(tolerance or 0.0, own)
            before = np.inf
            while goal < error < 0.5 * before:
                before = error
                ksp.setTolerances(rtol=0.5 * goal / error)
                self.solve(residual, correction)
                result.axpy(1.0, correction)
                error = measure()
                if ksp is not self._ksp or not self.accuracy:
                    break
            return error
        finally:
            if ksp is self._ksp:
                ksp.setTolerances(rtol=own)
            residual.destroy()
            correction.destroy()

    def destroy(self) -> None:
        """Free the factorisation, on all ranks at once."""
        self._ksp.destroy()
        self._matrix.destroy()
