"""STEP, IGES and BREP files, which Gmsh meshes."""

from __future__ import annotations

import json
import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.text import decode, read_bytes
from ..errors import InputError
from ..fem.cell_checks import position
from .gmsh_files import run_gmsh
from .raw_mesh import RawMesh
from .step import prepare_step

KINDS = {
    ".step": ".step",
    ".stp": ".step",
    ".iges": ".iges",
    ".igs": ".iges",
    ".brep": ".brep",
    ".brp": ".brep",
}

# The limits keep a mistake from filling the memory or the day. They do not bear on the answer.
MAX_BYTES = 50 * 2**20
MAX_FACES = 5000
MAX_CELLS = 2_000_000
MAX_SECONDS = 300.0

MILLIMETRE = 1e-3  # OpenCASCADE converts to this unit, for which its tolerances are made
_MEASURES = ("", "length", "area", "volume")  # by dimension


def read_cad(path: Path, size: float | None, scale: float) -> RawMesh:
    """Mesh a file, in metres if it has a unit. `size` is the size of a cell after `scale`."""
    kind, text = KINDS[path.suffix.lower()], decode(read_bytes(path, MAX_BYTES))
    unit = 1.0 if kind == ".brep" else MILLIMETRE
    request: dict[str, Any] = {
        "size": size and size / scale / unit,
        "max_faces": MAX_FACES,
        "max_cells": MAX_CELLS,
        "seconds": MAX_SECONDS,
        "solids": 0,  # how many the file is known to hold
        "colours": [],  # triples of a colour, a dimension, and the name that they stand for
    }
    if kind == ".step":
        text, request["solids"], request["colours"] = prepare_step(text, path, MAX_FACES)
    else:
        text = _checked_iges(text, path) if kind == ".iges" else _checked_brep(text, path)

    with tempfile.TemporaryDirectory() as folder:
        note = Path(folder, "request.json")
        note.write_text(json.dumps(request))
        # IGES counts columns in bytes, so each letter must stay one byte.
        data = text.encode("cp1252", "replace") if kind == ".iges" else text.encode()
        raw, facts = run_gmsh("gmsh_cad", data, kind, path, str(note), seconds=MAX_SECONDS)

    doubts, factor = facts["doubts"], unit * scale
    if kind != ".brep" and scale != 1:
        doubts.append(f"has a unit and is read in metres, yet is also scaled by {scale:g}.")
    extent, notes = np.ptp(raw.points, axis=0).max(), {}
    for dim, number, surface, measure, centre in facts["measures"]:
        centre = np.where(np.abs(centre) > 1e-9 * extent, centre, 0)  # without round-off
        words = [surface.lower()] * (0 < dim < raw.dim)
        words += [f"{_MEASURES[dim]} {measure * factor**dim:.4g}"] * (dim > 0)
        notes[dim, number] = ", ".join([*words, f"centre {position(factor * centre)}"])
    size = factor * facts["size"]
    return replace(raw, points=unit * raw.points, doubts=tuple(doubts), notes=notes, size=size)


def _checked_iges(text: str, path: Path) -> str:
    """Each line has the letter of its section in column 73, and the last counts those lines."""
    lines = [line for line in text.split("\n") if line.strip()]
    letters = [line.rstrip()[-8:-7] for line in lines]
    if not letters or letters[0] not in ("S", "G"):
        raise InputError(f"{path} is not an IGES file: its first line has no S in column 73.")
    counts = re.findall(r"([DP]) *(\d+)", lines[-1][:32])
    if letters[-1] != "T" or any(letters.count(key) != int(count) for key, count in counts):
        raise InputError(f"{path} is truncated or has lost lines. Export or copy it again.")
    return "\n".join(lines) + "\n"


def _checked_brep(text: str, path: Path) -> str:
    if "CASCADE Topology" not in text[:200]:
        raise InputError(f"{path} is not a BREP file in OpenCASCADE's text format.")
    declared = re.search(r"^TShapes (\d+)", text, re.MULTILINE)
    ends = re.findall(r"\*\s*?$", text[declared.end() :], re.MULTILINE) if declared else []
    if declared is None or len(ends) < int(declared[1]) or not text.rpartition("*")[2].strip():
        raise InputError(f"{path} is truncated: some of its shapes are missing. Copy it again.")
    return text
