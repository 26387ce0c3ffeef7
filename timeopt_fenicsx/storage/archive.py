"""The file format: a ZIP of `header.json` and NumPy arrays, which `numpy.load` also reads.

A distributed array is stored in pieces, `NAME/RANK/keys.npy` and `NAME/RANK/values.npy`, with one
row of values for each key. Rank 0 handles one piece at a time, and never holds the whole.
"""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..base.parallel import Array, on_root
from ..discrete.system import Keys
from ..errors import InputError
from .fingerprint import FIRST_PARTS

# The latest version of the format. Version 2 differs from 1 in that a fingerprint may have any
# parts. A reader of version 1 would overlook a new part, and take the file for another problem's.
FORMAT_VERSION = 2


def write(
    comm: MPI.Comm,
    path: Path,
    kind: str,
    header: Mapping[str, Any],
    arrays: Mapping[str, tuple[Keys, Array]],
) -> None:
    """Replace the file at `path` in one step, or else leave it as it was.

    The header holds the fingerprint under `"problem"`. The file gets the oldest format version
    that can express it, so that earlier releases read what they can and refuse the rest.
    """
    version = 1 if set(header["problem"]) == FIRST_PARTS else 2
    header = {"format": f"timeopt {kind}", "version": version, "pieces": comm.size, **header}
    draft = path.with_name(f".{path.name}.part")
    archive: Any = None

    def begin() -> None:
        nonlocal archive
        path.parent.mkdir(parents=True, exist_ok=True)
        archive = stack.enter_context(zipfile.ZipFile(draft, "w"))
        archive.writestr("header.json", json.dumps(header, indent=1))

    def add(member: str, array: Any) -> None:
        with archive.open(member, "w", force_zip64=True) as file:
            np.save(file, array, allow_pickle=False)

    def finish() -> None:
        stack.close()
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)

    try:
        with ExitStack() as stack:
            on_root(comm, begin)
            for name, pair in arrays.items():
                for rank in range(comm.size):
                    pieces = comm.gather(pair if comm.rank == rank else None) or []
                    for i, part in enumerate(("keys", "values")):
                        array = pieces[rank][i] if pieces else None
                        on_root(comm, partial(add, f"{name}/{rank}/{part}.npy", array))
            on_root(comm, finish)
    except OSError:
        if comm.rank == 0 and draft.is_file():
            draft.unlink()
        raise


class Reader:
    """An open file of one `kind`, such as `"checkpoint"`."""

    def __init__(self, comm: MPI.Comm, path: Path, kind: str) -> None:
        self._comm, self._path, self._kind = comm, path, kind
        self.header: dict[str, Any] = on_root(comm, self._read_header)

    def array(self, name: str, keys: Keys, *, is_guess: bool = False) -> Array:
        """The rows of a stored array for these keys.

        Keys that coincide can be told apart only on the partition that wrote them. On any other
        that is an error, unless the array `is_guess`, which may be off.
        """
        comm, pieces = self._comm, self.header["pieces"]
        result, as_written, matches = None, None, np.zeros(keys.size, dtype=np.int64)
        for piece in range(pieces):
            stored, values = on_root(comm, partial(self._read_piece, f"{name}/{piece}"))
            if result is None:
                result = np.zeros((keys.size, values.shape[1]))
            if (piece, pieces) == (comm.rank, comm.size) and np.array_equal(keys, stored):
                as_written = values
            order = np.argsort(stored)
            first, end = (np.searchsorted(stored[order], keys, side) for side in ("left", "right"))
            result[first < end] = values[order[first[first < end]]]
            matches += end - first
        if comm.allreduce(as_written is not None, MPI.LAND):
            result = as_written
        elif not is_guess and comm.allreduce(np.count_nonzero(matches != 1)):
            raise InputError(
                f"some cells or facets of a control coincide, so {self._path} opens only on the "
                f"{pieces} rank(s) that wrote it. Are there bodies that touch but share no nodes?"
            )
        assert result is not None
        return result

    def _read_header(self) -> dict[str, Any]:
        with self._opened() as archive:
            header = json.loads(archive.read("header.json"))
            found, version = header["format"], int(header["version"])
        if found != f"timeopt {self._kind}":
            raise InputError(f"{self._path} is not a {self._kind}, but a {found}")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self._path} has format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade timeopt-fenicsx."
            )
        return header

    def _read_piece(self, piece: str) -> tuple[Keys, Array]:
        with self._opened() as archive:
            keys, values = (
                np.lib.format.read_array(archive.open(f"{piece}/{part}.npy"), allow_pickle=False)
                for part in ("keys", "values")
            )
        return keys, values

    @contextmanager
    def _opened(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self._path) as archive:
                yield archive
        except OSError as error:
            raise InputError(
                f"cannot read the {self._kind} {self._path}: {error.strerror}"
            ) from error
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{self._path} is damaged, or is not a {self._kind}: {error}"
            ) from error
