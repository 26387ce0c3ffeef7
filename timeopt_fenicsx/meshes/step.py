"""Checks of a STEP file's text, and a way to carry the names of its solids and faces into Gmsh.

Gmsh does not import those names, but it does import colours, wherever an assembly places a shape.
So the copy that Gmsh reads has a colour for each name, in place of the file's own colours.
"""

from __future__ import annotations

import re
from pathlib import Path

from ..base.text import canonical
from ..errors import InputError

Colour = tuple[int, int, int]

_TEXT_OR_COMMENT = re.compile(r"'[^']*'|/\*.*?(?:\*/|\Z)", re.DOTALL)
_SHAPE = re.compile(
    r"#(\d+)\s*=\s*(MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS|FACETED_BREP|ADVANCED_FACE|FACE_SURFACE)"
    r"\s*\(\s*(?:'((?:[^']|'')*)')?"
)
_STYLED_ITEM = re.compile(r"(=\s*)(\w*STYLED_ITEM\s*\()")
_ESCAPE = re.compile(r"\\X([24])\\([0-9A-F]*)\\X0\\|\\X\\([0-9A-F]{2})|\\S\\(.)|\\(\\)|'(')")
_NO_NAMES = ("", "NONE", "UNKNOWN")
_STYLE = (  # each record refers to the next
    "STYLED_ITEM('',(#{next}),#{shape})",
    "PRESENTATION_STYLE_ASSIGNMENT((#{next}))",
    "SURFACE_STYLE_USAGE(.BOTH.,#{next})",
    "SURFACE_SIDE_STYLE('',(#{next}))",
    "SURFACE_STYLE_FILL_AREA(#{next})",
    "FILL_AREA_STYLE('',(#{next}))",
    "FILL_AREA_STYLE_COLOUR('',#{next})",
    "COLOUR_RGB('',{rgb})",
)


def prepare_step(
    text: str, path: Path, max_faces: int
) -> tuple[str, int, list[tuple[Colour, int, str]]]:
    """The text for Gmsh, its number of solids, and the dimension and name behind each colour."""
    text = _TEXT_OR_COMMENT.sub(lambda found: found[0] * found[0].startswith("'"), text).strip()
    number = _check(_TEXT_OR_COMMENT.sub("''", text), path)
    shapes = [
        (own, 2 if "FACE" in kind.split("_") else 3, n) for own, kind, n in _SHAPE.findall(text)
    ]
    faces = sum(dim == 2 for _, dim, _ in shapes)
    if faces > max_faces:
        raise InputError(f"{path} has {faces:,} faces. The limit is {max_faces:,}.")

    colours: dict[tuple[int, str], Colour] = {}
    records, items = [], []
    for shape, dim, written in shapes:
        if (name := _unescaped(written)).upper() not in _NO_NAMES:
            colour = colours.setdefault((dim, name), _colour(len(colours)))
            rgb = ",".join(f"{value / 255:.6f}" for value in colour)
            items.append(f"#{number + 1}")
            for record in _STYLE:
                number += 1
                records.append(f"#{number}={record.format(next=number + 1, shape=shape, rgb=rgb)};")
    if items:
        listing = "MECHANICAL_DESIGN_GEOMETRIC_PRESENTATION_REPRESENTATION"
        records.append(f"#{number + 1}={listing}('',({','.join(items)}),$);")
        head, end, tail = _STYLED_ITEM.sub(r"\1UNUSED_\2", text).rpartition("ENDSEC")
        text = "\n".join([head, *records, end + tail])
    return text + "\n", len(shapes) - faces, [(rgb, *key) for key, rgb in colours.items()]


def _check(code: str, path: Path) -> int:
    """Refuse what OpenCASCADE would read in part or misread. Return the last record's number."""
    if not code.startswith("ISO-10303-21"):
        raise InputError(f"{path} is not a STEP file: it does not begin with ISO-10303-21.")
    if "END-ISO-10303-21" not in code:
        raise InputError(f"{path} is truncated: it ends before END-ISO-10303-21. Copy it again.")
    defined = set(map(int, re.findall(r"#(\d+)\s*=", code)))
    if missing := set(map(int, re.findall(r"#(\d+)", code))) - defined - {0}:
        raise InputError(f"{path} is damaged: it refers to #{min(missing)}, which it lacks.")
    if "LENGTH_UNIT" not in code:
        raise InputError(f"{path} holds no geometry with a unit of length. Export it again.")
    if re.search(r"=\s*APPLIED_EXTERNAL_IDENTIFICATION_ASSIGNMENT", code):
        raise InputError(f"{path} keeps parts in other files. Export the assembly as one file.")
    return max(defined, default=0)


def _colour(index: int) -> Colour:
    """A colour for each index. Blue is a check digit, so an altered colour names nothing."""
    red, green = divmod(index, 256)
    return red, green, (101 + 7 * red + 13 * green) % 256


def _unescaped(name: str) -> str:
    """A name with STEP's codes for letters beyond ASCII written out."""

    def letters(found: re.Match[str]) -> str:
        width, wide, byte, shifted, backslash, quote = found.groups()
        if width:
            data = bytes.fromhex(wide[: len(wide) // 2 * 2])
            return data.decode(f"utf-{8 * int(width)}-be", "replace")
        return backslash or quote or chr(int(byte, 16) if byte else ord(shifted) + 128)

    return canonical(_ESCAPE.sub(letters, name.replace("\n", "")))
