"""Terms that DOLFINx would drop, and unsound meshes that users build themselves."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from cases import integral
from generated_meshes import write_xdmf

import timeopt_fenicsx as to
from timeopt_fenicsx.base import compat

SELF = MPI.COMM_SELF


def problem(mesh, load):
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    y, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    heater = to.Actuator(load(v), lower=0, upper=1)
    a = 1e5 * ufl.dot(ufl.grad(y), ufl.grad(v)) * ufl.dx
    return to.Problem(a, controls=[heater], initial=0, target=1, radius=1)


@pytest.fixture(scope="module")
def fork(tmp_path_factory):
    """Four wires of length 1, with the ends 0, 3 and 4, the bend 1 and the joint 2.

    The groups are 1: an end, 2: the bend, 3: the joint, 4: an end and the joint, and 5: all three.
    """
    points = [[0, 0], [1, 0], [2, 0], [2, 1], [2, -1]]
    wires = ("interval", [[0, 1], [1, 2], [2, 3], [2, 4]], None, "")
    nodes = ("point", [[0], [1], [2], [3], [2], [4], [1], [2]], [1, 2, 3, 4, 4, 5, 5, 5], "nodes")
    path = write_xdmf(tmp_path_factory.mktemp("fork") / "fork.xdmf", points, wires, nodes)
    return to.read_mesh(path, comm=SELF)


def test_the_measures_of_a_mesh_count_a_joint_once(fork):
    assert integral(1 * fork.ds() + 10 * fork.ds(3) + 100 * fork.ds(4)) == pytest.approx(113)
    assert integral(1 * fork.dS(3) + 10 * fork.dS(4) + 100 * fork.dS(5)) == pytest.approx(211)
    every = problem(fork.mesh, lambda v: v * fork.ds(5) + v("+") * fork.dS(5))
    assert to.solve(every, steps=2).time == pytest.approx(4 * 0.5 / 3, rel=1e-4)


@pytest.mark.parametrize(
    ("symbol", "node", "message"),
    [
        ("ds", 1, r"ds\(7\), whose facets are all inside the body"),
        ("dS", 0, r"dS\(7\), whose facets are all on the boundary"),
        ("ds", 2, "three or more cells"),
        ("dS", 2, "three or more cells"),
        ("dx", 0, "no subdomain_data of cells"),
    ],
)
def test_a_term_that_would_be_dropped_is_refused(fork, symbol, node, message):
    facets = dolfinx.mesh.locate_entities(fork.mesh, 0, lambda x: (x[0] == node) & (x[1] == 0))
    tags = dolfinx.mesh.meshtags(fork.mesh, 0, facets, np.int32([7]))
    measure = ufl.Measure(symbol, subdomain_data=tags)(7)
    with pytest.raises(to.InputError, match=message):
        problem(fork.mesh, lambda v: (v("+") if symbol == "dS" else v) * measure)


def test_all_inner_facets_are_refused_if_some_are_joints(fork):
    with pytest.raises(to.InputError, match="three or more cells"):
        problem(fork.mesh, lambda v: v("+") * ufl.dS)


def test_a_mesh_is_checked_again_when_its_nodes_have_moved():
    mesh = dolfinx.mesh.create_unit_square(SELF, 2, 2)
    problem(mesh, lambda v: v * ufl.dx)
    mesh.geometry.x[(mesh.geometry.x[:, :2] == 0.5).all(axis=1), 0] = 1.2
    with pytest.raises(to.InputError, match="folded cell at"):
        problem(mesh, lambda v: v * ufl.dx)


def test_an_older_dolfinx_refuses_joints_on_several_ranks(monkeypatch):
    class TwoRanks:
        size = 2

    monkeypatch.setattr(compat, "VERSION", (0, 9))
    with pytest.raises(to.InputError, match="Run on one rank"):
        compat.create_mesh(TwoRanks(), None, None, None, has_joints=True)
