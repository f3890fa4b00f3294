"""A job on a cluster: its status, its log and its results."""

import codecs
import os
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeVar

from raysopt.cluster.address import scheduler_at
from raysopt.cluster.messages import BAD_INPUT, RESULTS, STATUS, DriverStatus
from raysopt.cluster.scheduler import JobInfo, Scheduler, Source, Unreachable
from raysopt.cluster.status import Status, status_of
from raysopt.errors import RaysoptError, SimulatorError, unknown, warn

if TYPE_CHECKING:  # `status` and `logs` do not wait for pandas
    from raysopt.analysis.results import Results
    from raysopt.store.description import Description
    from raysopt.store.reader import Reader

T = TypeVar("T")
Out = str | os.PathLike[str] | None

_LINE_SECONDS = 10.0
#: A tunnel may drop, and come back.
_OUTAGE_SECONDS = 120.0


class Submission:
    """A submitted job, as `submit` returns it, or found again later.

    Args:
        id: The job's id; or its name, for the latest job of that name.
        address: A Ray dashboard's address, or slurm://USER@HOST. By default RAY_ADDRESS.

    Example::

        job = ro.Submission("clinic", address="slurm://me@login.example.edu")
        print(job.status())
        results = job.wait()
    """

    def __init__(self, id: str, address: str | None = None) -> None:
        scheduler = scheduler_at(address)
        jobs = scheduler.jobs()
        known = {job.name: job for job in jobs} | {job.id: job for job in jobs}
        if id not in known:
            recent = [job.id for job in jobs[-10:]]
            error = unknown(f"job on {scheduler.shown}:", id, recent)
            raise RaysoptError(f"{error} {scheduler.if_unknown}")
        self._attach(scheduler, known[id])

    @classmethod
    def _of(cls, scheduler: Scheduler, job: JobInfo, out: Out = None) -> "Submission":
        submission = cls.__new__(cls)
        submission._attach(scheduler, job, out)
        return submission

    def _attach(self, scheduler: Scheduler, job: JobInfo, out: Out = None) -> None:
        self._scheduler, self._job, self._out = scheduler, job, out
        self.id, self.name, self.address = job.id, job.name, scheduler.address

    def status(self) -> Status:
        """How the job is going now."""
        return status_of(self._refresh(), self._driver_status())

    def logs(self) -> str:
        """What the driver and the simulators have printed."""
        return self._scheduler.log(self._refresh()).decode(errors="replace")

    def follow(self) -> Iterator[str]:
        """The log so far, and then what is added to it until the job ends."""
        decoder, seen = codecs.getincrementaldecoder("utf-8")("replace"), 0
        while True:
            began = time.monotonic()
            log = with_retries(lambda: self._scheduler.log(self._refresh()))
            if text := decoder.decode(log[seen:], final=not self._job.active):
                yield text
            if not self._job.active:
                return
            seen = max(seen, len(log))
            time.sleep(max(self._scheduler.poll_seconds, 5 * (time.monotonic() - began)))

    def stop(self, finish: bool = False) -> Status:
        """End the job in good order. Submitting it again carries on.

        With `finish`, a running job ends as at `max_time`: this waits for the calls under way,
        and for a final estimate of the best point so far.
        """
        if finish and self.status().state == "running" and (outbox := self._driver_status().outbox):
            self._scheduler.finish(outbox)
            while with_retries(self.status).state == "running":
                time.sleep(self._scheduler.poll_seconds)
        deadline = time.monotonic() + _OUTAGE_SECONDS
        while (status := self.status()).active and time.monotonic() < deadline:
            self._scheduler.stop(self._job)  # again, in case it was just starting
            time.sleep(self._scheduler.poll_seconds)
        return status

    def fetch(self, out: Out = None, *, progress: bool = True) -> "Results":
        """Copy what is new into `out`, by default results/NAME, and open it."""
        from raysopt.analysis.results import Results
        from raysopt.cluster.mirror import mirror
        from raysopt.store.folder import open_folder
        from raysopt.store.layout import safe_name

        status = self.status()
        if status.runs is None:
            hint = "yet: it is" if status.active else "to fetch: it"
            message = f"{self.id} has no results {hint} {status.state}. {status.message}"
            raise RaysoptError(message.strip())
        out = out or self._out or f"results/{safe_name(self.name)}"
        target = open_folder(out, writing=True)
        if str(out) != self._job.out or not self._in_bucket:
            moved = mirror(self._source(), target, finished=not status.active)
            if progress:
                amount = f"{moved.files:,} new files, {moved.size / 1e6:,.2f} MB"
                print(f"Fetched {amount}. Results are in {target.location}", file=sys.stderr)
        return Results(target)

    def wait(self, out: Out = None, *, progress: bool = True) -> "Results":
        """Wait for the job to end, and fetch its results. It fails and warns as `run` does."""
        status = self._watch(progress)
        some_runs_worked = status.runs_done and status.message in status.warnings
        if status.state == "failed" and not some_runs_worked:
            if status.runs_failed:  # for the files that the simulator left
                self.fetch(out, progress=progress)
            kind = RaysoptError if self._job.exit_code == BAD_INPUT else SimulatorError
            raise kind(f"{self.id} failed. {status.message}")
        if self._job.state == "stopped":
            warn(f"{self.id} was stopped. {status.message or 'Submitting it again carries on.'}")
        return self.fetch(out, progress=progress)

    def _watch(self, progress: bool) -> Status:
        told: set[str] = set()
        shown, due = "", 0.0
        while True:
            status = with_retries(self.status)
            for warning in status.warnings:
                if warning not in told:
                    told.add(warning)
                    warn(warning)
            if progress and status.active and status.message not in (*told, ""):
                told.add(status.message)
                print(status.message, file=sys.stderr)
            line = f"{self.name}: {status}"
            if progress and sys.stderr.isatty():
                print(f"\x1b[K{line}", end="\r" if status.active else "\n", file=sys.stderr)
            elif progress and line != shown and (time.monotonic() > due or not status.active):
                print(line, file=sys.stderr, flush=True)
                shown, due = line, time.monotonic() + _LINE_SECONDS
            if not status.active:
                return status
            time.sleep(self._scheduler.poll_seconds)

    def _poll(self) -> Iterator[tuple["Description", bool]]:
        """Yield the job's study.json again and again, with whether the job is still active."""
        told = ""
        while True:
            began = time.monotonic()
            status = with_retries(self.status)
            if status.active and status.message not in (told, ""):
                print(told := status.message, file=sys.stderr)
            description: Description = {}
            if status.runs is not None:  # until then, the folder has an earlier job's progress
                description = with_retries(self._reader).description
            yield description, status.active
            time.sleep(max(self._scheduler.poll_seconds, 2 * (time.monotonic() - began)))

    def _reader(self) -> "Reader":
        """Read the results where they are, without copying them."""
        from raysopt.cluster.mirror import reader_of

        return reader_of(self._source())

    @property
    def _in_bucket(self) -> bool:
        return self._job.out is not None and not self._job.out.startswith("file://")

    def _refresh(self) -> JobInfo:
        if self._job.active:
            self._job = self._scheduler.job(self.id)
        return self._job

    def _driver_status(self) -> DriverStatus:
        return DriverStatus.decode(self._scheduler.outbox(self._job).read(STATUS))

    def _source(self) -> Source:
        from raysopt.store.remote import RemoteFolder

        if self._in_bucket:
            return RemoteFolder(str(self._job.out))
        return self._scheduler.outbox(self._job, f"{RESULTS}/")

    def __repr__(self) -> str:
        return f"<Submission {self.id} on {self._scheduler.shown}>"


def submissions(address: str | None = None) -> list[Submission]:
    """The jobs that have been submitted to a cluster, oldest first.

    Args:
        address: A Ray dashboard's address, or slurm://USER@HOST. By default RAY_ADDRESS.

    Example::

        for job in ro.submissions("http://127.0.0.1:8265"):
            print(job.id, job.status())
    """
    scheduler = scheduler_at(address)
    return [Submission._of(scheduler, job) for job in scheduler.jobs()]


def with_retries(ask: Callable[[], T]) -> T:
    """Call `ask` until the cluster answers, or has been unreachable for too long."""
    deadline = time.monotonic() + _OUTAGE_SECONDS
    pause = 2.0
    while True:
        try:
            return ask()
        except Unreachable as error:
            if time.monotonic() > deadline:
                raise Unreachable(f"{error} If the cluster is up, the job carries on.") from None
            time.sleep(pause)
            pause = min(2 * pause, 30)  # a login node bans those who knock too often
