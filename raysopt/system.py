"""All that differs between Linux, macOS and Windows."""

import os
import re
import shlex
import shutil
import signal
import stat
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from multiprocessing import connection
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

WINDOWS = sys.platform == "win32"
#: On Windows, only an administrator may make a symbolic link.
HAS_LINKS = not WINDOWS
#: The exit codes of a process that the system ended, as when memory runs out. Windows has none.
KILLED, TERMINATED = -9, -15

_DEVICE = re.compile(r"(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³]) *(\..*)?", re.IGNORECASE)
_WINDOWS_PROGRAMS = (".exe", ".com", ".bat", ".cmd")
_WINDOWS_CRASHES = {
    0xC0000005: "an access violation",
    0xC0000094: "a division by zero",
    0xC00000FD: "a stack overflow",
    0xC0000135: "a missing DLL",
    0xC0000409: "an abort",
}
_BUSY_SECONDS = 5.0


def has_ray() -> bool:
    """Whether Ray is installed. It has no build for Intel Macs."""
    return find_spec("ray") is not None


# Files


def when_free(action: Callable[..., T], *paths: Path) -> T:
    """Replace, delete or read a file. Windows refuses while another process has it open."""
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            return action(*paths)
        except PermissionError:
            if not WINDOWS or time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def sync_folder(folder: Path) -> None:
    """Make a rename in `folder` survive a power cut. Windows cannot open a folder to do so."""
    if WINDOWS:
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def is_reserved(name: str) -> bool:
    """Whether Windows has no file of this name, such as CON or aux.txt. Folders travel there."""
    return bool(_DEVICE.fullmatch(name)) or name.endswith((".", " "))


def is_executable(file: Path) -> bool:
    """Windows keeps no such bit, so there a program is known by its suffix or its first bytes."""
    if not WINDOWS:
        return bool(file.stat().st_mode & stat.S_IXUSR)
    with file.open("rb") as content:
        start = content.read(4)
    return file.suffix.lower() in _WINDOWS_PROGRAMS or start.startswith((b"#!", b"\x7fELF"))


# Commands


def split_command(line: str) -> list[str]:
    """Split at spaces outside quotes. On Windows a backslash is part of a path, not an escape."""
    words = shlex.shlex(line, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if WINDOWS:
        words.escape = ""
    return list(words)


def join_command(arguments: Sequence[str]) -> str:
    """A command as the user would type it on this machine."""
    return subprocess.list2cmdline(arguments) if WINDOWS else shlex.join(arguments)


def with_suffix(program: str) -> str:
    """On Windows, `model` stands for model.exe or model.bat, here or on the PATH."""
    if WINDOWS and not os.path.isfile(program):
        for suffix in _WINDOWS_PROGRAMS:
            if shutil.which(program + suffix):
                return program + suffix
    return program


def reads_as_commands(program: str, argument: str) -> bool:
    """Windows starts a batch file through its shell, which acts on these signs even in quotes."""
    is_batch = WINDOWS and program.lower().endswith((".bat", ".cmd"))
    return is_batch and bool(re.search(r'[&|<>^%!"\r\n]', argument))


# Processes


def ending(code: int) -> str:
    """How a process ended, as in "died of SIGSEGV"."""
    if code in _WINDOWS_CRASHES:
        return f"died of {_WINDOWS_CRASHES[code]} (0x{code:X})"
    if code >= 0:
        return f"exited with code {code}"
    names = {kind.value: kind.name for kind in signal.Signals}
    return f"died of {names.get(-code, f'signal {-code}')}"


def interrupt(*_: Any) -> None:
    """A signal's handler that does what Ctrl-C does."""
    raise KeyboardInterrupt


def interrupt_on_termination() -> None:
    """Treat a request to end, which on Windows is Ctrl-Break, like Ctrl-C."""
    signal.signal(signal.SIGTERM, interrupt)
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, interrupt)


def detached() -> dict[str, Any]:
    """Popen's keywords for a process that Ctrl-C does not reach."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    return {"start_new_session": True}


def end_group(leader: int) -> None:
    """End what is left of a `detached` process's group. Windows has no way to."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def cpu_count() -> int:
    """How many cores this process may use, also in a container or a batch job."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # there is no such limit
            text = " ".join(Path("/sys/fs/cgroup", file).read_text() for file in files)
            quota, period = map(int, text.split())
            if quota > 0:
                return max(1, min(cores, quota // period))
    return cores


@cache
def memory_bytes() -> int:
    """How much memory this process may use, also in a container."""
    import psutil

    total = psutil.virtual_memory().total
    for file in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):  # there is no such limit
            total = min(total, int(Path("/sys/fs/cgroup", file).read_text()))
    return total


def passing(pipe: Any) -> dict[str, Any]:
    """Popen's keywords for a child that opens this end of a Pipe with `inherited_pipe`."""
    if sys.platform == "win32":
        os.set_handle_inheritable(pipe.fileno(), True)
        handles = {"handle_list": [pipe.fileno()]}
        return {"startupinfo": subprocess.STARTUPINFO(lpAttributeList=handles)}
    return {"pass_fds": [pipe.fileno()]}


def inherited_pipe(number: int) -> Any:
    if sys.platform == "win32":
        return connection.PipeConnection(number)
    os.set_inheritable(number, False)
    return connection.Connection(number)


def steady_hashing() -> dict[str, str]:
    """Variables that make a new process walk its sets of strings in the same order every time."""
    chosen = {name: os.environ.get(name, "") for name in ("PYTHONHASHSEED", "PERL_HASH_SEED")}
    return {name: seed if seed.isdigit() else "0" for name, seed in chosen.items()}
