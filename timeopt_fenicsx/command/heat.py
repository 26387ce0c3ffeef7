"""The equation of a case: c ∂T/∂t - div(k grad T) = source, with its boundary conditions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import ufl
from dolfinx import fem

from .case_file import label
from .case_keys import Table
from .setting import Setting


def read_equation(setting: Setting) -> dict[str, Any]:
    """The arguments of `Problem` that the materials and the boundaries give."""
    y, v = ufl.TrialFunction(setting.space), ufl.TestFunction(setting.space)
    weight = setting.layout.weight
    cellwise = fem.functionspace(setting.mesh, ("DG", 0))

    def material(value_of: Callable[[Table], float]) -> fem.Function:
        function = fem.Function(cellwise)
        for _, table, region in setting.tables("materials"):
            function.x.array[cellwise.dofmap.list[region.elements]] = value_of(table)
        return function

    conductivity = material(lambda table: table["conductivity"])
    a = weight * conductivity * ufl.dot(ufl.grad(y), ufl.grad(v)) * ufl.dx
    mass = weight * material(_heat_capacity) * y * v * ufl.dx
    source = weight * material(lambda table: table.get("source", 0.0)) * v * ufl.dx
    bcs = []
    for name, table, region in setting.tables("boundaries"):
        if inflow := table.get("flux", 0.0) + table.get("film_coefficient", 0.0) * table.get(
            "ambient", 0.0
        ):
            source += region.integral(setting.constant(inflow) * v)
        if "temperature" in table:
            where = f"{label('boundaries', name)}.temperature"
            values = setting.field(table["temperature"], where, region)
            bcs.append(fem.dirichletbc(values, setting.nodes(region)))
    # The film of a control cools the body like any other. Its ambient is the control's own load.
    for _, table, region in setting.tables("boundaries") + setting.tables("controls"):
        if film := table.get("film_coefficient"):
            a += region.integral(setting.constant(film) * y * v)
    return {"a": a, "mass": mass, "source": source, "bcs": bcs}


def _heat_capacity(material: Table) -> float:
    return material.get("heat_capacity") or material["density"] * material["specific_heat"]
