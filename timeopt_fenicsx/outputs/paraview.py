"""Time series for ParaView, in VTK's XML formats.

Each rank writes its own files with no communication, so a full disk is an ordinary error that the
ranks can share. DOLFINx's writers either ignore it or leave the other ranks waiting.
"""

from __future__ import annotations

import base64
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement

import dolfinx
import numpy as np
from numpy.typing import NDArray

from ..base import compat
from ..base.parallel import Array, shared_errors
from .field import NodalField

_CELL_TYPES = {  # VTK's numbers for degree 1, for degree 2, and for any degree
    "interval": (3, 21, 68),
    "triangle": (5, 22, 69),
    "quadrilateral": (9, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (12, 29, 72),
}
_NUMBER_TYPES = {"f": ("Float64", "<f8"), "i": ("Int32", "<i4"), "u": ("UInt8", "u1")}
_BLOCK_BYTES = 2**20

Arrays = Mapping[str, Array]


class Series:
    """The file `<stem>.pvd`, and one grid for each time in the folder `<stem>`. Collective."""

    def __init__(
        self, index: Path, mesh: Any, points: Array, cells: NDArray[Any], degree: int
    ) -> None:
        self._index, self._comm = index, mesh.comm
        self._times = Element("Collection")
        with shared_errors(self._comm):
            index.with_suffix("").mkdir(parents=True, exist_ok=True)
        self._ranks = np.flatnonzero(self._comm.allgather(len(cells)))  # those that have cells

        count, size = cells.shape
        shape = mesh.topology.cell_type.name
        if shape != "point":
            cells = cells[:, np.argsort(dolfinx.cpp.io.perm_vtk(mesh.topology.cell_type, size))]
        kind = _CELL_TYPES[shape][min(degree, 3) - 1] if shape != "point" else 1
        self._nodes, connectivity = np.unique(cells, return_inverse=True)
        self._size = {"NumberOfPoints": str(len(self._nodes)), "NumberOfCells": str(count)}
        self._points = _group("Points", {"points": points[self._nodes]})
        topology = {
            "connectivity": connectivity.ravel(),
            "offsets": size * np.arange(1, count + 1),
            "types": np.full(count, kind, np.uint8),
        }
        self._cells = _group("Cells", topology)

    @classmethod
    def of_field(cls, index: Path, field: NodalField) -> Series:
        return cls(index, field.mesh, field.points, field.cells, field.element.degree)

    @classmethod
    def of_mesh(cls, index: Path, mesh: Any) -> Series:
        cells = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
        nodes = compat.geometry_nodes(mesh)[cells]
        degree = mesh.ufl_domain().ufl_coordinate_element().degree
        return cls(index, mesh, mesh.geometry.x, nodes, degree)

    def write(self, time: float, on_nodes: Arrays, on_cells: Arrays, on_whole: Arrays) -> None:
        """Add one time, with values on the nodes, on the owned cells and on the whole mesh."""
        stem = self._index.with_suffix("") / f"{len(self._times):06d}"
        grid = Element("UnstructuredGrid")
        whole = _group("FieldData", on_whole)
        grid.extend([whole] if on_whole else [])
        piece = SubElement(grid, "Piece", self._size)
        nodal = {name: _as_vectors(values[self._nodes]) for name, values in on_nodes.items()}
        piece.extend([self._points, self._cells, _group("PointData", nodal)])
        piece.append(_group("CellData", on_cells))

        rank, whole_file = self._comm.rank, stem.with_suffix(".vtu")
        with shared_errors(self._comm):
            if self._comm.size == 1:
                _save(grid, whole_file)
            else:
                pieces = {other: f"{stem.name}-{other}.vtu" for other in self._ranks}
                if rank in pieces:
                    _save(grid, stem.with_name(pieces[rank]))
                whole_file = stem.with_suffix(".pvtu")
                if rank == 0:
                    _save(_parallel_grid(piece, list(pieces.values())), whole_file)
        file = f"{stem.parent.name}/{whole_file.name}"
        SubElement(self._times, "DataSet", timestep=repr(float(time)), part="0", file=file)

    def close(self) -> None:
        """Write the list of the times."""
        with shared_errors(self._comm):
            if self._comm.rank == 0:
                _save(self._times, self._index)


def printable(name: str) -> str:
    """A name without the control characters that XML and fonts have no room for."""
    return re.sub(r"[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]", "\N{REPLACEMENT CHARACTER}", name)


def _as_vectors(values: Array) -> Array:
    """ParaView draws a field as arrows only if it has three components."""
    return np.pad(values, ((0, 0), (0, 1))) if values.shape[1] == 2 else values


def _group(tag: str, arrays: Mapping[str, NDArray[Any]]) -> Element:
    group = Element(tag)
    for name, values in arrays.items():
        kind, dtype = _NUMBER_TYPES[values.dtype.kind]
        array = SubElement(group, "DataArray", type=kind, Name=printable(name), format="binary")
        if values.ndim == 2 and values.shape[1] > 1:
            array.set("NumberOfComponents", str(values.shape[1]))
        if tag == "FieldData":
            array.set("NumberOfTuples", str(len(values)))
        array.text = _compress(values.astype(dtype).tobytes())
    return group


def _compress(data: bytes) -> str:
    starts = range(0, len(data), _BLOCK_BYTES)
    blocks = [zlib.compress(data[start : start + _BLOCK_BYTES], 1) for start in starts]
    header = [len(blocks), _BLOCK_BYTES, len(data) % _BLOCK_BYTES, *map(len, blocks)]
    parts = np.array(header, "<u4").tobytes(), b"".join(blocks)
    return "".join(base64.b64encode(part).decode() for part in parts)


def _parallel_grid(piece: Element, files: list[str]) -> Element:
    """The description of a grid whose pieces are in `files`, and have the arrays of `piece`."""
    grid = Element("PUnstructuredGrid", GhostLevel="0")
    for group in piece:
        if group.tag != "Cells":
            declared = SubElement(grid, f"P{group.tag}")
            declared.extend([Element("PDataArray", array.attrib) for array in group])
    grid.extend([Element("Piece", Source=file) for file in files])
    return grid


def _save(content: Element, path: Path) -> None:
    root = Element("VTKFile", type=content.tag, version="1.0", byte_order="LittleEndian")
    root.set("compressor", "vtkZLibDataCompressor")
    root.append(content)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
