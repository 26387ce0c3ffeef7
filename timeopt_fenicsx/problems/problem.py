"""A time-optimal control problem stated in UFL."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import ufl
from dolfinx import fem

from ..base import checks
from ..base.parallel import Array, Team
from ..discrete.spectrum import require_definite_mass
from ..discrete.system import Channel, System
from ..errors import InputError
from ..fem import assembly, columns
from ..fem.form_checks import check_tags
from ..model.controls import Actuator, Control, Field, check_rank
from .interface import Discretisation, Discretised


class Problem(Discretised):
    """Steer a linear parabolic equation into a ball around a target, as fast as bounds allow.

        mass(∂y/∂t, v) + a(y, v) = controls(u, v) + source(v),    y(0) = initial,
        sqrt(observation(y(T) - target, y(T) - target)) <= radius.

    The problem is assembled here, once: later changes to a Constant or a Function do not reach it.
    All ranks of the mesh's communicator construct it together.

    Args:
        a: The bilinear form of the operator.
        controls: Any mix of `DistributedControl`, `BoundaryControl` and `Actuator`.
        initial: The first state: a number, a callable of `x`, a UFL expression or a Function. It
            is interpolated, and `bcs` are imposed on it.
        target: The centre of the ball, given in the same ways.
        radius: The radius of the ball.
        bcs: DOLFINx's Dirichlet conditions, constant in time.
        source: A linear form, constant in time.
        mass: The bilinear form of the time derivative. The default is the L² product.
        observation: The symmetric bilinear form of the distance. It may cover a part of the domain
            or of its boundary. The default is the L² product.

    Attributes:
        function_space: The space of the state.
        mesh: Its mesh.
        comm: The mesh's communicator.
        controls: The controls.
        names: Their names. A control without one is `u0`, `u1`, ... by its position.
        radius: The radius of the ball.

    Raises:
        InputError: If an argument is wrong.
    """

    def __init__(
        self,
        a: ufl.Form,
        *,
        controls: Sequence[Control],
        initial: Field | Sequence[float],
        target: Field | Sequence[float],
        radius: float,
        bcs: Sequence[fem.DirichletBC] = (),
        source: ufl.Form | None = None,
        mass: ufl.Form | None = None,
        observation: ufl.Form | None = None,
    ) -> None:
        check_rank("a", a, 2)
        self.function_space = space = a.arguments()[0].ufl_function_space()
        if not isinstance(space, fem.FunctionSpace) or space.mesh.geometry.x.dtype != np.float64:
            raise InputError("a must be a form on a DOLFINx function space in double precision")
        self.mesh, self.comm = space.mesh, space.mesh.comm
        assembly.pin_communicator(self.mesh)
        self.radius = checks.positive("radius", radius)
        self.controls, self.names = _named(controls)

        product = ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * ufl.dx
        forms = {
            "a": a,
            "mass": product if mass is None else mass,
            "observation": product if observation is None else observation,
        }
        for name, form in forms.items():
            self._check_form(name, form, 2)
        if source is not None:
            self._check_form("source", source, 1)
        for name, control in zip(self.names, self.controls, strict=True):
            if isinstance(control, Actuator):
                self._check_form(f"form of Actuator {name!r}", control.form, 1)

        start, fixed = _impose(bcs, assembly.interpolate("initial", initial, space))
        self._target = assembly.owned(assembly.interpolate("target", target, space)).copy()
        load = 0 * start if source is None else assembly.assemble_vector("source", source)
        pairs = zip(self.names, self.controls, strict=True)
        blocks = [columns.columns_of(name, control, space) for name, control in pairs]
        for name, block in zip(self.names, blocks, strict=True):
            reach = abs(block.rows).sum(axis=1)
            if self.comm.allreduce(reach[~fixed].sum() - 1e-12 * reach.sum()) <= 0:
                raise InputError(
                    f"the control {name!r} has no effect: it acts only where the state is fixed"
                )
        ends = np.cumsum([0, *(block.lower.size for block in blocks)])
        system = System(
            Team(self.comm),
            operator=assembly.assemble_matrix("a", a),
            mass=assembly.assemble_matrix("mass", forms["mass"]),
            observation=assembly.assemble_matrix("observation", forms["observation"]),
            inputs=columns.join(blocks, space),
            source=load,
            initial=start,
            target=self._target,
            fixed=fixed,
            lower=np.concatenate([block.lower for block in blocks]),
            upper=np.concatenate([block.upper for block in blocks]),
            channels=[
                Channel(name, slice(ends[i], ends[i + 1]), shared=blocks[i].support is None)
                for i, name in enumerate(self.names)
            ],
            state_keys=assembly.state_keys(space),
            control_keys=np.concatenate(
                [
                    block.keys * np.uint64(2 * len(blocks) - 1) + np.uint64(i)
                    for i, block in enumerate(blocks)
                ]
            ),
            dimension=self.mesh.topology.dim,
        )
        supports = {
            name: block.support
            for name, block in zip(self.names, blocks, strict=True)
            if block.support is not None
        }
        as_state = partial(assembly.as_function, space, name="state")
        self._discretisation = Discretisation(system, as_state, supports)
        if mass is not None:
            require_definite_mass(system)

    def distance(self, state: fem.Function) -> float:
        """The distance of a Function of `function_space` from the target. Collective."""
        if not isinstance(state, fem.Function) or state.function_space != self.function_space:
            raise InputError("state must be a Function of the problem's function_space")
        return self._discretisation.system.norm(assembly.owned(state) - self._target)

    def entities(self, name: str) -> np.ndarray:
        """This rank's cells or facets of a control, in the order of its values in a solution."""
        return self._discretisation.support(checks.one_of("name", name, self.names)).entities

    def _check_form(self, name: str, form: ufl.Form, rank: int) -> None:
        check_rank(name, form, rank)
        if any(each.ufl_function_space() != self.function_space for each in form.arguments()):
            raise InputError(f"{name} must use the function space of the test function of a")
        check_tags(name, form, self.comm)


def _named(controls: Sequence[Control]) -> tuple[tuple[Control, ...], tuple[str, ...]]:
    if isinstance(controls, Control):
        controls = [controls]
    if not (
        isinstance(controls, Sequence)
        and controls
        and all(isinstance(c, Control) for c in controls)
    ):
        raise InputError(
            "controls must be a list of one or more DistributedControl, BoundaryControl, Actuator"
        )
    names = tuple(control.name or f"u{i}" for i, control in enumerate(controls))
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"controls must have different names, but two are called {name!r}")
    return tuple(controls), names


def _impose(bcs: Sequence[fem.DirichletBC], state: fem.Function) -> tuple[Array, np.ndarray]:
    """The owned values of `state` under the conditions, and which of them are fixed."""
    space = state.function_space
    if not isinstance(bcs, Sequence) or not all(isinstance(bc, fem.DirichletBC) for bc in bcs):
        raise InputError("bcs must be a list of DOLFINx Dirichlet conditions")
    marks = fem.Function(space)
    for bc in bcs:
        if not space._cpp_object.contains(bc._cpp_object.function_space):
            raise InputError("bcs must belong to the function space of a")
        bc.set(state.x.array)
        marks.x.array[bc.dof_indices()[0]] = 1.0
    values = assembly.owned(state).copy()
    if space.mesh.comm.allreduce(np.count_nonzero(~np.isfinite(values))):
        raise InputError("bcs have NaN or infinite values")
    fixed = assembly.owned(marks) != 0
    if not space.mesh.comm.allreduce(np.count_nonzero(~fixed)):
        raise InputError("bcs fix every unknown, so there is nothing to steer. Refine the mesh.")
    return values, fixed
