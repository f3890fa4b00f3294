"""Finds a Ray to run on: the caller's, a cluster's, or a quiet one of our own."""

import atexit
import logging
import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress

import ray

from raysopt.engine.ray import private
from raysopt.engine.ray.node import EmbeddedNode
from raysopt.errors import RaysoptError
from raysopt.system import cpu_count

#: What we connected to, if it was us: a Ray of our own, or a cluster's address.
_ours: EmbeddedNode | str | None = None
_teardown = ExitStack()
_connecting = threading.RLock()


def is_connected() -> bool:
    return ray.is_initialized()


def suits(workers: int | None, address: str | None) -> bool:
    """Whether the Ray that is connected can take a job. The caller's own takes any."""
    if not is_connected():
        return False
    if _ours is None or address:
        return _ours in (None, address)
    return workers is None or (isinstance(_ours, EmbeddedNode) and _ours.cpus == workers)


def connect(workers: int | None, address: str | None) -> None:
    """Make sure that Ray is up. An embedded Ray stays up until the process ends."""
    with _connecting:
        if suits(workers, address):
            return
        if address is None:
            return connect_to_node(EmbeddedNode(workers or cpu_count()))
        with _connection(address):
            _join(address)


def connect_to_node(node: EmbeddedNode) -> None:
    """Connect to a Ray of our own, which `disconnect` then ends."""
    with _connection(node), chdir(os.sep):  # workers would import from the current folder
        _teardown.callback(node.close)
        _teardown.enter_context(private.replaced(private.LOOPBACK))
        address = node.address()
        _teardown.callback(ray.shutdown)
        try:
            ray.init(address=address, logging_level=logging.ERROR)
        except Exception as error:
            raise RaysoptError(f"Ray started, but could not be reached: {error}") from error


def embedded_node() -> EmbeddedNode | None:
    return _ours if isinstance(_ours, EmbeddedNode) else None


def disconnect() -> None:
    """End what `connect` started, and every process of it."""
    global _ours
    _ours = None
    _teardown.close()


@contextmanager
def _connection(target: EmbeddedNode | str) -> Iterator[None]:
    """Leave any earlier connection of ours, and note the one that is made inside."""
    global _ours
    with _connecting:
        disconnect()
        try:
            with _termination_kept(), private.replaced(private.NO_UPLOAD):
                yield
        except BaseException:
            disconnect()
            raise
        _ours = target
        atexit.unregister(disconnect)
        atexit.register(disconnect)


@contextmanager
def _termination_kept() -> Iterator[None]:
    """Restore the handler of SIGTERM. Ray installs one that exits without saving or a word."""
    number = getattr(signal, "SIGBREAK", signal.SIGTERM)  # the former on Windows
    handler = signal.getsignal(number)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(number, handler)


def _join(address: str) -> None:
    try:
        if "://" in address or (address != "auto" and _is_dashboard(address)):
            raise RaysoptError(
                "Running on a cluster needs its head's HOST:PORT (usually port 6379) or 'auto', "
                f"from one of its nodes, not {address}. From elsewhere, use `raysopt submit` with "
                "the dashboard's address, http://HOST:8265."
            )
        ray.init(address=address, logging_level=logging.ERROR)
    except RaysoptError:
        raise
    except Exception as error:
        ray.shutdown()
        raise RaysoptError(
            f"Cannot join a Ray cluster at {address!r}: {str(error).strip().rstrip('.')}. Give the "
            "HOST:PORT that `ray start --head` printed, or use this machine: leave the address "
            "out, and unset RAY_ADDRESS."
        ) from None
    _teardown.callback(ray.shutdown)


def _is_dashboard(address: str) -> bool:
    """Whether HTTP answers there. Raises if nothing does. Ray itself would retry for minutes."""
    host, _, port = address.rpartition(":")
    if not (host and port.isdigit()):
        raise ValueError("that is not HOST:PORT")
    with socket.create_connection((host.strip("[]"), int(port)), timeout=10) as server:
        server.sendall(b"GET /api/version HTTP/1.0\r\n\r\n")
        with suppress(OSError):
            return server.recv(5) == b"HTTP/"
    return False
