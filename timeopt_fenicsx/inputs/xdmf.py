"""XDMF files as DOLFINx and meshio write them, with their data in HDF5 or in the XML itself."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from mpi4py import MPI

import dolfinx
import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .raw_mesh import SHAPES, Block, RawMesh, lagrange_points
from .text import decode, locate, read_bytes

_SHAPE_NAMES = {"polyvertex": "point", "polyline": "interval", "edge": "interval"}
_PREFERRED_TAGS = ("gmsh:physical", "name_to_read")
_NOT_TAGS = ("gmsh:geometrical",)


def read_xdmf(path: Path, tag_paths: Sequence[Path]) -> RawMesh:
    """Read the points of the first grid, and the elements and tags of every grid."""
    points = None
    blocks: list[Block] = []
    for file in (path, *tag_paths):
        try:
            for grid in _grids(file):
                if (item := grid.find("Geometry/DataItem")) is not None:
                    own = _array(item, file, float)
                    points = own if points is None else points
                    if not _same_points(own, points):
                        raise InputError(f"{file} has a grid on other points than those of {path}.")
                blocks += _blocks(grid, file)
        except InputError:
            raise
        except (ElementTree.ParseError, LookupError, RuntimeError, ValueError) as error:
            raise InputError(f"{file} is truncated or damaged ({error}).") from None
        if points is None:
            raise InputError(f"{path} holds no points. If it holds tags, give it as 'tags'.")
    assert points is not None
    return RawMesh(np.pad(points, ((0, 0), (0, max(3 - points.shape[1], 0)))), blocks)


def _grids(file: Path) -> list[Element]:
    text = re.sub(r"^\s*<\?xml[^>]*>", "", decode(read_bytes(file)))
    grids = ElementTree.fromstring(text).findall("Domain/Grid[Topology]")
    if not grids:
        raise InputError(f"{file} holds no grid of cells.")
    return grids


def _same_points(first: NDArray[np.float64], second: NDArray[np.float64]) -> bool:
    axes = min(first.shape[1], second.shape[1])
    return np.array_equal(first[:, :axes], second[:, :axes])


def _blocks(grid: Element, file: Path) -> Iterator[Block]:
    """The elements of a grid, in one block for each value of its tags."""
    topology = grid.findall("Topology")[0]
    kind = (topology.get("TopologyType") or topology.get("Type", "")).lower().split("_")[0]
    if kind == "mixed":
        raise InputError(
            f"{file} mixes shapes of elements in one grid. Save the cells and the facets as two "
            "grids or two files, each of one shape."
        )
    shape = _SHAPE_NAMES.get(kind, kind.replace("wedge", "prism"))
    if shape not in SHAPES:
        raise InputError(f"{file} has elements of the unknown type {kind!r}.")
    nodes, degree = _array(topology.findall("DataItem")[0], file, np.int64), 1
    if len(nodes) == 0:
        return
    if shape not in ("point", "prism", "pyramid"):
        size = nodes.shape[1]
        degree = next((d for d in (1, 2, 3) if len(lagrange_points(shape, d)) == size), 0)
        if not degree:
            raise InputError(f"{file} has incomplete elements: each {shape} has {size} nodes.")
        nodes = nodes[:, dolfinx.cpp.io.perm_vtk(dolfinx.mesh.to_type(shape), size)]

    attributes = [
        attribute
        for attribute in grid.findall("Attribute[@Center='Cell'][DataItem]")
        if attribute.get("AttributeType", "Scalar") == "Scalar"
        and attribute.get("Name") not in _NOT_TAGS
    ]
    attributes.sort(key=lambda attribute: attribute.get("Name") not in _PREFERRED_TAGS)
    if not attributes:
        yield Block(shape, degree, nodes)
        return
    tags = _array(attributes[0].findall("DataItem")[0], file, np.int64).reshape(len(nodes))
    for tag in np.unique(tags):
        yield Block(shape, degree, nodes[tags == tag], (int(tag),))


def _array(item: Element, file: Path, dtype: Any) -> NDArray[Any]:
    """The values of a DataItem, as a table."""
    rows, columns = [*map(int, item.attrib["Dimensions"].split()), 1][:2]
    text = (item.text or "").strip()
    if rows == 0:
        return np.empty((0, columns), dtype)
    if item.get("Format", "XML") == "XML":
        return np.array(text.split(), dtype=float).astype(dtype).reshape(rows, columns)
    if item.get("Format") != "HDF":
        raise InputError(f"{file} has data in the format {item.get('Format')!r}. Use HDF or XML.")
    name, _, dataset = text.rpartition(":")
    heavy = locate(name, file.parent)
    if not heavy.is_file():
        raise InputError(f"{file} keeps its data in {heavy}, which is not found.")
    return _read_hdf5(heavy, dataset, (rows, columns), dtype)


def _read_hdf5(heavy: Path, dataset: str, shape: tuple[int, int], dtype: Any) -> NDArray[Any]:
    """Read one array with DOLFINx, which saves a second HDF5 library in the process.

    DOLFINx reads arrays only as parts of a grid, from an HDF5 file named after the XDMF file. So
    it is shown a grid that has this array as its points or, for integers, as a list of vertices.
    """
    size = f"{shape[0]} {shape[1]}"
    item = Element("DataItem", Dimensions=size, Format="HDF")
    item.text = f"array.h5:{dataset}"
    data = ElementTree.tostring(item, "unicode")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "array.h5").symlink_to(heavy.resolve())
        Path(folder, "array.xdmf").write_text(
            f'<Xdmf Version="3.0"><Domain><Grid Name="array">'
            f'<Topology TopologyType="PolyVertex">{data}</Topology>'
            f'<Geometry GeometryType="{"XYZ"[: shape[1]]}">{data}</Geometry>'
            "</Grid></Domain></Xdmf>"
        )
        with dolfinx.io.XDMFFile(MPI.COMM_SELF, Path(folder, "array.xdmf"), "r") as reader:
            read = reader.read_geometry_data if dtype is float else reader.read_topology_data
            return np.array(read("array", "/Xdmf/Domain")).reshape(shape)
