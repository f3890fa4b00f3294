"""Runs a submitted job on the head, and publishes how it is going."""

import os
import signal
import sys
import threading
import time
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from raysopt.analysis.kind_tables import tables_of
from raysopt.cluster.messages import (
    BAD_INPUT,
    DONE,
    FINISH,
    INTERRUPTED,
    KEYS,
    RESULTS,
    RUNS_FAILED,
    DriverStatus,
    JobRequest,
)
from raysopt.engine.isolation.shipping import unpack
from raysopt.errors import RaysoptError, RaysoptWarning, SimulatorError
from raysopt.redaction import redacted_text, secrets_in
from raysopt.runner.jobs import run_job
from raysopt.runner.remarks import is_broken
from raysopt.spec.job import Study
from raysopt.spec.jobfile import Job
from raysopt.store.folder import Folder, open_folder
from raysopt.store.layout import safe_name
from raysopt.store.lease import LIFETIME_SECONDS, is_held, request_stop
from raysopt.store.reader import read_description
from raysopt.text import terminal_width

#: The usual name of the folder that holds every job's results.
RESULTS_FOLDER = "raysopt-results"
_MOST_WARNINGS = 50


def drive(request: JobRequest, outbox: Path, all_results: Path) -> int:
    """Run the job, or carry it on if the outbox has its status file. Gives the exit code."""
    interrupt_once()
    sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)  # type: ignore[union-attr]
    earlier = DriverStatus.read(outbox)
    status = _StatusWriter(outbox, earlier)
    warnings.showwarning = status.show_warning  # type: ignore[assignment]
    try:
        out = destination(request, all_results)
        if "://" not in out and not (outbox / RESULTS).is_symlink():
            with suppress(OSError):  # which `open_folder` explains
                Path(out).mkdir(0o700, parents=True, exist_ok=True)  # the machine may be shared
            (outbox / RESULTS).symlink_to(out)
        folder = open_folder(out, writing=True)
        status.update(location=folder.location, outbox=str(outbox), error="")
        _wait_for_lease(folder, status)
        status.watch(folder)
        job, status.secrets = _job(request, earlier)
        plan, results = run_job(job, out, None, None, progress=True)
        status.adopt_progress()
        status.update(broken=is_broken(plan, results))
        if len(summary := plan.kind.own_summary(plan, results)):
            print(*tables_of(results).text(summary, terminal_width()), sep="\n")
        print(f"Results are in {folder.location}")
        return RUNS_FAILED if results.study["progress"]["failed"] else DONE
    except KeyboardInterrupt:
        print("Stopped. What is finished has been saved.")
        return INTERRUPTED
    except RaysoptError as error:
        message = redacted_text(f"{error}{_remedy(str(error))}", status.secrets)
        print(f"Error: {message}")
        status.update(error=message)
        return RUNS_FAILED if isinstance(error, SimulatorError) else BAD_INPUT
    finally:
        status.close()


def interrupt_once() -> None:
    """Treat SIGTERM like Ctrl-C. A second one would cut short the saving that the first began."""

    def interrupt(*_: Any) -> None:
        signal.signal(signal.SIGTERM, lambda *_: None)
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, interrupt)


def destination(request: JobRequest, all_results: Path) -> str:
    if request.out is None:
        return str(all_results / safe_name(request.name))
    if request.out.startswith("file://"):
        return url2pathname(urlsplit(request.out).path)
    return request.out


def _job(request: JobRequest, earlier: DriverStatus) -> tuple[Job, set[str]]:
    """Load the uploaded job, and find the secrets among its settings."""
    sys.path += [os.path.abspath(path) for path in request.import_paths]
    data = Path(KEYS).read_bytes()
    os.chdir(request.folder)
    try:
        keys, lines = unpack(data, os.getcwd())
    except Exception as error:
        raise RaysoptError(f"The cluster could not load the job's objects: {error!r}") from None
    if earlier.progress:  # an earlier allocation has set the old runs aside, and made new ones
        keys.pop("redo", None)
    if keys.get("max_time"):
        keys["max_time"] = max(keys["max_time"] - earlier.seconds, 1e-3)
    file = Path(request.file) if request.file else None
    return Job(Study(**keys), file, lines, Path.cwd()), secrets_in(keys)


def _wait_for_lease(folder: Folder, status: "_StatusWriter") -> None:
    """Wait until the folder is free, since a driver that died may hold it for a little longer."""
    deadline = time.monotonic() + LIFETIME_SECONDS + 10
    while is_held(folder) and time.monotonic() < deadline:
        status.update(note="Waiting for another driver's lease on the results to end.")
        time.sleep(2)
    status.update(note="")


def _remedy(message: str) -> str:
    if "ModuleNotFoundError" in message:
        return "\nThe cluster lacks that package: list it under `requirements` in the job."
    if "conflicts with" in message:
        return "\nOn a cluster, another name (--set name=NEW) gives another folder."
    return ""


class _StatusWriter:
    """Keeps the outbox's status file up to date, and passes on a request to finish."""

    def __init__(self, outbox: Path, status: DriverStatus) -> None:
        self._outbox, self._status = outbox, status
        self._began = time.monotonic() - status.seconds
        self._lock, self._closed = threading.RLock(), threading.Event()
        self.secrets: set[str] = set()
        self._folder: Folder | None = None
        #: The folder's description before this job, whose progress is not this job's.
        self._found: Any = None

    def update(self, **news: Any) -> None:
        with self._lock, suppress(OSError):  # the job matters more than its status file
            seconds = round(time.monotonic() - self._began, 1)
            self._status = replace(self._status, seconds=seconds, **news)
            self._status.write(self._outbox)

    def show_warning(self, message: Any, category: type[Warning], *where: Any) -> None:
        if not issubclass(category, RaysoptWarning):
            print(warnings.formatwarning(message, category, *where[:2]), end="")
            return
        text = redacted_text(str(message), self.secrets)
        print(f"Warning: {text}")
        self.update(warnings=[*self._status.warnings, text][-_MOST_WARNINGS:], note=text)

    def watch(self, folder: Folder) -> None:
        self._folder, self._found = folder, read_description(folder)
        threading.Thread(target=self._keep_reading, daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self._read_progress()

    def adopt_progress(self) -> None:
        """Count the folder's progress as this job's, even if it had nothing left to do."""
        self._found = None

    def _keep_reading(self) -> None:
        pause = 0.5
        while not self._closed.wait(pause):
            began = time.monotonic()
            self._read_progress()
            self._pass_on_finish()
            pause = max(1.0, 20 * (time.monotonic() - began))

    def _pass_on_finish(self) -> None:
        """Move a request to finish from the outbox, which the laptop can reach, to the results."""
        with suppress(RaysoptError, OSError):
            if self._folder and (self._outbox / FINISH).exists():
                request_stop(self._folder, finish=True)
                (self._outbox / FINISH).unlink()

    def _read_progress(self) -> None:
        with self._lock, suppress(RaysoptError):
            description = read_description(self._folder) if self._folder else {}
            if not description or description == self._found:
                return
            progress = description["progress"]
            held_up = progress["fraction"] == self._status.progress.get("fraction")
            self.update(progress=progress, note=self._status.note if held_up else "")
