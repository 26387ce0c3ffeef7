"""FFCx miscompiles a form in which a rule of one point meets another rule."""

from mpi4py import MPI

import dolfinx
import pytest
import ufl

from timeopt_fenicsx.fem import assembly


def test_terms_with_different_rules_add_up():
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    y, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(mesh)[0]
    order = space.tabulate_dof_coordinates()[:, 0].argsort()
    load = assembly.assemble_vector("L", x * v * ufl.dx(degree=1) + x * v * ufl.dx)
    assert load[order] == pytest.approx([1 / 4 + 1 / 6, 1 / 4 + 1 / 3])
    matrix = assembly.assemble_matrix("a", x * y * v * ufl.dx(degree=1) + x * y * v * ufl.dx)
    assert matrix[:, :].diagonal()[order] == pytest.approx([1 / 8 + 1 / 12, 1 / 8 + 1 / 4])
