"""A time-optimal control problem stated in matrices."""

from __future__ import annotations

from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from petsc4py import PETSc

from ..base import checks
from ..base.parallel import Array, Team, shared_errors
from ..discrete import matrices
from ..discrete.spectrum import require_definite_mass
from ..discrete.system import Channel, System
from ..errors import InputError
from .interface import Discretisation, Discretised


class MatrixProblem(Discretised):
    """Steer `mass y' + A y = B u` into a ball around a target, as fast as bounds allow.

    With NumPy or SciPy matrices, each rank that builds the problem solves it alone. If `A` is a
    PETSc matrix, the problem is distributed like `A` over its communicator, and states are arrays
    of this rank's rows.

    Args:
        A: The square matrix of the operator.
        B: One column for each control. A vector is one column.
        lower: The least value: one number, or one for each column of `B`.
        upper: The largest value, given in the same ways.
        initial: The first state: a number, an array of all rows, or a PETSc vector.
        target: The centre of the ball, given in the same ways.
        radius: The radius of the ball, in the norm of `mass`.
        mass: A symmetric positive definite matrix. The default is the identity.

    Attributes:
        comm: The communicator.
        names: The controls' names: `u0`, `u1`, ..., by the column of `B`.
        radius: The radius of the ball.

    Raises:
        InputError: If an argument is wrong.
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        *,
        lower: ArrayLike,
        upper: ArrayLike,
        initial: Any,
        target: Any,
        radius: float,
        mass: Any = None,
    ) -> None:
        self.radius = checks.positive("radius", radius)
        self.comm = comm = A.comm.tompi4py() if isinstance(A, PETSc.Mat) else MPI.COMM_SELF
        # Ranks drop a problem at different times, but must drop PETSc's communicator together.
        # petsc4py keeps this vector, and so the communicator, until a collective clean-up.
        self._pin = PETSc.Vec().create(comm)
        if isinstance(A, PETSc.Mat):
            size, own = A.getSize()[0], slice(*A.getOwnershipRange())
        else:
            size = _sparse("A", A).shape[0]
            own = slice(0, size)
        given = {"A": A, "mass": scipy.sparse.eye(size) if mass is None else mass, "B": B}
        rows = {name: _rows(name, matrix, size, own, comm) for name, matrix in given.items()}
        count = rows["B"].shape[1]
        with shared_errors(comm):
            start, self._target = (
                _vector(name, value, size, own)
                for name, value in (("initial", initial), ("target", target))
            )
            # Rank 0 owns every control.
            columns = slice(0, count if comm.rank == 0 else 0)
            least, most = (
                _vector("lower", lower, count, columns),
                _vector("upper", upper, count, columns),
            )
            checks.check_bounds("the controls", least, most)
        self.names = tuple(f"u{i}" for i in range(count))
        system = System(
            Team(comm),
            operator=matrices.from_rows(rows["A"], start.size, comm),
            mass=matrices.from_rows(rows["mass"], start.size, comm),
            observation=matrices.from_rows(rows["mass"], start.size, comm),
            inputs=matrices.from_rows(rows["B"], least.size, comm),
            source=np.zeros(start.size),
            initial=start,
            target=self._target,
            fixed=np.zeros(start.size, dtype=bool),
            lower=least,
            upper=most,
            channels=[
                Channel(name, slice(i, i + 1), shared=True) for i, name in enumerate(self.names)
            ],
            state_keys=np.arange(own.start, own.stop, dtype=np.uint64),
            control_keys=np.arange(least.size, dtype=np.uint64),
            dimension=None,
        )
        self._discretisation = Discretisation(system, as_state=np.asarray)
        require_definite_mass(system)

    def distance(self, state: ArrayLike) -> float:
        """The distance of a state from the target. Collective."""
        return self._discretisation.system.norm(np.asarray(state) - self._target)


def _sparse(name: str, matrix: Any) -> scipy.sparse.csr_array:
    try:
        if np.iscomplexobj(matrix):
            raise TypeError("it is complex")
        if not scipy.sparse.issparse(matrix):
            matrix = np.asarray(matrix, dtype=float)
            matrix = matrix.reshape(-1, 1) if matrix.ndim < 2 else matrix
        return scipy.sparse.csr_array(matrix, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a real NumPy, SciPy or PETSc matrix: {error}") from error


def _rows(name: str, matrix: Any, size: int, own: slice, comm: MPI.Comm) -> scipy.sparse.csr_array:
    """This rank's rows of an argument."""
    rows = None
    if isinstance(matrix, PETSc.Mat):
        converted = matrix.convert("aij", PETSc.Mat())
        rows, shape = matrices.local_rows(converted), matrix.getSize()
        converted.destroy()
    with shared_errors(comm):
        if rows is None:
            whole = _sparse(name, matrix)
            rows, shape = whole[own], whole.shape
        if shape[0] != size or min(shape) == 0 or (name != "B" and shape[1] != size):
            wanted = f"have {size} rows" if name == "B" else f"be square, with {size} rows"
            raise InputError(f"{name} must {wanted}, but its shape is {shape}")
        if rows.shape[0] != own.stop - own.start:
            raise InputError(f"{name} must be distributed over the ranks like A")
        if not np.isfinite(rows.data).all():
            raise InputError(f"{name} has NaN or infinite values")
    return rows


def _vector(name: str, value: Any, size: int, own: slice) -> Array:
    """This rank's entries of an argument."""
    try:
        if isinstance(value, PETSc.Vec):
            entries = np.broadcast_to(value.array_r, own.stop - own.start)
        else:
            entries = np.broadcast_to(np.ravel(value).astype(float, casting="same_kind"), size)[own]
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be one real number, or {size} of them") from error
    if not np.isfinite(entries).all():
        raise InputError(f"{name} has NaN or infinite values")
    return entries.copy()
