"""A Galerkin model: the system projected on a small space that its few loads can reach.

The *sources* of a system are the columns of its input matrix, then its drift, then its centre.
"""
