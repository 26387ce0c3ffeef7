"""Prints what rank 0 takes for its share of the machine, while the other ranks do not answer."""

import json
import resource

from mpi4py import MPI

import psutil

import timeopt_fenicsx as to
from timeopt_fenicsx import examples
from timeopt_fenicsx.base.parallel import Team

found = {}
if MPI.COMM_WORLD.rank == 0:
    team = Team(MPI.COMM_SELF)
    found |= {"alone": team.memory, "crowded": team.is_crowded}
    problem, before = examples.pendulum(), resource.getrlimit(resource.RLIMIT_AS)
    limit = psutil.Process().memory_info().vms + 200 * 2**20
    resource.setrlimit(resource.RLIMIT_AS, (limit, before[1]))
    found["under ulimit"] = team.memory
    try:
        to.solve(problem, steps=2_000_000)
    except to.InputError as error:
        found["refusal"] = str(error)
    resource.setrlimit(resource.RLIMIT_AS, before)
found["together"] = Team(MPI.COMM_WORLD).memory
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(found))
