"""A family of nonlinear problems in plain numbers, which both this package and IPOPT can solve.

    ∂H(y)/∂t = div(k(y) grad y) + reaction y²,

with a heat capacity H′ and a conductivity k that are linear in the temperature y. Each zone of the
surface lets in `film (a - y) + emissivity σ (a⁴ - y⁴) + flux`, for the ambient temperature
`a = ambient + swing sin(frequency t)`. The elements are linear, on simplices.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import dolfinx
import numpy as np
import ufl

import timeopt_fenicsx as to

SIGMA = 5.670374419e-8


@dataclass(frozen=True)
class Zone:
    """The boundary facets whose points pass the test `where`.

    `control` may name `"ambient"`, `"film"` or `"flux"`, which then lies between `bounds` and
    changes at most at `rate`.
    """

    where: Callable[[np.ndarray], np.ndarray]
    data: dict[str, float]
    control: str | None = None
    bounds: tuple[float, float] = (0.0, 0.0)
    rate: float | None = None

    def facets(self, mesh: dolfinx.mesh.Mesh) -> np.ndarray:
        """This rank's facets."""
        return dolfinx.mesh.locate_entities_boundary(mesh, mesh.topology.dim - 1, self.where)

    def values(self) -> dict[str, float]:
        """All numbers of the inflow. Those that `data` leaves out are zero."""
        names = ("film", "emissivity", "flux", "ambient", "swing", "frequency")
        return {name: float(self.data.get(name, 0.0)) for name in names}


def inflow(values: dict[str, Any], y: Any, time: Any, sin: Callable[[Any], Any]) -> Any:
    """The heat that a zone lets in, in UFL's or in CasADi's symbols."""
    ambient = values["ambient"] + values["swing"] * sin(values["frequency"] * time)
    radiated = values["emissivity"] * SIGMA * (ambient**4 - y**4)
    return values["film"] * (ambient - y) + radiated + values["flux"]


@dataclass(frozen=True, kw_only=True)
class Body:
    """One problem. `capacity` and `conductivity` are each a value at y = 0 and a slope.

    `goal` has `radius` or `band`, and may have `hold`. `limit` may have `upper` and `spread`.
    """

    mesh: dolfinx.mesh.Mesh
    capacity: tuple[float, float]
    conductivity: tuple[float, float]
    reaction: float = 0.0
    zones: Sequence[Zone]
    initial: float
    target: float
    goal: dict[str, float]
    limit: dict[str, float] = field(default_factory=dict)

    def forms(self) -> dict[str, Any]:
        """The arguments of a `NonlinearProblem` that state the equation and the controls."""
        mesh, facets = self.mesh, [zone.facets(self.mesh) for zone in self.zones]
        space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        y, v = dolfinx.fem.Function(space), ufl.TestFunction(space)
        marked, first = np.unique(np.concatenate(facets), return_index=True)
        marks = np.repeat(np.arange(len(facets), dtype=np.int32), [len(each) for each in facets])
        tags = dolfinx.mesh.meshtags(mesh, mesh.topology.dim - 1, marked, marks[first])
        ds = ufl.Measure("ds", mesh, subdomain_data=tags)

        def constant(value: Any) -> dolfinx.fem.Constant:
            return dolfinx.fem.Constant(mesh, np.array(value, dtype=float))

        c, k, time = constant(self.capacity), constant(self.conductivity), constant(0.0)
        form = (k[0] + k[1] * y) * ufl.dot(ufl.grad(y), ufl.grad(v)) * ufl.dx
        form -= constant(self.reaction) * y**2 * v * ufl.dx
        controls = []
        for tag, zone in enumerate(self.zones):
            values = {name: constant(value) for name, value in zone.values().items()}
            form -= inflow(values, y, time, ufl.sin) * v * ds(tag)
            if zone.control:
                lower, upper = zone.bounds
                controls.append(
                    to.Parameter(values[zone.control], lower=lower, upper=upper, rate=zone.rate)
                )
        storage = (c[0] + c[1] / 2 * y) * y * v * ufl.dx
        return {"F": form, "state": y, "storage": storage, "time": time, "controls": controls}

    def problem(self) -> to.NonlinearProblem:
        """The body as this package takes it."""
        limits = [to.StateLimit(**self.limit)] if self.limit else []
        return to.NonlinearProblem(
            **self.forms(), initial=self.initial, target=self.target, limits=limits, **self.goal
        )
