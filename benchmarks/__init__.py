"""Benchmarks. Run `python -m benchmarks --help` in the repository's root."""

import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
sys.path.append(str(ROOT / "demos"))  # the paper's problems are the demos' own
