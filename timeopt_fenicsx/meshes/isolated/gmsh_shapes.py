"""From the shapes of a CAD file to bodies that share the faces at which they touch."""

from collections import Counter

import gmsh
import numpy as np

from . import Refusal
from .gmsh_mesh import Entity

model, occ = gmsh.model, gmsh.model.occ
Names = dict[Entity, list[str]]

# Both are relative to the extent of the part, and bear on what counts as touching and as flat.
GAP = 1e-6  # shapes this close are fused
FLAT = 1e-5  # OpenCASCADE pads its bounding boxes, so a flat face has some thickness


def extents() -> np.ndarray:
    """The length of the whole model along each axis."""
    return np.ptp(np.reshape(model.getBoundingBox(-1, -1), (2, 3)), axis=0)


def measure(entity: Entity) -> tuple[float, list[float]]:
    """The volume, area or length of an entity, and its centre."""
    if entity[0] == 0:
        return 0.0, list(model.getValue(*entity, []))
    return abs(occ.getMass(*entity)), list(occ.getCenterOfMass(*entity))


def fuse(names: Names) -> tuple[Names, list[str]]:
    """Fuse the model's bodies. Return the names of the new entities, and doubts about them."""
    gmsh.option.setNumber("Geometry.ToleranceBoolean", GAP * extents().max())
    doubts = []
    top = model.getDimension()
    is_skin = top == 2 and extents().min() > FLAT * extents().max()
    if is_skin:
        _close_seams()
    bodies = model.getEntities(top)
    covers = Counter(bodies)  # how many of the file's bodies each piece is part of
    if len(bodies) > 1:
        sides = [entity for entity in names if entity[0] == top - 1 and _bounded(entity)]
        pieces = _fragment(bodies + sides)
        names = _handed_on(names, bodies + sides, pieces)
        covers = Counter(piece for each in pieces[: len(bodies)] for piece in each)

    if is_skin:
        names = _fill(covers, names)
        if not model.getEntities(3):
            doubts.append("has no solid, and its faces enclose none, so it is solved as a shell.")
    elif overlaps := [piece for piece, count in covers.items() if count > 1]:
        doubts.append(f"has bodies that overlap. Their common part is group {overlaps[0][1]}.")
    if model.getEntities(3) and not all(map(_bounded, model.getEntities(2))):
        doubts.append("has faces that belong to no solid. They are left out.")

    for dim in reversed(range(model.getDimension())):
        occ.remove([entity for entity in model.getEntities(dim) if not _bounded(entity)])
        occ.synchronize()
    return names, doubts


def _close_seams() -> None:
    """Sew each curved face to itself. IGES leaves a tube slit open, and fusing would drop it."""
    gap = GAP * extents().max()
    for face in model.getEntities(2):
        if model.getType(*face) != "Plane":
            edges = np.array([_place((1, edge)) for edge in model.getAdjacencies(*face)[1]])
            has_seam = np.count_nonzero(abs(edges[:, None] - edges).max(axis=2) < gap) > len(edges)
            # The repairs help other faces, but take from a cone the edge of no length at its tip.
            is_cone = has_seam and edges[:, 0].min() < gap
            names = ("fixDegenerated", "fixSmallEdges", "fixSmallFaces")
            occ.healShapes([face], gap, makeSolids=False, **dict.fromkeys(names, not is_cone))
    occ.synchronize()


def _place(entity: Entity) -> list[float]:
    """Four lengths by which an entity can be recognised: one for its size, and its centre."""
    size, centre = measure(entity)
    return [size ** (1 / max(entity[0], 1)), *centre]


def _fragment(entities: list[Entity]) -> list[list[Entity]]:
    """Cut entities with one another, and return the pieces of each."""
    before = list(map(_place, entities))
    pieces = occ.fragment(entities, [])[1]
    occ.synchronize()
    # Gmsh loses track of a side that stays as it was while its body changes.
    after: dict[int, np.ndarray] = {}
    for (dim, number), old, own in zip(entities, before, pieces, strict=True):
        if not own:
            if dim not in after:
                after[dim] = np.array(list(map(_place, model.getEntities(dim))))
            misses = abs(after[dim] - old).max(axis=1)
            if misses.min() > FLAT * extents().max():
                raise Refusal(f"is damaged: shape {number} is lost in fusing. Repair the model.")
            own.append(model.getEntities(dim)[misses.argmin()])
    return pieces


def _bounded(entity: Entity) -> list[int]:
    """The numbers of the entities that this one bounds."""
    return list(model.getAdjacencies(*entity)[0])


def _handed_on(names: Names, old: list[Entity], pieces: list[list[Entity]]) -> Names:
    new: Names = {}
    for entity, own in zip(old, pieces, strict=True):
        for piece in own:
            new.setdefault(piece, []).extend(names.get(entity, []))
    return new


def _fill(covers: Counter[Entity], names: Names) -> Names:
    """Make solids of what the faces enclose, since IGES files often hold only faces.

    The faces cut a box around them into rooms. The outermost room is empty. A face that the file
    has once parts an empty room from a solid, and one that it has twice parts two solids.
    """
    faces, margin = list(covers), extents().max()
    corner = np.array(model.getBoundingBox(-1, -1)[:3]) - margin
    box = (3, occ.addBox(*corner, *(extents() + 2 * margin)))
    *pieces, rooms = _fragment([*faces, box])
    counts = {new: covers[old] for old, own in zip(faces, pieces, strict=True) for new in own}
    walls = [face for face in model.getEntities(2) if face not in counts]

    is_solid = {_bounded(walls[0])[0]: False}
    reached = list(is_solid)
    for room in reached:  # the list grows as rooms are found
        for face in model.getAdjacencies(3, room)[1]:
            for other in set(_bounded((2, face))).difference(is_solid):
                is_solid[other] = is_solid[room] != (counts[2, face] % 2 == 1)
                reached.append(other)
    occ.remove([room for room in rooms if not is_solid.get(room[1])])
    occ.remove(walls)
    occ.synchronize()
    return _handed_on(names, faces, pieces)
