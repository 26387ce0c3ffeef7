"""A description of a mesh, for someone who is about to write its case file."""

from __future__ import annotations

from ..base.parallel import bounding_box
from .mesh import TaggedMesh


def outline(part: TaggedMesh, unit: str = "") -> list[str]:
    """Lines on the cells, the extent, and any pieces that are not joined. Collective."""
    mesh = part.mesh
    lows, highs = bounding_box(mesh.geometry.x[:, : mesh.geometry.dim], mesh.comm)
    ranges = zip("xyz", lows, highs, strict=False)
    lines = [
        f"{mesh.topology.index_map(mesh.topology.dim).size_global} cells "
        f"({mesh.topology.cell_type.name}, order "
        f"{mesh.ufl_domain().ufl_coordinate_element().degree}), "
        f"{mesh.geometry.index_map().size_global} nodes",
        ", ".join(f"{axis} from {low:g} to {high:g}{unit}" for axis, low, high in ranges),
    ]
    if part.size:
        lines[0] += f", meshed with size = {part.size:.3g}{unit}"
    if part.bodies > 1:
        lines.append(
            f"The mesh has {part.bodies} separate bodies, and no heat passes between them. If they "
            "should touch, join them in Gmsh with BooleanFragments."
        )
    return lines


def describe(part: TaggedMesh) -> str:
    """The outline and a table of the groups. Collective."""
    lines = [*outline(part), ""]
    if not part.groups:
        return "\n".join([*lines, f"No groups. {part.hint}".rstrip()])
    lines.append(f"{'dimension':>9}  {'number':>6}  {'count':>8}  {'of':6}  name")
    for group in part.groups:
        notes = {"inside the body": group.inside, "on no cell": group.stray}
        note = "".join(f"  ({count} {where})" for where, count in notes.items() if count)
        note += f"  ({group.note})" if group.note else ""
        name = group.name if group.name.isprintable() else repr(group.name)
        lines.append(
            f"{group.dim:9}  {group.number:6}  {group.size:8}  {part.kind(group.dim):6}  "
            f"{name or '-'}{note}"
        )
    return "\n".join([*lines, "", part.hint] if part.hint else lines)
