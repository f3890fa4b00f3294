"""Keeps a folder to one driver at a time, without locks, and asks that driver to stop.

A driver writes a lease of its own and then looks for others. Of two that start together, at least
one sees the other and steps back. A lease ends when it is not renewed or its process is gone.
"""

import contextlib
import json
import os
import random
import socket
import threading
import time
import uuid
from typing import Any, Literal

import psutil

from raysopt.errors import RaysoptError
from raysopt.store.folder import Folder
from raysopt.store.layout import LEASES, STOP

LIFETIME_SECONDS = 60.0
_RENEWAL_SECONDS = 10.0


class Lease:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._name = f"{uuid.uuid4().hex}.json"
        self._expires = 0.0
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)

    def __enter__(self) -> "Lease":
        for _ in range(4):
            self._renew()
            holder = next(iter(self._others().values()), None)
            if holder is None:
                self._folder.delete(STOP)  # which was meant for an earlier driver
                self._renewer.start()
                return self
            self._folder.delete(f"{LEASES}/{self._name}")
            time.sleep(random.SystemRandom().uniform(0.02, 0.2))  # it may be stepping back too
        assert holder is not None
        raise RaysoptError(
            f"Process {holder['pid']} on {holder['host']} is writing to {self._folder.location}. "
            "Wait for it, stop it, or choose another folder. If it has died, its lease ends in "
            f"{max(holder['expires'] - time.time(), 0):.0f} s."
        )

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._renewer.join()
        with contextlib.suppress(RaysoptError):
            self._folder.delete(f"{LEASES}/{self._name}")

    def confirm(self) -> None:
        """Before a write: the folder may no longer be the one that was leased."""
        if not self._is_there():
            raise RaysoptError(
                f"{self._folder.location} was moved, deleted or taken over by another driver "
                "while this job ran, so the job writes no more there. Run it again into the "
                "folder where its results are now, or into a new one."
            )
        if time.time() > self._expires - _RENEWAL_SECONDS:
            self._renew()

    def _is_there(self) -> bool:
        # Whoever takes over removes the leases that have ended.
        return self._folder.read(f"{LEASES}/{self._name}") is not None

    def _renew(self) -> None:
        expires = time.time() + LIFETIME_SECONDS
        lease = {
            "host": socket.gethostname(),
            "process_table": _process_table(),
            "pid": os.getpid(),
            "started": _started(os.getpid()),
            "expires": expires,
        }
        self._folder.write(f"{LEASES}/{self._name}", json.dumps(lease).encode())
        self._expires = expires

    def _keep_renewing(self) -> None:
        while not self._released.wait(_RENEWAL_SECONDS):
            with contextlib.suppress(RaysoptError):  # the next commit reports the cause
                if self._is_there():
                    self._renew()

    def _others(self) -> dict[str, Any]:
        """The other live leases. Those that have ended are removed."""
        leases = _leases(self._folder)
        leases.pop(self._name, None)
        for name, lease in leases.items():
            if not lease:
                self._folder.delete(f"{LEASES}/{name}")
        return {name: lease for name, lease in leases.items() if lease}


def is_held(folder: Folder) -> bool:
    """Whether a driver is writing to the folder now."""
    return any(_leases(folder).values())


def request_stop(folder: Folder, finish: bool) -> None:
    """With `finish` the job ends as at max_time, and otherwise as at Ctrl-C."""
    folder.write(STOP, b"finish" if finish else b"now")


def take_request(folder: Folder) -> Literal["finish", "now"] | None:
    """What has been asked, if anything. A request is taken only once."""
    request = folder.read(STOP)
    if request is None:
        return None
    folder.delete(STOP)
    return "finish" if request.strip() == b"finish" else "now"


def _leases(folder: Folder) -> dict[str, Any]:
    return {name: _if_live(folder.read(f"{LEASES}/{name}")) for name in folder.names(LEASES)}


def _if_live(data: bytes | None) -> Any:
    try:
        lease = json.loads(data or b"")
        if lease["process_table"] == _process_table():
            started = _started(lease["pid"])  # setting the clock can shift this a little
            live = started is not None and abs(started - lease["started"]) < 2
        else:
            live = lease["expires"] > time.time()
    except (ValueError, KeyError, TypeError):
        return None
    return lease if live else None


def _process_table() -> str:
    """Equal for two processes that can see each other's ids."""
    try:
        with open("/proc/sys/kernel/random/boot_id") as boot:
            return f"{boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def _started(pid: int) -> float | None:
    """Seconds from boot, which tell a process from a later one with its id."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        return process.create_time() - psutil.boot_time()
    except psutil.Error:
        return None
