"""Whether `torchrun`, `mpirun` or `srun` started this process. It needs no torch."""

import os
from typing import NamedTuple


class Launch(NamedTuple):
    method: str  # as DistributedManager names it
    rank: int


def launch() -> Launch | None:
    """The innermost launcher counts: the other two may run inside a job of Slurm's."""
    given = os.environ
    if "WORLD_SIZE" in given:
        return Launch("ENV", int(given.get("RANK", 0)))
    if int(given.get("OMPI_COMM_WORLD_SIZE", 1)) > 1:
        return Launch("OPENMPI", int(given["OMPI_COMM_WORLD_RANK"]))
    # A batch script knows its job's number of tasks too, but runs alone.
    is_a_step = "SLURM_STEP_NODELIST" in given or "SLURM_LAUNCH_NODE_IPADDR" in given
    if is_a_step and int(given.get("SLURM_NPROCS", 1)) > 1:
        return Launch("SLURM", int(given["SLURM_PROCID"]))
    return None


def speaks_for_all() -> bool:
    """Whether this is the first rank, or the only process."""
    found = launch()
    return found is None or found.rank == 0
