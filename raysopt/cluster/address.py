"""Finds the scheduler that an address names."""

import os

from raysopt.cluster.ray_jobs import RayJobs
from raysopt.cluster.scheduler import Scheduler
from raysopt.cluster.slurm.jobs import SlurmJobs
from raysopt.errors import RaysoptError
from raysopt.spec.slurm import Slurm


def address_or_default(address: str | None) -> str:
    address = address or os.environ.get("RAY_API_SERVER_ADDRESS") or os.environ.get("RAY_ADDRESS")
    if not address:
        raise RaysoptError(
            "Which cluster? Give a Ray dashboard's address, such as http://127.0.0.1:8265, or "
            "slurm://USER@HOST, as --address or in RAY_ADDRESS. To watch or stop a job that runs "
            "here, give its folder."
        )
    return str(address).strip()


def is_slurm(address: str) -> bool:
    return address.lower().partition("://")[0] == "slurm"


def scheduler_at(address: str | None, slurm: Slurm | None = None) -> Scheduler:
    """Connect to a scheduler. `slurm` is what a job that is about to be submitted asks for."""
    address = address_or_default(address)
    return SlurmJobs(address, slurm or Slurm()) if is_slurm(address) else RayJobs(address)
