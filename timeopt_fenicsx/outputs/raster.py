"""A field as an image. Each rank draws its own cells, so only pixels travel between ranks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import basix
import dolfinx
import numpy as np
from numpy.typing import NDArray

from ..base.parallel import Array, bounding_box
from .field import NodalField

_PIXELS = 700  # along the longer side
_FINE_ENOUGH = 20_000  # triangles
_BATCH = 2_000_000  # pixels tested at a time


@dataclass(frozen=True)
class Image:
    """A picture of a field, with row 0 at the bottom.

    Attributes:
        values: The field at each pixel, or NaN beside the body.
        light: How brightly each pixel is lit, up to 1.
        extent: The left, right, bottom and top of the image.
        view: The directions of its width, its height and the viewer, as rows.
    """

    values: Array
    light: Array
    extent: tuple[float, float, float, float]
    view: Array

    @property
    def is_flat(self) -> bool:
        return bool(np.isin(self.view, (0, 1)).all())


def draw(field: NodalField, values: Array) -> Image:
    """The field on a surface mesh, or on the surface of a solid. Collective."""
    comm = field.mesh.comm
    corners = _triangles(field, np.column_stack([field.points, values]))
    view = _view(np.subtract(*bounding_box(corners[..., :3], comm)[::-1]))
    corners[..., :3] = corners[..., :3] @ view.T

    low, high = bounding_box(corners[..., :2], comm)
    pixel = (high - low).max() / _PIXELS
    width, height = np.maximum(np.ceil((high - low) / pixel), 1).astype(int)
    normals = np.cross(*(corners[:, 1:, :3] - corners[:, :1, :3]).transpose(1, 0, 2))
    lamp = np.array([-0.35, 0.55, 0.76])
    light = 0.6 + 0.4 * np.abs(normals @ lamp) / np.linalg.norm(normals, axis=1)
    corners[..., :2] = (corners[..., :2] - low) / pixel - 0.5
    layers = _rasterise(corners, light, width, height)

    nearest = layers[0].copy()
    comm.Allreduce(MPI.IN_PLACE, nearest, MPI.MAX)
    layers[:, layers[0] < nearest] = -np.inf
    comm.Allreduce(MPI.IN_PLACE, layers, MPI.MAX)
    _, shown, lit = np.where(np.isinf(layers), np.nan, layers).reshape(3, height, width)
    return Image(
        shown, lit, (low[0], low[0] + width * pixel, low[1], low[1] + height * pixel), view
    )


def _view(size: Array) -> Array:
    """Straight at a mesh that lies in a plane of two axes, and else from above a corner."""
    if size.min() < 1e-9 * size.max():
        normal = int(size.argmin())
        return np.eye(3)[[*(axis for axis in range(3) if axis != normal), normal]]
    viewer = np.array([0.48, -0.69, 0.54])
    right = np.cross([0, 0, 1], viewer)
    view = np.array([right, np.cross(viewer, right), viewer])
    return view / np.linalg.norm(view, axis=1, keepdims=True)


def _triangles(field: NodalField, nodal: Array) -> Array:
    """Small triangles that cover this rank's part of the surface, with `nodal` at their corners."""
    topology, shape = field.mesh.topology, field.element.cell_type
    faces = basix.topology(shape)[2]
    if topology.dim == 2:
        cells_by_face = [field.cells]
    else:
        topology.create_connectivity(2, 3)
        topology.create_connectivity(3, 2)
        facets = topology.connectivity(3, 2).array.reshape(-1, len(faces))[: len(field.cells)]
        outside = np.isin(facets, dolfinx.mesh.exterior_facet_indices(topology))
        cells_by_face = [field.cells[column] for column in outside.T]

    count = field.mesh.comm.allreduce(sum(map(len, cells_by_face)))
    is_linear = field.element.dim == topology.dim + 1
    halvings = 0 if is_linear else int(np.clip(np.log2(_FINE_ENOUGH / count) / 2, 0, 4))
    parts = []
    for face, cells in zip(faces, cells_by_face, strict=True):
        vertices = basix.geometry(shape)[face]
        reference = np.array([vertices[start : start + 3] for start in range(len(face) - 2)])
        for _ in range(halvings):
            middles = (reference + np.roll(reference, 1, axis=1)) / 2
            reference = np.concatenate(
                [middles, *((reference + reference[:, [k]]) / 2 for k in range(3))]
            )
        weights = field.element.tabulate(0, reference.reshape(-1, topology.dim))[0, :, :, 0]
        parts.append((weights @ nodal[cells]).reshape(-1, 3, nodal.shape[1]))
    return np.concatenate(parts)


def _rasterise(corners: Array, light: Array, width: int, height: int) -> Array:
    """The depth, value and light of the nearest triangle at each pixel, or -inf where none is.

    Args:
        corners: Column, row, depth and value, at the three corners of each triangle.
    """
    # The margin keeps a pixel that lies on an edge from slipping between two triangles.
    low, high = corners[..., :2].min(axis=1) - 1e-6, corners[..., :2].max(axis=1) + 1e-6
    first = np.ceil(low).astype(int).clip(0)
    last = np.minimum(np.floor(high).astype(int), [width - 1, height - 1])
    spans = (last - first + 1).clip(0)
    counts = spans.prod(axis=1)
    layers = np.full((3, height * width), -np.inf)
    cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _BATCH)) + 1
    for batch in np.split(np.arange(len(corners)), cuts):
        # Every pixel in the box around each triangle.
        triangle = np.repeat(batch, counts[batch])
        within = np.arange(len(triangle)) - np.searchsorted(triangle, triangle)
        row, column = np.divmod(within, spans[triangle, 0])
        pixels = first[triangle] + np.column_stack([column, row])

        weights = _barycentric(corners[triangle, :, :2] - pixels[:, None])
        hit = (weights > -1e-9).all(axis=1)
        triangle, index = triangle[hit], pixels[hit] @ [1, width]
        depth, value = np.einsum("pc,pcv->vp", weights[hit], corners[triangle, :, 2:])
        np.maximum.at(layers[0], index, depth)
        seen = depth == layers[0, index]
        layers[1:, index[seen]] = value[seen], light[triangle[seen]]
    return layers


def _barycentric(offsets: NDArray[Any]) -> Array:
    """The weights of three corners that give the origin, or NaN for a triangle seen edge-on."""
    ahead, behind = offsets[:, [1, 2, 0]], offsets[:, [2, 0, 1]]
    areas = ahead[..., 0] * behind[..., 1] - ahead[..., 1] * behind[..., 0]
    total = areas.sum(axis=1, keepdims=True)
    return areas / np.where(np.abs(total) > 1e-9, total, np.nan)
