"""Saved solutions and checkpoints: files that hold no pickle and suit any number of ranks."""
