"""The keys of a case file, and the checks that need no mesh."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..base.settings import CHOICES
from ..base.text import closest, suggest
from ..errors import InputError
from .expressions import Expression
from .toml import UNREADABLE, read_toml

MAX_DEGREE = 5
MAX_STEPS = 10**7

Table = dict[str, Any]
Check = Callable[[Any], Any]


def _wrong(wanted: str, value: Any) -> InputError:
    shown = str(value).lower() if isinstance(value, bool) else repr(value)
    return InputError(f"It must be {wanted}, not {shown[:60]}.")


def _number(wanted: str = "a finite number", holds: Check = math.isfinite) -> Check:
    def check(value: Any) -> float:
        if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d[\d.,eE+-]*\s*", value):
            raise _wrong("a number with no quotes and no decimal comma", value)
        if type(value) not in (int, float) or not abs(value) < 1e308 or not holds(value):
            raise _wrong(wanted, value)
        return float(value)

    return check


def _whole(most: int) -> Check:
    check = _number(f"a whole number from 1 to {most}", lambda n: n % 1 == 0 and 1 <= n <= most)
    return lambda value: int(check(value))


def _one_of(*choices: str) -> Check:
    def check(value: Any) -> str:
        if value not in choices:
            error = _wrong(" or ".join(map(repr, choices)), value)
            raise InputError(f"{error}{suggest(str(value), choices)}")
        return value

    return check


def _instance(wanted: str, *types: type) -> Check:
    def check(value: Any) -> Any:
        if type(value) not in types:
            raise _wrong(wanted, value)
        return value

    return check


_finite = _number()
_positive = _number("a finite number above zero", lambda value: value > 0)
_file = _instance("a file name in quotes", str)
_group = _instance("a group's name or number", str, int)


def _files(value: Any) -> list[str]:
    return [_file(name) for name in (value if isinstance(value, list) else [value])]


def _field(value: Any) -> Expression:
    return Expression(value if isinstance(value, str) else repr(_finite(value)))


@dataclass(frozen=True)
class _Section:
    """The keys of a table. A named section holds one such table for each name: [section.name]."""

    required: dict[str, Check]
    optional: dict[str, Check]
    named: bool = False
    needed: bool = True

    @property
    def checks(self) -> dict[str, Check]:
        return self.required | self.optional


_PLACE = {"region": _group, "on": _one_of("cells", "facets")}
SECTIONS = {
    "mesh": _Section({"file": _file}, {"scale": _positive, "tags": _files}),
    "materials": _Section(
        {"conductivity": _positive, "heat_capacity": _positive}, {"source": _finite}, named=True
    ),
    "boundaries": _Section(
        {},
        {
            "film_coefficient": _number("a finite number, zero or more", lambda value: value >= 0),
            "ambient": _finite,
            "flux": _finite,
            "temperature": _field,
        },
        named=True,
        needed=False,
    ),
    "controls": _Section(
        {"lower": _finite, "upper": _finite},
        {**_PLACE, "uniform": _instance("true or false", bool)},
        named=True,
    ),
    "goal": _Section({"initial": _field, "target": _field, "rms_tolerance": _positive}, _PLACE),
    "solver": _Section(
        {},
        {
            "steps": _whole(MAX_STEPS),
            "degree": _whole(MAX_DEGREE),
            "tol": _number("at least 1e-12 and below 1", lambda value: 1e-12 <= value < 1),
            **{name: _one_of(*choices) for name, choices in CHOICES.items()},
            "grading": _number("from 1 to 4", lambda value: 1 <= value <= 4),
            "memory": _positive,
            "initial_time": _positive,
            "max_time": _positive,
            "max_iterations": _whole(10**9),
            "max_seconds": _positive,
        },
        needed=False,
    ),
}


def read_case_file(path: Path) -> tuple[dict[str, Table], list[str]]:
    """Every section of a case file, and its mistakes. A key with a wrong value holds `None`."""
    mistakes: list[str] = []
    document = read_toml(path, mistakes)
    complete = document.pop(UNREADABLE, None) is None
    document = _known(document, dict.fromkeys(SECTIONS), "", mistakes)
    sections: dict[str, Table] = {name: {} for name in SECTIONS}
    for name, section in SECTIONS.items():
        content = document.get(name, {})
        is_table = isinstance(content, dict)
        heading = f"[{name}.NAME]" if section.named else f"[{name}]"
        if UNREADABLE in (content.values() if section.named and is_table else [content]):
            continue
        if not is_table or (section.named and not _all_tables(content)):
            mistakes.append(f"The keys of {name} must stand under a line {heading}.")
        elif not content:
            mistakes += [f"{heading} is missing or empty."] if section.needed and complete else []
        elif section.named:
            for key, table in content.items():
                sections[name][key] = _check(table, section, label(name, key), mistakes)
        else:
            sections[name] = _check(content, section, name, mistakes)
    return sections, mistakes


def label(section: str, name: str) -> str:
    """The path of a named table, as one would type it."""
    return f"{section}.{name}" if re.fullmatch(r"[\w-]+", name) else f"{section}.{name!r}"


def _all_tables(content: Table) -> bool:
    return all(isinstance(value, dict) for value in content.values())


def _known(table: Table, known: Table, prefix: str, mistakes: list[str]) -> Table:
    """The table without its unknown keys. A misspelt key counts as the one that was meant."""
    result = {key: value for key, value in table.items() if key in known}
    for key in [key for key in table if key not in known]:
        homes = [name for name, section in SECTIONS.items() if key in section.checks]
        meant = closest(key, known)
        if homes:
            hint = f"It belongs under [{'] or ['.join(homes)}]."
        elif key in ("density", "specific_heat"):
            hint = "Give heat_capacity, the density times the specific heat."
        elif meant:
            hint = f"Did you mean {meant!r}?"
            result.setdefault(meant, table[key])
        else:
            hint = f"The keys here are {', '.join(known)}."
        mistakes.append(f"{label(prefix, key).lstrip('.')} is not a known key. {hint}")
    return result


def _check(table: Table, section: _Section, where: str, mistakes: list[str]) -> Table:
    values: Table = {}
    for key, value in _known(table, section.checks, where, mistakes).items():
        try:
            values[key] = None if value == UNREADABLE else section.checks[key](value)
        except InputError as error:
            values[key] = None
            mistakes.append(f"{where}.{key}: {error}")
    mistakes += [f"{where}.{key} is missing." for key in section.required if key not in values]
    mistakes += [f"{where}: {conflict}" for conflict in _conflicts(values, section)]
    return values


def _conflicts(values: Table, section: _Section) -> list[str]:
    """What is wrong with the keys of a table taken together."""
    lower, upper = values.get("lower"), values.get("upper")
    rules = {
        "Give both film_coefficient and ambient, or neither.": (
            ("film_coefficient" in values) != ("ambient" in values)
        ),
        'grading needs scheme = "exact".': (
            values.get("grading") not in (None, 1) and values.get("scheme") != "exact"
        ),
        "A fixed temperature leaves no room for a film or a flux.": (
            "temperature" in values and len(values) > 1
        ),
        f"lower ({lower}) is above upper ({upper}).": (
            lower is not None and upper is not None and lower > upper
        ),
        'Give a region, or on = "cells" for the whole body or "facets" for its whole surface.': (
            section is SECTIONS["controls"] and not values.keys() & _PLACE
        ),
    }
    return [message for message, broken in rules.items() if broken]
