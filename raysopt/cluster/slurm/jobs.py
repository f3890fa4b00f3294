"""Slurm's queue and the jobs' folders on the login node, as a scheduler."""

import hashlib
import io
import json
import re
import shlex
import sys
import tarfile
import zipfile
from dataclasses import asdict, replace

from raysopt.cluster.messages import DONE, FINISH, INTERRUPTED
from raysopt.cluster.requirements import check_python, ray_to_install
from raysopt.cluster.scheduler import JobInfo, State, Unreachable
from raysopt.cluster.slurm import login
from raysopt.cluster.slurm.script import LOG, SCRIPT, STOP, batch_script, log_option, options, setup
from raysopt.cluster.slurm.shell import Completed, Shell, shell_at
from raysopt.errors import RaysoptError
from raysopt.spec.slurm import Slurm

#: Slurm's states for a job that will not run again.
_ENDED = {"COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "NODE_FAIL", "PREEMPTED"}
_ENDED |= {"BOOT_FAIL", "DEADLINE", "OUT_OF_MEMORY", "REVOKED"}
_ON_NODES = {"RUNNING", "COMPLETING", "CONFIGURING", "SIGNALING", "STAGE_OUT", "RESIZING"}
_NO_COMMAND = 127
_NEWER_PYTHON = "load one in `setup`, or name one as `python`, both under the job's `slurm`"


class SlurmJobs:
    poll_seconds = 5.0  # one controller answers all of a site's users

    def __init__(self, address: str, slurm: Slurm) -> None:
        self._shell, self._slurm = shell_at(address), slurm
        self.address = address

    def check(self, has_objects: bool) -> bool:
        wanted = self._slurm.python or ("python3" if self._shell.host else sys.executable)
        answer = self._after_setup(login.DESCRIBE_PYTHON, python=wanted)
        if answer.code:
            raise RaysoptError(
                f"On {self.address}, the job's `setup` or {wanted} failed:\n{_error_text(answer)}\n"
                "Mend `setup` or `python` under the job's `slurm`."
            )
        self._version, self._python = answer.out.decode(errors="replace").splitlines()[-2:]
        self._same_python = check_python(self.address, self._version, has_objects, _NEWER_PYTHON)
        return self._same_python

    def start(self, job: JobInfo, upload: bytes, raysopt: bytes, requirements: list[str]) -> None:
        """Call `check` first."""
        slurm = self._slurm
        parts = re.sub(r"^~(?=/|$)", ".", slurm.scratch).split("/")
        scratch = self._ask("Cannot use the job's `scratch`", login.SCRATCH, *parts).decode()
        if ":" in scratch:
            raise RaysoptError(
                f"Python cannot import from {scratch}: give a `scratch` without a colon."
            )
        code = f"{scratch}/raysopt-packages/code-{_digest(raysopt)}"
        self._ask("Cannot upload raysopt", login.UNPACK, code, data=_as_tar(raysopt, {}))
        python = self._python_with(requirements, scratch, code) if requirements else self._python
        folder = f"{scratch}/raysopt-jobs/{job.id}"
        extras = {SCRIPT: batch_script(job.id, slurm), login.LISTING: json.dumps(asdict(job))}
        self._ask("Cannot upload the job", login.UNPACK, folder, data=_as_tar(upload, extras))
        asked = [*options(job.id, slurm), log_option(folder)]
        self._ask("Slurm refused the job", login.SUBMIT, folder, code, python, *asked)

    def _python_with(self, requirements: list[str], scratch: str, code: str) -> str:
        """The user's Python if it has the packages, or else an environment made from it."""
        needs = [*requirements, ray_to_install(pin=self._same_python)]
        given = {"python": self._python, "needs": needs}
        if not self._after_setup(login.HAS_PACKAGES, code=code, **given).code:
            return self._python
        key = _digest(json.dumps([self._version, self._slurm.setup, given]).encode())
        environment = f"{scratch}/raysopt-packages/environment-{key}"
        if self._shell.run(login.READ, f"{environment}/ready").code:
            self._ask("Slurm refused the job", login.TRY, *options("raysopt-trial", self._slurm))
            print("Installing packages on the login node. This is done once.", file=sys.stderr)
            answer = self._after_setup(login.INSTALL, environment=environment, **given)
            if answer.code:
                raise RaysoptError(
                    f"The login node could not install packages:\n{_error_text(answer)}\nCheck the "
                    "job's `requirements`. If it cannot reach a package index, activate an "
                    "environment of your own in `setup`, and submit with --no-install."
                )
        return f"{environment}/bin/python"

    def jobs(self) -> list[JobInfo]:
        return sorted(self._list(), key=lambda job: job.submitted)

    def job(self, id: str) -> JobInfo:
        if found := self._list(id):
            return found[0]
        raise RaysoptError(f"The folder of {id} is gone from {self.address}. Submit the job again.")

    def _list(self, *id: str) -> list[JobInfo]:
        answer = self._ask("Cannot read Slurm's queue", login.LIST, *id, error=Unreachable)
        queue, *fields = answer.decode(errors="replace").split("\0")[:-1]
        rows = [line.split("|", 2) for line in queue.splitlines() if line.count("|") >= 2]
        known = {name: (state, reason) for state, name, reason in rows}
        jobs = []
        for i in range(0, len(fields), 4):
            folder, listed, ending, stopped = fields[i : i + 4]
            exit_code = int(ending) if ending else None
            job = replace(JobInfo(**json.loads(listed)), place=folder, exit_code=exit_code)
            state, message = self._state(job, *known.get(job.id, ("", "")), bool(stopped))
            jobs.append(replace(job, state=state, message=message))
        return jobs

    def _state(self, job: JobInfo, state: str, reason: str, stopped: bool) -> tuple[State, str]:
        """Slurm forgets a job some minutes after its end, and then its folder has to tell."""
        if state in _ON_NODES:
            return "running", ""
        if state and state not in _ENDED:
            return "queued", f"Slurm has it as {state}, for the reason {reason}."
        if job.exit_code == DONE:
            return "done", ""
        if job.exit_code == INTERRUPTED or (job.exit_code is None and stopped):
            return "stopped", ""
        if job.exit_code is None and state == "CANCELLED":
            return "stopped", "It was cancelled in Slurm."
        end = self._shell.run(login.END_OF_LOG, str(job.place)).out.decode(errors="replace").strip()
        verdict = f"Slurm has it as {state}." if state else "It has left Slurm's queue."
        return "failed", f"{verdict} Its log ends:\n{end}" if end else f"{verdict} It has no log."

    def outbox(self, job: JobInfo, below: str = "") -> "_LoginFolder":
        location = f"the cluster's folder for {job.name}"
        return _LoginFolder(self._shell, f"{job.place}/{below}", location)

    def log(self, job: JobInfo) -> bytes:
        return self.outbox(job).read(LOG) or b""

    def stop(self, job: JobInfo) -> None:
        self._ask("Slurm did not stop the job", login.STOP_JOB, str(job.place), job.id)

    def finish(self, job: JobInfo, outbox: str) -> None:
        marks = f"{outbox}/{STOP}", f"{outbox}/{FINISH}"  # the first keeps it from queueing again
        self._ask("Cannot reach the job's folder", 'touch "$@"', *marks)

    def _after_setup(self, script: str, **given: object) -> Completed:
        """In variables of their own, since the user's lines may change the arguments."""
        lines = []
        for name, value in given.items():
            text = f"({shlex.join(value)})" if isinstance(value, list) else shlex.quote(str(value))
            lines.append(f"raysopt_{name}={text}")
        return self._shell.run("\n".join([*lines, setup(self._slurm), script]))

    def _ask(
        self,
        failure: str,
        script: str,
        *arguments: str,
        data: bytes = b"",
        error: type[RaysoptError] = RaysoptError,
    ) -> bytes:
        answer = self._shell.run(script, *arguments, data=data)
        if answer.code == _NO_COMMAND:
            raise RaysoptError(
                f"{self._shell.host or 'This machine'} lacks a command: {_error_text(answer)}. "
                "Give slurm://USER@HOST, where HOST is a login node that has Slurm on its PATH."
            )
        if answer.code:
            raise error(f"{failure} on {self.address}:\n{_error_text(answer)}")
        return answer.out


class _LoginFolder:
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
            raise Unreachable(f"Cannot read {path} in {self.location}: {_error_text(answer)}.")
        return answer.out


def _error_text(answer: Completed) -> str:
    """What a script said when it failed, without bash's name for the script."""
    text = answer.err or answer.out.decode(errors="replace").strip()
    return re.sub(r"(?m)^\S*/script: line \d+: ", "", text)[-2000:] or f"exit code {answer.code}"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _as_tar(archive: bytes, extras: dict[str, str]) -> bytes:
    """Every login node has tar, where unzip may be missing and Python's drops executable bits."""
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(archive)) as source,
        tarfile.open(fileobj=buffer, mode="w:gz", compresslevel=1) as target,
    ):
        for entry in source.infolist():
            member = tarfile.TarInfo(entry.filename)
            member.type = tarfile.DIRTYPE if entry.is_dir() else tarfile.REGTYPE
            member.size, member.mode = entry.file_size, entry.external_attr >> 16 & 0o777
            target.addfile(member, source.open(entry))
        for name, text in extras.items():
            member = tarfile.TarInfo(name)
            member.size = len(text.encode())
            target.addfile(member, io.BytesIO(text.encode()))
    return buffer.getvalue()
