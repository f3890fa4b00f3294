"""Starts a quiet Ray for this machine alone, in a process of its own, while the driver goes on.

Importing this file does not import Ray.
"""

import logging
import os
import shutil
import subprocess
import tempfile
from multiprocessing.connection import Connection

from raysopt import system
from raysopt.engine.isolation.child import Child
from raysopt.engine.isolation.reaper import Reaper
from raysopt.engine.ray import private
from raysopt.errors import RaysoptError

#: A socket's path may have 103 bytes. We add 12 to the temporary folder, and Ray up to 68.
_LONGEST_TEMP_FOLDER = 23


class EmbeddedNode:
    """A Ray that is starting, or up. It ends on `close`, or with this process."""

    def __init__(self, cpus: int) -> None:
        self.cpus, self.environment = cpus, dict(os.environ)
        self._reaper, self._folder = Reaper(), _private_folder()
        variables = self.environment | private.QUIET | system.steady_hashing()
        variables |= self._reaper.environment | {"RAY_TMPDIR": self._folder}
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
        shutil.rmtree(self._folder, ignore_errors=True)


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


def _private_folder() -> str:
    """Make a folder for Ray's logs, which it leaves open to all, and for its sockets.

    A batch system's TMPDIR can be too long for the path of a socket.
    """
    parent = os.path.abspath(os.environ.get("RAY_TMPDIR") or tempfile.gettempdir())
    if not system.WINDOWS and len(os.fsencode(parent)) > _LONGEST_TEMP_FOLDER:
        parent = "/tmp"
    os.makedirs(parent, exist_ok=True)
    return tempfile.mkdtemp(prefix="ro-", dir=parent)
