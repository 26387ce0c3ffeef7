"""Checks for integrals that DOLFINx would take as zero without a word."""

from __future__ import annotations

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from ..errors import InputError


def check_tags(name: str, form: ufl.Form, comm: MPI.Comm) -> None:
    """Raise if an integral is over a tag that no entity has. DOLFINx would take it as zero."""
    for kind, symbol in (("cell", "dx"), ("exterior_facet", "ds"), ("interior_facet", "dS")):
        integrals = form.integrals_by_type(kind)
        wanted = {
            int(tag)
            for integral in integrals
            for tag in np.ravel(integral.subdomain_id())
            if isinstance(tag, np.integer)
        }
        known = set[int]()
        for data in (integral.subdomain_data() for integral in integrals if wanted):
            if isinstance(data, dolfinx.mesh.MeshTags):
                known.update(np.unique(data.values).tolist())
            elif data is not None:  # pairs of a tag and its entities
                known.update(tag for tag, entities in data if len(entities))
        if missing := wanted.difference(*comm.allgather(known)):
            raise InputError(
                f"{name} has a term on {symbol}({min(missing)}), which is empty: no entity has "
                "that tag, or the measure has no subdomain_data"
            )
