"""A shell on the login node, over one connection of the user's own ssh."""

import atexit
import hashlib
import re
import shlex
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO

from raysopt.cluster.scheduler import Unreachable
from raysopt.cluster.slurm.script import READ_PROFILE
from raysopt.errors import RaysoptError
from raysopt.redaction import redacted_text
from raysopt.system import WINDOWS

#: Neither name may begin with a hyphen, which ssh would read as an option.
_ADDRESS = re.compile(
    r"(?i:slurm)://(?:(?:(?P<user>\w[\w.@\\+-]*)@)?(?P<host>\w[\w.+-]*)(?::(?P<port>\d{1,5}))?)?/?"
)
#: A socket's path has at most 104 bytes on macOS, and ssh adds 17 while it makes one.
_LONGEST_SOCKET = 86
_STARTED, _READY = b"raysopt has bash\n", b"raysopt is ready\n"
#: The first line, which tcsh and fish can read too, in case ~/.bashrc has started one of them.
_TO_BASH = b"exec bash --norc -c 'echo raysopt has bash; exec bash --noprofile --norc -l -s'\n"
#: A request is two sizes, a script and its input. The answer is the exit code, two sizes, and what
#: the script wrote to stdout and to stderr. Bash reads all of the braces before it begins.
_SERVER = b"""{
t=$(mktemp -d) || exit
trap 'rm -rf "$t"' EXIT
echo raysopt is ready
while read -r script input; do
    head -c "$script" >|"$t/script" && head -c "$input" >|"$t/input" || exit
    (. "$t/script") <"$t/input" >|"$t/out" 2>|"$t/err"
    echo $? $(wc -c <"$t/out") $(wc -c <"$t/err")
    cat "$t/out" "$t/err"
done
exit
}
"""


@dataclass(frozen=True)
class Completed:
    code: int
    out: bytes
    err: str

    @property
    def error_text(self) -> str:
        """What the script said when it failed, without secrets or bash's name for the script."""
        text = self.err or self.out.decode(errors="replace").strip()
        text = redacted_text(re.sub(r"(?m)^\S*/script: line \d+: ", "", text))
        return text[-2000:] or f"exit code {self.code}"


class Shell:
    """Runs scripts on the login node. It stays open, so that a command logs in only once."""

    def __init__(self, address: str) -> None:
        if not (parts := _ADDRESS.fullmatch(address)):
            raise RaysoptError(
                "Write Slurm's address as slurm://USER@HOST or slurm://HOST, where HOST is what "
                "you give ssh, without a password or a folder. On the login node, write slurm://."
            )
        self.host: str | None = parts["host"]
        self._login = ["-l", parts["user"]] if parts["user"] else []
        self._login += ["-p", parts["port"]] if parts["port"] else []
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        atexit.register(self.close)

    def run(self, script: str, *arguments: str, data: bytes = b"") -> Completed:
        """Run bash. The arguments are $1, $2 and so on, and `data` is the input."""
        request = f"set -- {shlex.join(arguments)}\n{script}\n".encode()
        with self._lock:
            try:
                return self._exchange(request, data)
            except (OSError, EOFError):
                raise self._lost() from None
            except BaseException:  # half an answer would be taken for the next one
                self.close()
                raise

    def close(self) -> None:
        if self._process is None:
            return
        process, self._process = self._process, None
        with suppress(OSError, subprocess.TimeoutExpired):
            process.communicate(timeout=2)  # the end of its input lets it clear up
        process.kill()
        process.wait()

    def _exchange(self, request: bytes, data: bytes) -> Completed:
        if self._process is None or self._process.poll() is not None:
            self._open()
        self._send(b"%d %d\n" % (len(request), len(data)), request, data)
        code, out_size, err_size = map(int, self._line().split())
        out, err = self._output.read(out_size), self._output.read(err_size)
        if len(out) + len(err) < out_size + err_size:
            raise EOFError
        return Completed(code, out, err.decode(errors="replace").strip())

    def _open(self) -> None:
        # On a terminal, ssh may have instructions for logging in. Elsewhere nobody would see them.
        self._stderr = tempfile.TemporaryFile()  # noqa: SIM115  as long as the connection
        stderr = None if sys.stderr.isatty() else self._stderr
        try:
            self._process = subprocess.Popen(
                self._command(), stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=stderr
            )
        except FileNotFoundError:
            raise RaysoptError(
                "There is no `ssh` on this machine's PATH. Install OpenSSH's client."
                if self.host
                else "slurm:// is for the login node itself. From here, give slurm://USER@HOST."
            ) from None
        assert self._process.stdin and self._process.stdout
        self._input: IO[bytes] = self._process.stdin
        self._output: IO[bytes] = self._process.stdout
        if self.host:
            self._send(_TO_BASH)
            self._read_until(_STARTED)
            self._send(READ_PROFILE.encode())
        self._send(_SERVER)
        self._read_until(_READY)

    def _read_until(self, line: bytes) -> None:
        while not self._line().endswith(line):  # a profile may print a greeting
            pass

    def _command(self) -> list[str]:
        if self.host is None:
            return ["bash", "-s"]
        options = ["-T", "-o", "RemoteCommand=none", "-o", "ServerAliveInterval=30"]
        return ["ssh", *options, *self._sharing(), *self._login, self.host, "sh"]

    def _sharing(self) -> list[str]:
        """Options that keep the login for later commands, unless the user's config has its own."""
        if WINDOWS:  # whose ssh cannot share a connection
            return []
        command = ["ssh", "-G", *self._login, str(self.host)]
        config = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).stdout
        socket = Path.home() / ".ssh" / f"raysopt-{hashlib.sha256(config).hexdigest()[:12]}"
        if b"\ncontrolpath " in config or len(bytes(socket)) > _LONGEST_SOCKET:
            return []
        socket.parent.mkdir(mode=0o700, exist_ok=True)
        path = str(socket).replace("%", "%%")
        return ["-S", path, "-o", "ControlMaster=auto", "-o", "ControlPersist=1h"]

    def _send(self, *pieces: bytes) -> None:
        self._input.writelines(pieces)
        self._input.flush()

    def _line(self) -> bytes:
        if not (line := self._output.readline()).endswith(b"\n"):
            raise EOFError
        return line

    def _lost(self) -> Unreachable:
        self.close()
        self._stderr.seek(0)
        words = self._stderr.read().decode(errors="replace").strip()[-1000:]
        cause = words.rstrip(".") or "the connection ended"
        if self.host is None:
            return Unreachable(f"The shell for Slurm's commands failed: {cause}.")
        ssh = " ".join(["ssh", *self._login, self.host])
        return Unreachable(f"Cannot reach {self.host}: {cause}. Check that `{ssh}` logs you in.")


@cache
def shell_at(address: str) -> Shell:
    return Shell(address)
