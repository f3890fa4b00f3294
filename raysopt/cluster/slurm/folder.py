"""Reads a job's folder through the shell on the login node."""

from raysopt.cluster.scheduler import Unreachable
from raysopt.cluster.slurm import login
from raysopt.cluster.slurm.shell import Completed, Shell


class LoginFolder:
    def __init__(self, shell: Shell, prefix: str, location: str) -> None:
        self._shell, self._prefix, self.location = shell, prefix, location

    def read(self, path: str) -> bytes | None:
        answer = self._shell.run(login.READ, self._prefix + path)
        return None if answer.code == login.MISSING else self._checked(answer, path)

    def names_below(self, path: str) -> list[str]:
        names = self._checked(self._shell.run(login.NAMES_BELOW, self._prefix + path), path)
        return sorted(names.decode(errors="replace").split("\0")[:-1])

    def _checked(self, answer: Completed, path: str) -> bytes:
        if answer.code:
            raise Unreachable(f"Cannot read {path} in {self.location}: {answer.error_text}.")
        return answer.out
