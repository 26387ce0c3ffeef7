"""The controls of a case. Each kind has one function here."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import ufl

from ..errors import InputError
from ..fem.assembly import assemble_vector
from ..model.controls import (
    Actuator,
    BoundaryControl,
    Control,
    DirichletControl,
    DistributedControl,
)
from .case_file import label
from .case_keys import Table
from .regions import Region
from .setting import Setting
from .symmetry import swept_dimensions

# A shape is refused if its integral is below this share of that of its size, since the watts would
# then be a small difference of large flows, or round-off. Any small share will do.
LEAST_NET_SHARE = 1e-6


@dataclass(frozen=True)
class CaseControl:
    """A control of a case.

    Attributes:
        control: Its description.
        watts: The power for a value of 1 all over its region, or `None` for a temperature.
        unit: The unit of its value.
        overview: A line by which the user can check its bounds.
    """

    control: Control
    watts: float | None
    unit: str
    overview: str


def read_controls(setting: Setting) -> dict[str, CaseControl]:
    """The controls by name. One with a mistake is left out."""
    controls = {}
    for name, table, region in setting.tables("controls"):
        where = label("controls", name)
        options = {key: table[key] for key in ("lower", "upper", "rate", "start") if key in table}
        with setting.listed(where):
            kind = table.get("kind", "heat")
            if "symmetry" in setting.sections["mesh"]:
                setting.size(where, region)  # raises on the axis
            control, watts = _KINDS[kind](setting, table, region, options | {"name": name})
            least, most = ((watts or 1.0) * table[end] for end in ("lower", "upper"))
            meaning = "degrees" if watts is None else f"{watt(setting)} in all"
            units = {"heat": "W/m^3" if "dx" in region.kinds else "W/m^2", "power": watt(setting)}
            overview = f"{where}: {least:.5g} to {most:.5g} {meaning}"
            controls[name] = CaseControl(control, watts, units.get(kind, "degree"), overview)
    return controls


def watt(setting: Setting) -> str:
    """The unit of a power. A section stands for a metre of depth, and an interval for a m²."""
    swept = swept_dimensions(setting.sections["mesh"].get("symmetry"))
    return ("W/m^2", "W/m", "W")[setting.mesh.topology.dim + swept - 1]


_Made = tuple[Control, float | None]


def _heat(setting: Setting, table: Table, region: Region, options: dict[str, Any]) -> _Made:
    """W/m³ on cells, or W/m² on facets."""
    load = region.integral(ufl.TestFunction(setting.space))
    size = setting.size(options["name"], region)
    if table.get("uniform", True):
        return Actuator(load, **options), size
    kind = DistributedControl if "dx" in region.kinds else BoundaryControl
    return kind(region.measure, **options), size


def _power(setting: Setting, table: Table, region: Region, options: dict[str, Any]) -> _Made:
    """Watts, spread over the region evenly or by a shape."""
    name, density = options["name"], ufl.TestFunction(setting.space)
    if "shape" in table:
        known = len(setting.mistakes)
        density *= setting.field(table["shape"], f"{label('controls', name)}.shape", region)
        if len(setting.mistakes) > known:
            density = ufl.TestFunction(setting.space)  # so that this mistake causes no other
    load = assemble_vector(name, region.integral(density))
    net, gross = (setting.mesh.comm.allreduce(each.sum()) for each in (load, abs(load)))
    if net <= LEAST_NET_SHARE * gross:
        raise InputError("The shape must be positive on average over the region.")
    return Actuator(region.integral(setting.constant(1 / net) * density), **options), 1.0


def _ambient(setting: Setting, table: Table, region: Region, options: dict[str, Any]) -> _Made:
    """The temperature of the surroundings. The equation has the other half of the film."""
    film = setting.constant(table["film_coefficient"])
    return Actuator(region.integral(film * ufl.TestFunction(setting.space)), **options), None


def _temperature(setting: Setting, table: Table, region: Region, options: dict[str, Any]) -> _Made:
    """The temperature of the wall itself."""
    return DirichletControl(region.measure, **options), None


_KINDS = {"heat": _heat, "power": _power, "ambient": _ambient, "temperature": _temperature}
