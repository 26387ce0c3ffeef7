"""Bridges between PETSc matrices and the NumPy arrays that hold each rank's rows."""

from __future__ import annotations

from mpi4py import MPI

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ..base.parallel import Array, Team


def multiply(matrix: PETSc.Mat, vector: Array, *, transpose: bool = False) -> Array:
    """The product of `matrix`, or its transpose, with a vector."""
    source, result = matrix.createVecs()
    if transpose:
        source, result = result, source
    source.array[:] = vector
    (matrix.multTranspose if transpose else matrix.mult)(source, result)
    product = result.array.copy()
    source.destroy()
    result.destroy()
    return product


def diagonal(matrix: PETSc.Mat) -> Array:
    """This rank's part of the diagonal."""
    vector = matrix.getDiagonal()
    values = vector.array.copy()
    vector.destroy()
    return values


def scale(matrix: PETSc.Mat, rows: Array | None = None, columns: Array | None = None) -> None:
    """Multiply each row, or each column, of `matrix` by its factor, in place."""
    right, left = matrix.createVecs()
    left.array[:] = 1.0 if rows is None else rows
    right.array[:] = 1.0 if columns is None else columns
    matrix.diagonalScale(left, right)
    left.destroy()
    right.destroy()


def local_rows(matrix: PETSc.Mat, *, with_diagonal: bool = False) -> scipy.sparse.csr_array:
    """A copy of this rank's rows, with global column numbers, and on request a stored diagonal."""
    starts, columns, values = matrix.getValuesCSR()
    shape = (matrix.getLocalSize()[0], matrix.getSize()[1])
    if not with_diagonal:
        return scipy.sparse.csr_array((values, columns, starts), shape=shape)
    own = np.arange(shape[0])
    rows = np.append(np.repeat(own, np.diff(starts)), own)
    columns = np.append(columns, own + matrix.getOwnershipRange()[0])
    return scipy.sparse.csr_array((np.append(values, 0.0 * own), (rows, columns)), shape=shape)


def from_rows(
    rows: scipy.sparse.csr_array, own_columns: int, comm: MPI.Comm, block_size: int = 1
) -> PETSc.Mat:
    """The inverse of `local_rows`, for a rank that owns `own_columns` columns."""
    rows = scipy.sparse.csr_array(rows, dtype=float)
    rows.sum_duplicates()
    return PETSc.Mat().createAIJ(
        ((rows.shape[0], None), (own_columns, rows.shape[1])),
        bsize=block_size,
        csr=(rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data),
        comm=comm,
    )


def absolute_sums(matrix: PETSc.Mat, *, transpose: bool = False) -> Array:
    """The sum of the absolute values in each row, or in each column."""
    rows, columns = matrix.getLocalSize()
    absolute = from_rows(abs(local_rows(matrix)), columns, matrix.comm)
    sums = multiply(absolute, np.ones(rows if transpose else columns), transpose=transpose)
    absolute.destroy()
    return sums


def is_symmetric(matrix: PETSc.Mat, team: Team) -> bool:
    """Whether every row equals its column, up to the round-off of assembly."""
    skew = matrix.transpose(PETSc.Mat())
    skew.axpy(-1.0, matrix)
    excess = absolute_sums(skew) - 1e-13 * absolute_sums(matrix)
    skew.destroy()
    return team.max(excess.max(initial=0.0)) <= 0.0


def is_finite(matrix: PETSc.Mat) -> bool:
    """Whether no entry is infinite or NaN."""
    return bool(np.isfinite(matrix.norm()))


def gather_on_root(matrix: PETSc.Mat) -> PETSc.Mat:
    """A serial copy of the whole matrix on rank 0, and an empty matrix elsewhere."""
    sizes = matrix.getSize() if matrix.comm.rank == 0 else (0, 0)
    rows, columns = (PETSc.IS().createStride(size, 0, 1, comm=PETSc.COMM_SELF) for size in sizes)
    (whole,) = matrix.createSubMatrices(rows, columns)
    rows.destroy()
    columns.destroy()
    return whole
