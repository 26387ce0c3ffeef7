"""Saved solutions and checkpoints: files that hold no pickle and suit any number of ranks."""

from .checkpoint import Checkpoint
from .solutions import load_solution, save_solution

__all__ = ["Checkpoint", "load_solution", "save_solution"]
