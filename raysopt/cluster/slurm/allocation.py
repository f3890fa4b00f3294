"""Runs Ray on an allocation's nodes, and the driver until time is short."""

import logging
import os
import secrets
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from raysopt.cluster.driver import RESULTS_FOLDER, destination, drive, interrupt_once
from raysopt.cluster.messages import BAD_INPUT, INTERRUPTED, DriverStatus, JobRequest
from raysopt.cluster.slurm import node
from raysopt.cluster.slurm.commands import own_address, seconds_left, slurm, srun_on_others
from raysopt.cluster.slurm.script import ENDING, STOP
from raysopt.errors import RaysoptError, warn
from raysopt.store.folder import open_folder
from raysopt.store.layout import JOURNAL
from raysopt.store.reader import Reader
from raysopt.system import ending

#: The driver stops when a tenth of the time is left, within these bounds. Slurm's own warning
#: signal is not used, since some sites send none.
_LEAST_MARGIN_SECONDS, _MOST_MARGIN_SECONDS = 15.0, 300.0
#: How often srun is started, and how long the other nodes may take to join without a warning.
_SRUNS, _JOIN_SECONDS = 3, 600.0
_CARRY_ON = "Submitting it again carries on."


def main(resubmissions: int) -> int:
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    outbox, request = Path.cwd(), JobRequest.read()
    all_results = outbox.parents[1] / RESULTS_FOLDER
    out = destination(request, all_results)
    before, allocation = _stored_work(out), _Allocation()
    code = INTERRUPTED
    # Ray turns a SIGTERM into SystemExit until the driver has taken the signal back.
    with ExitStack() as stack, suppress(KeyboardInterrupt, SystemExit):
        interrupt_once()
        if not (outbox / STOP).exists():
            try:
                stack.enter_context(allocation.running())
                code = drive(request, outbox, all_results)
            except RaysoptError as error:
                allocation.failure = str(error)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if code == INTERRUPTED and allocation.failure:
        print(f"{allocation.failure} The allocation is given up. {_CARRY_ON}")
        code = BAD_INPUT
    (outbox / ENDING).write_text(str(code))
    if code == INTERRUPTED and allocation.out_of_time and not (outbox / STOP).exists():
        _requeue(outbox, resubmissions, progressed=bool(_stored_work(out) - before))
    return 0 if code == INTERRUPTED else code


class _Allocation:
    """Runs Ray on all nodes. It stops the driver if time is short, or the other nodes are gone."""

    def __init__(self) -> None:
        self.out_of_time, self.failure = False, ""
        self._others = int(os.environ["SLURM_JOB_NUM_NODES"]) - 1
        self._ended = threading.Event()
        self._srun: subprocess.Popen[bytes] | None = None

    @contextmanager
    def running(self) -> Iterator[None]:
        os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
        os.environ.pop("RAY_ADDRESS", None)
        number, names = os.environ["SLURM_JOB_ID"], os.environ["SLURM_JOB_NODELIST"]
        print(f"Slurm job {number} began on {names} at {time.ctime()}.")
        threading.Thread(target=self._stop_in_time, daemon=True).start()
        ip = own_address() if self._others else "127.0.0.1"
        with node.ray_node(ip) as head, ExitStack() as stack:
            import ray

            stack.callback(self._release_others)
            stack.callback(ray.shutdown)
            stack.callback(self._ended.set)
            if self._others:  # they join while the driver begins
                address = head.gcs_address
                threading.Thread(target=self._keep_others, args=[address], daemon=True).start()
                threading.Thread(target=self._count_others, daemon=True).start()
            ray.init(head.gcs_address, _temp_dir=head.temp_dir, logging_level=logging.ERROR)
            yield

    def _stop_in_time(self) -> None:
        while True:
            try:
                seconds = seconds_left()
                break
            except RaysoptError as error:
                print(f"The time limit is not known yet. {error}")
                time.sleep(_LEAST_MARGIN_SECONDS)
        if seconds is None:
            return
        margin = min(max(seconds / 10, _LEAST_MARGIN_SECONDS), _MOST_MARGIN_SECONDS)
        if not self._ended.wait(seconds - margin):
            self.out_of_time = True
            print("The allocation's time is nearly over.")
            os.kill(os.getpid(), signal.SIGTERM)  # as `raysopt stop` would

    def _keep_others(self, head: str) -> None:
        """Run Ray on the other nodes. If one is lost the rest carry on; srun ends if all are."""
        lasting = ["--no-kill", "--kill-on-bad-exit=0", "--wait=0"]
        program = [sys.executable, "-P", "-u", "-m", node.MODULE, head]
        for _ in range(_SRUNS):
            command = [*srun_on_others(self._others), *lasting, *program]
            self._srun = subprocess.Popen(command, stdin=subprocess.PIPE)
            code = self._srun.wait()
            if self._ended.wait(2):
                return
            print(f"srun {ending(code)}.")
        self.failure = "srun could not keep Ray running on the other nodes."
        os.kill(os.getpid(), signal.SIGTERM)

    def _count_others(self) -> None:
        import ray

        if not self._ended.wait(_JOIN_SECONDS):
            idle = 1 + self._others - sum(each["Alive"] for each in ray.nodes())
            if idle > 0:
                warn(f"Ray is not running on {idle} of the job's nodes. Its log may say why.")

    def _release_others(self) -> None:
        if self._srun and self._srun.stdin:
            self._srun.stdin.close()
            with suppress(subprocess.TimeoutExpired):  # Slurm ends what is left
                self._srun.wait(_LEAST_MARGIN_SECONDS / 2)


def _stored_work(out: str) -> set[str]:
    """The files of finished runs and of costly observations, which are named by their content."""
    try:
        folder = open_folder(out)
        runs = [name for name, part in Reader(folder).parts("runs").items() if part["rows"]]
        return {*runs, *folder.names(JOURNAL)}
    except RaysoptError:  # which the driver reports
        return set()


def _requeue(outbox: Path, most: int, progressed: bool) -> None:
    """Queue again as after preemption, so that the job keeps its number and its log."""
    status = DriverStatus.read(outbox)
    if not progressed:
        reason = (
            "It stored nothing new within Slurm's time limit, so it has not queued again. Give it "
            "a longer `time` under `slurm`."
        )
    elif status.resubmissions >= most:
        reason = f"It reached Slurm's time limit, and `resubmissions` is {most}. {_CARRY_ON}"
    else:
        replace(status, resubmissions=status.resubmissions + 1).write(outbox)
        print(f"Queueing again ({status.resubmissions + 1} of at most {most}).")
        try:
            slurm("scontrol", "requeue", os.environ["SLURM_JOB_ID"])
            return
        except RaysoptError as error:
            reason = f"It could not queue again after its time limit. {error} {_CARRY_ON}"
    print(reason)
    replace(status, error=reason).write(outbox)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1])))
