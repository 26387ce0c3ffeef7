"""Datasets of an HDF5 file, through h5py."""

from typing import Any

import h5py


def read(path: str, *datasets: str) -> dict[str, Any]:
    """The datasets, each under its position in the list."""
    with h5py.File(path, "r", locking=False) as file:
        return {str(index): file[name][...] for index, name in enumerate(datasets)}
