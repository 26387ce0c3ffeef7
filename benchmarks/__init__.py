"""Benchmarks. Run `python -m benchmarks --help` in the repository's root."""

from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
