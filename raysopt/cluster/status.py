"""A submitted job's status, from what its scheduler and its driver each know."""

from dataclasses import dataclass
from datetime import datetime

from raysopt.cluster.messages import RUNS_FAILED, DriverStatus
from raysopt.cluster.scheduler import ACTIVE, JobInfo, State


@dataclass(frozen=True)
class Status:
    """How a submitted job is going. `str(status)` says it in a line.

    Example::

        status = ro.Submission("clinic").status()
        print(status.state, status.runs_done, status.seconds_remaining)
    """

    id: str
    name: str
    #: queued (only on Slurm), starting, running, done, failed or stopped
    state: str
    submitted: datetime
    runs: int | None
    runs_done: int
    runs_failed: int
    fraction: float
    seconds_remaining: float | None
    #: Why it failed, or what it is waiting for.
    message: str
    warnings: tuple[str, ...]
    #: The results' folder on the cluster, or their URL.
    location: str | None

    @property
    def active(self) -> bool:
        return self.state in ACTIVE

    def __str__(self) -> str:
        from raysopt.runner.progress import describe

        if self.runs is None:
            return self.state
        numbers = {"runs": self.runs, "done": self.runs_done, "failed": self.runs_failed}
        left = {"fraction": self.fraction, "seconds_remaining": self.seconds_remaining}
        return f"{self.state}, {describe(numbers | left)}"


def status_of(job: JobInfo, driver: DriverStatus) -> Status:
    progress = driver.progress
    state: State = job.state
    if state == "running" and not progress:
        state = "starting"
    elif state == "done" and progress.get("state") == "stopped":  # by max_time
        state = "stopped"
    return Status(
        id=job.id,
        name=job.name,
        state=state,
        submitted=datetime.fromtimestamp(int(job.submitted)).astimezone(),
        runs=progress.get("runs"),
        runs_done=progress.get("done", 0),
        runs_failed=progress.get("failed", 0),
        fraction=progress.get("fraction", 0.0),
        seconds_remaining=progress.get("seconds_remaining") if state == "running" else None,
        message=_message(job, driver),
        warnings=tuple(driver.warnings),
        location=driver.location,
    )


def _message(job: JobInfo, driver: DriverStatus) -> str:
    if job.active:
        return job.message or driver.note
    if driver.error:
        return driver.error
    went_through = driver.progress.get("state") in ("done", "stopped")
    failures = [warning for warning in driver.warnings if "runs failed" in warning]
    if job.exit_code == RUNS_FAILED and went_through and failures:
        return failures[-1]
    return job.message
