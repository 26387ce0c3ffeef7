"""Writes and reads arrays of many chunks, and fails if any one message holds a whole array."""

import pickle
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np

from timeopt_fenicsx.storage import archive

comm, path, sizes = MPI.COMM_WORLD, Path(sys.argv[1]), []


def dumps(message, protocol=None):
    sizes.append(len(data := pickle.dumps(message, protocol)))
    return data


def rows(keys):
    return np.asfortranarray(np.sin(keys[:, None] + np.arange(7) / 7))


MPI.pickle.__init__(dumps, pickle.loads)
archive.CHUNK_BYTES = 1000
everything = np.random.default_rng(0).permutation(1001).astype(np.uint64)
keys = np.split(everything, [0, 700])[comm.rank]  # rank 0 has no rows
arrays = {"full": (keys, rows(keys)), "no columns": (keys, rows(keys)[:, :0])}
archive.write(comm, path, "solution", {"problem": {}}, arrays)
reader = archive.Reader(comm, path, "solution")
for wanted in (keys, everything[comm.rank :: comm.size]):
    assert np.array_equal(reader.array("full", wanted), rows(wanted))
    assert reader.array("no columns", wanted).shape == (wanted.size, 0)
assert 900 < max(sizes) < 1500, max(sizes)
with np.load(path) as file:
    assert np.array_equal(file[f"full/{comm.rank}/values"], rows(keys))
