"""What `submit`, `status`, `logs`, `stop` and `fetch` need of a cluster, be it Ray's or Slurm's."""

from dataclasses import dataclass
from typing import Literal, Protocol

from raysopt.errors import RaysoptError

State = Literal["queued", "starting", "running", "done", "failed", "stopped"]
ACTIVE = ("queued", "starting", "running")


class Unreachable(RaysoptError):
    """The cluster did not answer, which may pass."""


@dataclass(frozen=True)
class JobInfo:
    """A job as its scheduler knows it. The driver's status tells the rest."""

    id: str
    name: str
    #: In seconds since 1970.
    submitted: float
    #: The URL for the results, unless they stay on the cluster.
    out: str | None
    #: How many pairs of a problem and a solver it has, and a digest of their fingerprints.
    pairs: int
    stamp: str
    #: On Slurm, the folder that it works in.
    scratch: str | None = None
    state: State = "starting"
    #: Why it is queued, or why it failed.
    message: str = ""
    exit_code: int | None = None
    #: Where its outbox is, once it has one: a node of Ray's, or a folder of Slurm's.
    place: str | None = None

    @property
    def active(self) -> bool:
        return self.state in ACTIVE


class Source(Protocol):
    """A folder that can only be read."""

    location: str

    def read(self, path: str) -> bytes | None: ...

    def names_below(self, path: str) -> list[str]:
        """The files at any depth inside `path`, relative to it."""


class Scheduler(Protocol):
    address: str
    #: The address for messages, without any password.
    shown: str
    #: How long to leave it alone between two questions about a job.
    poll_seconds: float
    #: Tells the user why it may not know a job.
    if_unknown: str

    def check(self, has_objects: bool) -> bool:
        """Refuse a cluster that cannot run the job. Whether its Python is the one here."""

    def start(self, job: JobInfo, upload: bytes, raysopt: bytes, requirements: list[str]) -> None:
        """`upload` and `raysopt` are zip archives."""

    def jobs(self) -> list[JobInfo]:
        """The jobs that raysopt has submitted, oldest first."""

    def job(self, id: str) -> JobInfo: ...

    def outbox(self, job: JobInfo, below: str = "") -> Source: ...

    def log(self, job: JobInfo) -> bytes: ...

    def stop(self, job: JobInfo) -> None:
        """Ask the driver to save and end. Asking again does no harm."""

    def finish(self, outbox: str) -> None:
        """Leave the request to finish early in the outbox, whose path the driver has published."""
