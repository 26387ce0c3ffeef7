"""Small meshes and cases for the tests of the files and the command."""

import contextlib
import json
from pathlib import Path

from mpi4py import MPI  # noqa: F401 (the binary DOLFINx needs MPI loaded first)

import pytest
from dolfinx import fem

ROOT = Path(__file__).parents[1]

# A unit square of four triangles, with gaps in the node numbers and a node that no cell uses.
# Every element has the entity 1, as in files from converters.
SQUARE = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
5
1 1 "left"
1 2 "right"
1 3 "seam"
2 1 "côté chaud"
2 2 "rest"
$EndPhysicalNames
$Nodes
6
10 0 0 0
20 1 0 0
35 1 1 0
40 0 1 0
77 0.5 0.5 0
99 7 7 7
$EndNodes
$Elements
7
1 1 2 1 1 40 10
2 1 2 2 1 20 35
3 1 2 3 1 10 77
4 2 2 1 1 40 10 77
5 2 2 2 1 10 20 77
6 2 2 2 1 20 35 77
7 2 2 2 1 35 40 77
$EndElements
"""

CASE = """[mesh]
file = "square.msh"

[materials."côté chaud"]
conductivity = 2.0
heat_capacity = 3.0

[materials.rest]
conductivity = 0.5
heat_capacity = 1.0

[boundaries.right]
film_coefficient = 0.25
ambient = 10.0

[controls.heater]
region = "côté chaud"
lower = 0.0
upper = 200.0

[goal]
initial = 20.0
target = 30.0
rms_tolerance = 2.0

[solver]
steps = 8
"""


def write_case(folder, case=CASE, mesh=SQUARE):
    (folder / "square.msh").write_text(mesh, encoding="utf-8")
    (folder / "case.toml").write_text(case, encoding="utf-8")
    return folder / "case.toml"


def edited(text, *changes):
    """`text` with each old piece replaced by the new one that follows it."""
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return text


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def integral(form):
    compiled = fem.form(form)
    return compiled.mesh.comm.allreduce(fem.assemble_scalar(compiled))


@contextlib.contextmanager
def gmsh_session():
    gmsh = pytest.importorskip("gmsh")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh
    finally:
        gmsh.finalize()
