"""The keywords of an Abaqus or CalculiX input file, and the kinds of its elements."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from ..base.text import canonical
from ..errors import InputError
from .decks import Element

_FAMILIES = {  # a pattern for the type, with its number of nodes in a group, and its dimension
    r"(?:DCC|DC|AC|QC|EMC|C|F)3D(\d+)": 3,
    r"SC(6|8)": 3,
    r"(?:T[23]D|DCC?1D|R2D|RB[23]D)(\d)": 1,
    r"(?:D?CPE|CPEG|CPS|CGAX|DCCAX|DCAX|CAX|DCC?2D|AC2D|M3D|SFM3D|R3D|STRI|DS|S)(\d)": 2,
}
_BEAM = re.compile(r"(?:B|PIPE)[23]([123])")  # the last digit is its order, and 3 has two nodes
_SHAPES = {
    1: dict.fromkeys((2, 3), "interval"),
    2: {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"},
    3: {4: "tetrahedron", 10: "tetrahedron", 8: "hexahedron", 20: "hexahedron"}
    | {5: "pyramid", 6: "prism", 15: "prism"},
}
_NO_CELLS = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING.*|DASHPOT.*|CONN.*|D?GAP.*|DCOUP.*|D")
_SIDES = {  # the shape of the sides S1, S2, ... of a cell, and their vertices, counted from 1
    "triangle": ("interval", "12 23 31"),
    "quadrilateral": ("interval", "12 23 34 41"),
    "tetrahedron": ("triangle", "123 142 243 341"),
    "hexahedron": ("quadrilateral", "1234 5876 1562 2673 3784 4851"),
}
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')


@dataclass(frozen=True)
class Keyword:
    """A keyword line, and the data lines after it with their numbers.

    The name and the keys of the options are in capitals and have no spaces.
    """

    number: int
    line: str
    name: str
    options: dict[str, str]
    data: list[tuple[int, str]] = field(default_factory=list)


def keywords(text: str) -> list[Keyword]:
    """The keywords of a file, in order."""
    found: list[Keyword] = []
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if not line or line.startswith("**"):
            continue
        if line.startswith("*"):
            found.append(_keyword(number, line))
        elif found and not found[-1].data and found[-1].line.endswith(",") and "=" in line:
            found[-1] = _keyword(found[-1].number, found[-1].line + line)
        elif found:
            found[-1].data.append((number, line))
    return found


def _keyword(number: int, line: str) -> Keyword:
    name, *rest = _FIELD.findall(line[1:]) or [""]
    pairs = (option.partition("=") for option in rest)
    options = {"".join(key.upper().split()): _unquoted(value) for key, _, value in pairs}
    return Keyword(number, line, "".join(name.upper().split()), options)


def fields(line: str) -> list[str]:
    """The fields of a data line that are not blank."""
    return [_unquoted(each) for each in _FIELD.findall(line) if each.strip()]


def _unquoted(word: str) -> str:
    return canonical(word.replace('"', ""))


def element_kind(name: str) -> tuple[str, int] | None:
    """The shape and the number of nodes of a type, or `None` for a spring, a mass or the like."""
    if _NO_CELLS.fullmatch(name):
        return None
    if beam := _BEAM.match(name):
        return "interval", 3 if beam[1] == "2" else 2
    for pattern, dim in _FAMILIES.items():
        if (found := re.match(pattern, name)) and int(found[1]) in _SHAPES[dim]:
            return _SHAPES[dim][int(found[1])], int(found[1])
    raise InputError(f"Elements of the type {name} are not read.")


def sides(element: Element) -> list[Element]:
    """The sides S1, S2, ... of an element, with their vertices only."""
    shape, nodes = element
    kind, listing = _SIDES.get(shape, ("", ""))
    return [(kind, [nodes[int(digit) - 1] for digit in side]) for side in listing.split()]
