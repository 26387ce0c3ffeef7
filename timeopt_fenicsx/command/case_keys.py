"""The sections of a case file: their keys, and the rules for the keys of one table together."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ..base.settings import CHOICES
from .symmetry import SYMMETRIES
from .values import (
    Check,
    field,
    file,
    finite,
    group,
    instance,
    listed,
    names,
    not_negative,
    number,
    number_or_formula,
    one_of,
    positive,
    whole,
)

# These refuse a slip of the keyboard before it fills the memory. They do not bear on an answer.
MAX_DEGREE = 5
MAX_COUNT = 10**7  # of steps, or of cells along an axis

Table = dict[str, Any]  # a key whose value is wrong holds `None`

SURFACE_KINDS = ("ambient", "temperature")  # the controls that are boundary conditions
STATE_BOUNDS = ("highest", "lowest", "spread", "rate")
TOLERANCES = ("rms_tolerance", "max_tolerance")
THRESHOLDS = ("at_least", "at_most")


@dataclass(frozen=True)
class Section:
    """The keys of a table.

    Attributes:
        required: The check of each key that must be there.
        optional: The check of each other key.
        conflicts: Says what is wrong with the keys of a table taken together.
        named: Whether the section holds one such table for each name: [section.name].
        needed: Whether every case must have the section.
    """

    required: dict[str, Check]
    optional: dict[str, Check]
    conflicts: Callable[[Table], Iterator[str]] = lambda table: iter(())
    named: bool = False
    needed: bool = True

    @property
    def checks(self) -> dict[str, Check]:
        return self.required | self.optional


def _both_or_neither(table: Table, first: str, second: str) -> Iterator[str]:
    if (first in table) != (second in table):
        yield f"Give both {first} and {second}, or neither."


def _one_place(table: Table) -> Iterator[str]:
    if "probe" in table and table.keys() & _PLACE:
        yield "Give a probe or a region, not both."


def _mesh(table: Table) -> Iterator[str]:
    if "file" in table:
        if table.keys() & {"box", "cells"}:
            yield "Give a file, or box and cells, not both."
    elif not table.keys() & {"box", "cells"}:
        yield "Give a file, or box and cells."
    else:
        yield from _both_or_neither(table, "box", "cells")
        if table.get("box") and table.get("cells") and len(table["box"]) != len(table["cells"]):
            yield "box and cells must each have one number for every axis."
        if "tags" in table:
            yield "tags is for an XDMF file. The sides of a box are the groups x0, x1, y0, ..."


def _material(table: Table) -> Iterator[str]:
    factors = table.keys() & {"density", "specific_heat"}
    if "heat_capacity" in table and factors:
        yield "Give heat_capacity, or density and specific_heat, not both."
    elif "heat_capacity" not in table and len(factors) < 2:
        yield "Give heat_capacity, or both density and specific_heat."


def _boundary(table: Table) -> Iterator[str]:
    yield from _both_or_neither(table, "film_coefficient", "ambient")
    if "temperature" in table and len(table) > 1:
        yield "A fixed temperature leaves no room for a film or a flux."


def _control(table: Table) -> Iterator[str]:
    lower, upper, start = (table.get(key) for key in ("lower", "upper", "start"))
    if lower is not None and upper is not None:
        if lower > upper:
            yield f"lower ({lower}) is above upper ({upper})."
        elif start is not None and not lower <= start <= upper:
            yield f"start ({start}) must lie between lower ({lower}) and upper ({upper})."
    if not table.keys() & _PLACE:
        yield 'Give a region, or on = "cells" for the whole body or "facets" for its whole surface.'
    if table.get("uniform") is False and table.keys() & {"rate", "start"}:
        yield "rate and start need one value for the whole region. Leave out uniform = false."
    if (kind := table.get("kind", "heat")) is None:
        return
    for key, owner in (("film_coefficient", "ambient"), ("shape", "power")):
        if key in table and kind != owner:
            yield f'{key} needs kind = "{owner}".'
    if kind == "ambient" and "film_coefficient" not in table:
        yield 'kind = "ambient" needs a film_coefficient.'
    if kind in SURFACE_KINDS and table.get("on") == "cells":
        yield f'kind = "{kind}" acts on facets, not on cells.'
    if kind != "heat" and table.get("uniform") is False:
        yield 'uniform = false needs kind = "heat".'


def _limit(table: Table) -> Iterator[str]:
    if table.keys() & {"controls", "power"}:
        yield from _both_or_neither(table, "controls", "power")
        if others := sorted(table.keys() - {"controls", "power"}):
            yield f"A limit on power takes no {others[0]}. Give that a table of its own."
    elif not table.keys() & STATE_BOUNDS:
        yield "Give highest, lowest, spread or rate; or else controls and power."
    yield from _one_place(table)
    lowest, highest = table.get("lowest"), table.get("highest")
    if isinstance(lowest, float) and isinstance(highest, float) and lowest > highest:
        yield f"lowest ({lowest}) is above highest ({highest})."
    if "spread" in table and len(table.get("probe") or ()) == 1:
        yield "spread needs a region, or two or more probes."


def _goal(table: Table) -> Iterator[str]:
    if table.keys() & THRESHOLDS:
        if others := [key for key in ("target", *TOLERANCES) if key in table]:
            yield f"at_least and at_most replace a target and its tolerance. Leave out {others[0]}."
    elif "target" not in table:
        yield "Give a target and a tolerance, or at_least or at_most."
    elif not table.keys() & TOLERANCES:
        yield "Give rms_tolerance or max_tolerance, to say how close to the target will do."
    yield from _one_place(table)


def _solver(table: Table) -> Iterator[str]:
    if table.get("grading") not in (None, 1) and table.get("scheme") != "exact":
        yield 'grading needs scheme = "exact".'


_PLACE = {"region": group, "on": one_of("cells", "facets")}
SECTIONS = {
    "mesh": Section(
        {},
        {
            "file": file,
            "scale": positive,
            "symmetry": one_of(*SYMMETRIES),
            "tags": listed(file, fewest=0),
            "box": listed(positive, most=3),
            "cells": listed(whole(MAX_COUNT), most=3),
        },
        _mesh,
    ),
    "materials": Section(
        {"conductivity": positive},
        {
            "heat_capacity": positive,
            "density": positive,
            "specific_heat": positive,
            "source": finite,
        },
        _material,
        named=True,
    ),
    "boundaries": Section(
        {},
        {"film_coefficient": not_negative, "ambient": finite, "flux": finite, "temperature": field},
        _boundary,
        named=True,
        needed=False,
    ),
    "controls": Section(
        {"lower": finite, "upper": finite},
        {
            **_PLACE,
            "kind": one_of("heat", "power", *SURFACE_KINDS),
            "uniform": instance("true or false", bool),
            "shape": field,
            "film_coefficient": positive,
            "rate": positive,
            "start": finite,
        },
        _control,
        named=True,
    ),
    "probes": Section({"at": listed(finite, most=3)}, {}, named=True, needed=False),
    "limits": Section(
        {},
        {
            **_PLACE,
            "probe": names,
            "highest": number_or_formula,
            "lowest": number_or_formula,
            "spread": positive,
            "rate": positive,
            "controls": names,
            "power": positive,
        },
        _limit,
        named=True,
        needed=False,
    ),
    "goal": Section(
        {"initial": field},
        {
            "target": field,
            **dict.fromkeys(TOLERANCES, positive),
            **dict.fromkeys(THRESHOLDS, field),
            "hold": not_negative,
            **_PLACE,
            "probe": names,
        },
        _goal,
    ),
    "solver": Section(
        {},
        {
            "accuracy": number("at least 1e-8 and below 1", lambda value: 1e-8 <= value < 1),
            "steps": whole(MAX_COUNT),
            "hold_steps": whole(MAX_COUNT),
            "degree": whole(MAX_DEGREE),
            "tol": number("at least 1e-12 and below 1", lambda value: 1e-12 <= value < 1),
            **{name: one_of(*choices) for name, choices in CHOICES.items()},
            "grading": number("from 1 to 4", lambda value: 1 <= value <= 4),
            "memory": positive,
            "initial_time": positive,
            "max_time": positive,
            "max_iterations": whole(10**9),
            "max_seconds": positive,
        },
        _solver,
        needed=False,
    ),
}
