"""The row sums of a bilinear form's matrix, free of the round-off of its derivatives."""

from __future__ import annotations

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from ..base.parallel import Array
from . import assembly


def row_sums(name: str, form: ufl.Form) -> Array | None:
    """The form applied to the constant one, or `None` unless its elements are continuous Lagrange.

    UFL drops the derivatives of the constant, so the large entries that would cancel never arise.
    """
    trial = form.arguments()[1]
    space = trial.ufl_function_space()
    element = space.ufl_element()
    if element.is_mixed or element.family_name != "P" or element.discontinuous:
        return None
    one = ufl.as_tensor(np.ones(trial.ufl_shape).tolist()) if trial.ufl_shape else ufl.as_ufl(1.0)
    rest = ufl.replace(expand_derivatives(form), {trial: one})
    if rest.empty():
        return np.zeros(space.dofmap.index_map.size_local * space.dofmap.index_map_bs)
    return assembly.assemble_vector(name, rest)
