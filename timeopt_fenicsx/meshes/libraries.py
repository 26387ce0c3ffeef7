"""Gmsh and h5py, each run in a process of its own. This file is also that process's script.

Gmsh keeps one session for each process, and changes that process's locale, threads and signal
handlers. h5py brings an HDF5 library that may clash with DOLFINx's, some builds of which cannot
read compressed files. Either may crash on a damaged file.
"""

from __future__ import annotations

import importlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

_CANNOT_IMPORT = 3
_LAUNCHER_VARIABLES = ("PMI", "OMPI_", "PRTE_", "HYDRA_", "I_MPI_", "SLURM_", "PETSC_OPTIONS")


def read_with(library: str, path: Path, *arguments: str) -> dict[str, Any]:
    """The arrays that the reader for `library`, "gmsh" or "h5py", finds in a file.

    Raises:
        ImportError: If the library cannot be loaded.
        ValueError: If it cannot read the file.
    """
    # A library that was built with MPI must not take itself for a rank of the caller's job.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_VARIABLES)}
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "arrays.npz")
        process = subprocess.run(
            [sys.executable, "-P", __file__, library, target, path, *arguments],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
        )
        if process.returncode == 0:
            with np.load(target) as arrays:
                return dict(arrays)
    said = process.stderr.strip().split("\n")[-1] or f"{library} crashed"
    raise (ImportError if process.returncode == _CANNOT_IMPORT else ValueError)(said)


def _gmsh(path: str, version: str) -> dict[str, Any]:
    """The nodes, the blocks of elements, and facts about them as JSON."""
    import gmsh

    version_2 = version == "2"
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    # MSH 2 gives each element its own group, but Gmsh keeps groups by entity, which would merge
    # the groups that share one. With the two numbers swapped, each group is an entity.
    gmsh.option.setNumber("Mesh.SwitchElementTags", version_2)
    gmsh.merge(path)

    model = gmsh.model
    partitions = _partitions(model)
    if version_2 and partitions["found"]:
        # Gmsh has made new entities of the partitions, and so lost the numbers of the groups.
        gmsh.clear()
        gmsh.option.setNumber("Mesh.PartitionConvertMsh2", 0)
        gmsh.merge(path)
    numbers, points, _ = model.mesh.getNodes()
    arrays = {"numbers": numbers, "points": points.reshape(-1, 3)}
    blocks: list[Any] = []
    empty = set(model.getEntities())
    for dim, entity in model.getEntities():
        if model.getType(dim, entity).startswith("Ghost"):
            empty.discard((dim, entity))
            continue  # copies of the cells of other partitions
        if model.getParent(dim, entity)[0] > dim:
            empty.discard((dim, entity))
            continue  # a cut between partitions, which inherits the groups of the cells it cuts
        groups = [entity] if version_2 else model.getPhysicalGroupsForEntity(dim, entity)
        groups = [abs(int(group)) for group in groups if group]
        for kind, _, nodes in zip(*model.mesh.getElements(dim, entity), strict=True):
            name, _, degree, size, reference, _ = model.mesh.getElementProperties(kind)
            arrays[f"block{len(blocks)}"] = nodes.reshape(-1, size)
            blocks.append([name, degree, list(reference), groups])
            empty -= {(dim, entity), tuple(model.getParent(dim, entity))}
    facts = {"blocks": blocks, "empty": _with_twins(model, empty), "partitions": partitions}
    return {**arrays, "facts": json.dumps(facts, default=int)}


def _with_twins(model: Any, empty: set[tuple[int, int]]) -> list[tuple[int, int, bool]]:
    """The entities that have no elements, and whether each has the boundary of one that has."""

    def boundary(entity: tuple[int, int]) -> tuple[int, ...]:
        return (entity[0], *sorted(set(model.getAdjacencies(*entity)[1])))

    meshed = {boundary(entity) for entity in set(model.getEntities()) - empty}
    return [(*e, len(boundary(e)) > 1 and boundary(e) in meshed) for e in sorted(empty)]


def _partitions(model: Any) -> dict[str, Any]:
    """The number of partitions that a model declares, and those of which it has cells."""
    filled = [each for each in model.getEntities() if len(model.mesh.getElementTypes(*each))]
    top = max((dim for dim, _ in filled), default=0)
    cells = [e for e in filled if e[0] == top and not model.getType(*e).startswith("Ghost")]
    found = {number for entity in cells for number in model.getPartitions(*entity)}
    return {"declared": model.getNumberOfPartitions(), "found": sorted(found)}


def _h5py(path: str, *datasets: str) -> dict[str, Any]:
    """The datasets, each under its position in the list."""
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        return {str(index): file[name][...] for index, name in enumerate(datasets)}


def _serve(library: str, target: str, *arguments: str) -> None:
    try:
        importlib.import_module(library)
    except (ImportError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(_CANNOT_IMPORT)
    reader: Any = {"gmsh": _gmsh, "h5py": _h5py}[library]
    try:
        np.savez(target, **reader(*arguments))
    except Exception as error:
        sys.exit(str(error))


if __name__ == "__main__":
    _serve(*sys.argv[1:])
