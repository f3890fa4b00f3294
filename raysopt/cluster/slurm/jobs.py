"""Submits and follows jobs through Slurm's commands and the jobs' folders on the login node."""

import hashlib
import json
import re
import secrets
import shlex
import sys
from dataclasses import asdict, dataclass, replace
from time import monotonic

from raysopt.cluster.archive import as_tar
from raysopt.cluster.messages import DONE, FINISH, INTERRUPTED
from raysopt.cluster.requirements import check_python, ray_to_install
from raysopt.cluster.scheduler import JobInfo, State, Unreachable
from raysopt.cluster.slurm import login
from raysopt.cluster.slurm.script import (
    LOG,
    SCRIPT,
    STOP,
    batch_script,
    command_line,
    log_option,
    setup,
)
from raysopt.cluster.slurm.shell import Completed, Shell, shell_at
from raysopt.errors import RaysoptError
from raysopt.redaction import redacted_text
from raysopt.spec.slurm import Slurm

#: Slurm's states for a job that will not run again.
_ENDED = {"COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "NODE_FAIL", "PREEMPTED"}
_ENDED |= {"BOOT_FAIL", "DEADLINE", "OUT_OF_MEMORY", "REVOKED"}
_ON_NODES = {"RUNNING", "COMPLETING", "CONFIGURING", "SIGNALING", "STAGE_OUT", "RESIZING"}
_NO_COMMAND = 127
_NEWER_PYTHON = "load one in `setup`, or name one as `python`, both under the job's `slurm`"


@dataclass
class _Cached:
    """What the controller last said of a job, and what the job's folder had then."""

    job: JobInfo
    milestones: bytes
    #: On the monotonic clock: when the milestones last changed, and when to ask again.
    changed: float
    due: float


class LoginFolder:
    """A job's folder, read through the shell on the login node."""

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


class SlurmJobs:
    poll_seconds = 5.0
    #: The longest time between two questions to the controller, which answers a whole site.
    queue_seconds = 60.0
    if_unknown = "A job is listed until its folder under `scratch` is deleted or purged."

    def __init__(self, address: str, slurm: Slurm) -> None:
        self._shell, self._slurm = shell_at(address), slurm
        self.address = self.shown = address
        self._cache: dict[str, _Cached] = {}

    def check(self, has_objects: bool) -> bool:
        wanted = self._slurm.python or ("python3" if self._shell.host else sys.executable)
        answer = self._after_setup(login.DESCRIBE_PYTHON, python=wanted)
        if answer.code:
            raise RaysoptError(
                f"On {self.address}, the job's `setup` or {wanted} failed:\n{answer.error_text}\n"
                "Mend `setup` or `python` under the job's `slurm`."
            )
        self._version, self._python = answer.out.decode(errors="replace").splitlines()[-2:]
        self._same_python = check_python(self.address, self._version, has_objects, _NEWER_PYTHON)
        return self._same_python

    def start(self, job: JobInfo, upload: bytes, raysopt: bytes, requirements: list[str]) -> None:
        """Upload a job, install what it needs, and queue it. Call `check` first."""
        slurm = self._slurm
        parts = re.sub(r"^~(?=/|$)", ".", slurm.scratch).split("/")
        scratch = self._ask("Cannot use the job's `scratch`", login.SCRATCH, *parts).decode()
        if ":" in scratch:
            raise RaysoptError(
                f"Python cannot import from {scratch}: give a `scratch` without a colon."
            )
        code = f"{scratch}/raysopt-packages/code-{_digest(raysopt)}"
        self._ask("Cannot upload raysopt", login.UNPACK, code, data=as_tar(raysopt, {}))
        python = self._python_with(requirements, scratch, code) if requirements else self._python
        folder = f"{scratch}/raysopt-jobs/{job.id}"
        extras = {SCRIPT: batch_script(job.id, slurm), login.LISTING: json.dumps(asdict(job))}
        extras[LOG] = ""  # Slurm would make it readable by all
        self._ask("Cannot upload the job", login.UNPACK, folder, data=as_tar(upload, extras))
        asked = [*command_line(job.id, slurm), log_option(folder)]
        self._ask("Slurm refused the job", login.SUBMIT, folder, code, python, *asked)

    def _python_with(self, requirements: list[str], scratch: str, code: str) -> str:
        """The user's Python if it has the packages, or else an environment made from it."""
        needs = [*requirements, ray_to_install(pin=self._same_python)]
        given = {"python": self._python, "needs": "\n".join(needs)}
        if not self._after_setup(login.HAS_PACKAGES, code=code, **given).code:
            return self._python
        recipe = [self._version, *self._slurm.setup, self._python, *needs]
        key = _digest("\n".join(map(redacted_text, recipe)).encode())  # a new token changes nothing
        environment = f"{scratch}/raysopt-packages/environment-{key}"
        if self._shell.run(login.IS_INSTALLED, environment).code:
            trial = f"raysopt-trial-{secrets.token_hex(3)}"
            self._ask("Slurm refused the job", login.TRY, trial, *command_line(trial, self._slurm))
            print("Installing packages on the login node. This is done once.", file=sys.stderr)
            answer = self._after_setup(login.INSTALL, environment=environment, **given)
            if answer.code:
                raise RaysoptError(
                    f"The login node could not install packages:\n{answer.error_text}\nCheck the "
                    "job's `requirements`. If it cannot reach a package index, activate an "
                    "environment of your own in `setup`, and submit with --no-install."
                )
        return f"{environment}/bin/python"

    def jobs(self) -> list[JobInfo]:
        return sorted(self._list(), key=lambda job: job.submitted)

    def job(self, id: str) -> JobInfo:
        """Describe a job. The controller is asked ever less often while its folder has no news."""
        now, last = monotonic(), self._cache.get(id)
        milestones, changed = b"", now
        if last:
            milestones = self._shell.run(login.MILESTONES, str(last.job.place)).out
        if last and milestones == last.milestones:
            if now < last.due:
                return last.job
            changed = last.changed
        if not (found := self._list(id)):
            raise RaysoptError(f"The folder of {id} is gone from {self.address}. Submit it again.")
        due = now + min(now - changed, self.queue_seconds)
        self._cache[id] = _Cached(found[0], milestones, changed, due)
        return found[0]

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
        """A job's state and message. Once Slurm has forgotten it, its folder has to tell."""
        if state in _ON_NODES:
            return "running", ""
        if state and state not in _ENDED:
            why = "" if reason == "None" else f", for the reason {reason}"
            return "queued", f"Slurm has it as {state}{why}."
        if job.exit_code == DONE:
            return "done", ""
        if job.exit_code == INTERRUPTED or (job.exit_code is None and stopped):
            return "stopped", ""
        if job.exit_code is None and state == "CANCELLED":
            return "stopped", "It was cancelled in Slurm."
        end = self._shell.run(login.END_OF_LOG, str(job.place)).out.decode(errors="replace").strip()
        verdict = f"Slurm has it as {state}." if state else "It has left Slurm's queue."
        log = f"Its log ends:\n{redacted_text(end)}" if end else "It has no log."
        return "failed", f"{verdict} {log}"

    def outbox(self, job: JobInfo, below: str = "") -> LoginFolder:
        location = f"the cluster's folder for {job.name}"
        return LoginFolder(self._shell, f"{job.place}/{below}", location)

    def log(self, job: JobInfo) -> bytes:
        return self.outbox(job).read(LOG) or b""

    def stop(self, job: JobInfo) -> None:
        self._ask("Slurm did not stop the job", login.STOP_JOB, str(job.place), job.id)
        self._cache.pop(job.id, None)

    def finish(self, outbox: str) -> None:
        marks = f"{outbox}/{STOP}", f"{outbox}/{FINISH}"  # the first keeps it from queueing again
        self._ask("Cannot reach the job's folder", 'touch "$@"', *marks)

    def _after_setup(self, script: str, **given: str) -> Completed:
        """Run a script after the user's `setup`, with variables, which outlast its arguments."""
        lines = [f"raysopt_{name}={shlex.quote(value)}" for name, value in given.items()]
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
                f"{self._shell.host or 'This machine'} lacks a command: {answer.error_text}. "
                "Give slurm://USER@HOST, where HOST is a login node that has Slurm on its PATH."
            )
        if answer.code:
            raise error(f"{failure} on {self.address}:\n{answer.error_text}")
        return answer.out


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
