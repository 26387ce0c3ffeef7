"""A description of a mesh, for someone who is about to write its case file."""

from __future__ import annotations

import numpy as np

from .mesh import TaggedMesh


def describe(part: TaggedMesh) -> str:
    """The cells, the extent and a table of the groups. Collective."""
    mesh = part.mesh
    points = mesh.geometry.x[:, : mesh.geometry.dim]
    lows = np.min(mesh.comm.allgather(points.min(axis=0, initial=np.inf)), axis=0)
    highs = np.max(mesh.comm.allgather(points.max(axis=0, initial=-np.inf)), axis=0)
    ranges = zip("xyz", lows, highs, strict=False)
    lines = [
        f"{mesh.topology.index_map(mesh.topology.dim).size_global} cells "
        f"({mesh.topology.cell_type.name}, order "
        f"{mesh.ufl_domain().ufl_coordinate_element().degree}), "
        f"{mesh.geometry.index_map().size_global} nodes",
        ", ".join(f"{axis} from {low:g} to {high:g}" for axis, low, high in ranges),
        "",
    ]
    if not part.groups:
        return "\n".join([*lines, "No groups."])
    lines.append(f"{'dimension':>9}  {'number':>6}  {'size':>8}  {'of':6}  name")
    for group in part.groups:
        notes = {"inside the body": group.inside, "on no cell": group.stray}
        note = "".join(f"  ({count} {where})" for where, count in notes.items() if count)
        name = group.name if group.name.isprintable() else repr(group.name)
        lines.append(
            f"{group.dim:9}  {group.number:6}  {group.size:8}  {part.kind(group.dim):6}  "
            f"{name or '-'}{note}"
        )
    return "\n".join(lines)
