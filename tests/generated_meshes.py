"""Meshes that are made from arrays, and seeded random ones with branches among them."""

import itertools

from mpi4py import MPI  # noqa: F401 (the binary DOLFINx needs MPI loaded first)

import basix
import dolfinx
import numpy as np

from timeopt_fenicsx.meshes.raw_mesh import lagrange_element, lagrange_points

FACETS = {
    "interval": "point",
    "triangle": "interval",
    "quadrilateral": "interval",
    "tetrahedron": "triangle",
    "hexahedron": "quadrilateral",
}


def write_xdmf(path, points, *grids):
    """Write grids of (shape, nodes in DOLFINx's order, tags or None, name of the tags)."""

    def item(values):
        values = np.reshape(values, (len(values), -1))
        text = " ".join(map(repr, values.ravel().tolist()))
        return f'<DataItem Dimensions="{len(values)} {values.shape[1]}">{text}</DataItem>'

    text = ""
    for shape, nodes, tags, name in grids:
        nodes = np.array(nodes)
        if shape != "point":
            order = dolfinx.cpp.io.perm_vtk(dolfinx.mesh.to_type(shape), nodes.shape[1])
            nodes = nodes[:, np.argsort(order)]
        text += f'<Grid><Topology TopologyType="{shape}">{item(nodes)}</Topology>'
        text += f"<Geometry>{item(np.array(points, float))}</Geometry>"
        if tags is not None:
            text += f'<Attribute Name="{name}" Center="Cell">{item(tags)}</Attribute>'
        text += "</Grid>"
    path.write_text(f"<Xdmf><Domain>{text}</Domain></Xdmf>")
    return path


def lattice_cells(shape, space, size, degree=1, rng=None):
    """The points and cells of a cube of unit cubes, or of their faces or edges.

    With fewer dimensions than `space` that is a network of wires or of sheets. With `rng`, each
    cell lists its corners in an order of its own, so that the cells have mixed orientation.
    """
    dim = lagrange_points(shape, 1).shape[1]
    weights = lagrange_element(shape, 1).tabulate(0, lagrange_points(shape, degree))[0, :, :, 0]
    cells = []
    for axes in itertools.combinations(np.eye(space), dim):
        for origin in itertools.product(range(size + 1), repeat=space):
            if (origin + sum(axes)).max() > size:
                continue
            if shape in ("quadrilateral", "hexahedron"):
                corners = lagrange_points(shape, 1)
                if rng:
                    corners = abs(corners - rng.integers(2, size=dim))[:, rng.permutation(dim)]
                cells.append(origin + corners @ axes)
                continue
            for path in itertools.permutations(axes):
                corners = np.cumsum([origin, *path], axis=0)
                cells.append(rng.permutation(corners) if rng else corners)
    nodes = np.rint(degree * weights @ np.array(cells)).astype(int)
    points, index = np.unique(nodes.reshape(-1, space), axis=0, return_inverse=True)
    return points / degree, index.reshape(nodes.shape[:2])


def facets_of(shape, cells):
    """The vertices of each facet, and the number of its cells."""
    rows = cells[:, basix.topology(basix.CellType[shape])[-2]]
    rows = rows.reshape(-1, rows.shape[2])
    _, first, count = np.unique(np.sort(rows), axis=0, return_index=True, return_counts=True)
    return rows[first], count


def random_mesh(path, shape, space, size, degree, seed):
    """Write a mesh with two groups of cells and three of facets, and return what it holds.

    The facet group 1 has boundary facets and joints, 2 has facets of any kind, and 3 has the rest.
    """
    rng = np.random.default_rng(seed)
    points, cells = lattice_cells(shape, space, size, degree, rng)
    cells = rng.permutation(cells)
    facets, count = facets_of(shape, cells)
    tags = np.where(
        (count != 2) & (rng.random(len(count)) < 0.5), 1, rng.integers(2, 4, len(count))
    )
    materials = rng.integers(1, 3, len(cells))
    write_xdmf(path, points, (shape, cells, materials, "m"), (FACETS[shape], facets, tags, "f"))

    edges = points[facets[:, 1:3]] - points[facets[:, :1]]
    sizes = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / (1 + (shape == "tetrahedron"))
    return {
        "nodes": len(points),
        "groups": [*np.bincount(materials)[1:].tolist(), *np.bincount(tags)[1:].tolist()],
        "inside": [int((count[tags == tag] > 1).sum()) for tag in (1, 2, 3)],
        "sizes": [sizes[tags == tag].sum() for tag in (1, 2, 3)],
        "boundary": sizes[count == 1].sum(),
    }
