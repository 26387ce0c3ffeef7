"""Distributed matrices and their linear solvers."""
