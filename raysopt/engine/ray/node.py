"""Starts a quiet Ray for this machine alone, in a process of its own, while the driver goes on.

Importing this file does not import Ray.
"""

import logging
import os
import subprocess
from multiprocessing.connection import Connection

from raysopt import system
from raysopt.engine.isolation.child import Child
from raysopt.engine.isolation.reaper import Reaper
from raysopt.engine.ray import private
from raysopt.errors import RaysoptError

#: Ray adds up to 68 bytes to its temporary folder for a socket's path, which may have 103.
_LONGEST_TEMP_FOLDER = 35


class EmbeddedNode:
    """A Ray that is starting, or up. It ends on `close`, or with this process."""

    def __init__(self, cpus: int) -> None:
        self.cpus, self.environment = cpus, dict(os.environ)
        self._reaper = Reaper()
        variables = self.environment | private.QUIET | system.steady_hashing()
        variables |= self._reaper.environment | _short_temp_folder()
        variables["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # loopback only
        # Ray warns of a leak once it has four times as many workers as it may start at once.
        at_once = max(os.cpu_count() or 1, cpus // 3 + 1)
        variables["RAY_worker_maximum_startup_concurrency"] = str(at_once)
        self._child = Child(
            _serve,
            variables,
            cwd=os.sep,  # Ray's processes would keep, and import from, a folder that may go away
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            **system.detached(),
        )
        self._child.pipe.send(cpus)

    def has_answered(self) -> bool:
        return self._child.pipe.poll()

    def address(self) -> str:
        """Wait until Ray is up. Ask only once."""
        try:
            address, error = self._child.receive()
        except (EOFError, OSError):
            address, error = None, f"its process {system.ending(self._child.process.wait())}"
        if address is None:
            raise RaysoptError(
                f"Ray did not start: {error.rstrip('.')}. If the machine was only busy, try "
                "again. Otherwise use workers=0, which needs no Ray."
            )
        return address

    def close(self) -> None:
        self._child.close()
        self._reaper.reap()


def _serve(pipe: Connection) -> None:
    cpus = pipe.recv()
    try:
        import ray

        with private.replaced(private.NO_SERVERS):
            ray.init(
                address="local", num_cpus=cpus, include_dashboard=False, logging_level=logging.ERROR
            )
    except Exception as error:
        return pipe.send((None, str(error)))
    pipe.send((ray.get_runtime_context().gcs_address, None))
    pipe.recv()


def _short_temp_folder() -> dict[str, str]:
    """A short folder for Ray, if a batch system's TMPDIR is too long for the path of a socket."""
    folder = os.environ.get("RAY_TMPDIR") or os.environ.get("TMPDIR")
    if system.WINDOWS or not folder:
        return {}
    folder = os.path.abspath(folder)
    return {"RAY_TMPDIR": folder if len(os.fsencode(folder)) <= _LONGEST_TEMP_FOLDER else "/tmp"}
