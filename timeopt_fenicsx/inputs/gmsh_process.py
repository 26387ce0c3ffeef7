"""A script that has Gmsh read a mesh, and saves it as NumPy arrays: `script MESH VERSION ARRAYS`.

Gmsh keeps one session for each process, changes that process's locale, threads and signal
handlers, and may crash on a damaged file. So it runs in a process of its own.
"""

from __future__ import annotations

import json
import sys
from typing import Any

import numpy as np

CANNOT_IMPORT = 3


def extract(gmsh: Any, path: str, version_2: bool) -> dict[str, Any]:
    """The nodes, the blocks of elements, and a JSON description of each block."""
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    # MSH 2 gives each element its own group, but Gmsh keeps groups by entity, which would merge
    # the groups that share one. With the two numbers swapped, each group is an entity.
    gmsh.option.setNumber("Mesh.SwitchElementTags", version_2)
    gmsh.merge(path)

    model = gmsh.model
    numbers, points, _ = model.mesh.getNodes()
    arrays = {"numbers": numbers, "points": points.reshape(-1, 3)}
    blocks: list[Any] = []
    for dim, entity in model.getEntities():
        if model.getParent(dim, entity)[0] > dim:
            continue  # a cut between partitions, which inherits the groups of the cells it cuts
        groups = [entity] if version_2 else model.getPhysicalGroupsForEntity(dim, entity)
        groups = [abs(int(group)) for group in groups if group]
        for kind, _, nodes in zip(*model.mesh.getElements(dim, entity), strict=True):
            name, _, degree, size, reference, _ = model.mesh.getElementProperties(kind)
            arrays[f"block{len(blocks)}"] = nodes.reshape(-1, size)
            blocks.append([name, degree, list(reference), groups])
    return {**arrays, "blocks": json.dumps(blocks)}


def main() -> None:
    source, version, target = sys.argv[1:]
    try:
        import gmsh
    except (ImportError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(CANNOT_IMPORT)
    try:
        np.savez(target, **extract(gmsh, source, version == "2"))
    except Exception as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
