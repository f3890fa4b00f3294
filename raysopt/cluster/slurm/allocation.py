"""What a batch script runs: Ray on the allocation's nodes, and the driver until time is short."""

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
from raysopt.cluster.messages import INTERRUPTED, DriverStatus, JobRequest
from raysopt.cluster.slurm import node
from raysopt.cluster.slurm.script import ENDING, STOP
from raysopt.errors import RaysoptError
from raysopt.store.folder import open_folder
from raysopt.store.layout import JOURNAL
from raysopt.store.reader import Reader

#: The driver stops when a tenth of the time is left, within these bounds. Slurm's own warning
#: signal is not used, since some sites send none.
_LEAST_MARGIN_SECONDS, _MOST_MARGIN_SECONDS = 15.0, 300.0
_CARRY_ON = "Submitting it again carries on."


def main(resubmissions: int) -> int:
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    outbox, request = Path.cwd(), JobRequest.read()
    all_results = outbox.parents[1] / RESULTS_FOLDER
    out = destination(request, all_results)
    before, out_of_time = _stored_work(out), threading.Event()
    code = INTERRUPTED
    # Ray turns a SIGTERM into SystemExit until the driver has taken the signal back.
    with ExitStack() as stack, suppress(KeyboardInterrupt, SystemExit):
        interrupt_once()
        if not (outbox / STOP).exists():
            stop_at = _time_to_stop()
            stack.enter_context(_ray_on_all_nodes())
            with _stopping(stop_at, out_of_time):
                code = drive(request, outbox, all_results)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    (outbox / ENDING).write_text(str(code))
    if code == INTERRUPTED and out_of_time.is_set() and not (outbox / STOP).exists():
        _requeue(outbox, resubmissions, progressed=bool(_stored_work(out) - before))
    return 0 if code == INTERRUPTED else code


@contextmanager
def _ray_on_all_nodes() -> Iterator[None]:
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    os.environ.pop("RAY_ADDRESS", None)
    names, here = os.environ["SLURM_JOB_NODELIST"], os.environ["SLURMD_NODENAME"]
    others = int(os.environ["SLURM_JOB_NUM_NODES"]) - 1
    print(f"Slurm job {os.environ['SLURM_JOB_ID']} began on {names} at {time.ctime()}.")
    ip = node.address_towards(_another_node(names, here)) if others else "127.0.0.1"
    with node.ray_node(ip) as head, ExitStack() as stack:
        import ray

        if others:
            stack.enter_context(_joining(head.gcs_address, others, here))
        stack.callback(ray.shutdown)
        ray.init(head.gcs_address, _temp_dir=head.temp_dir, logging_level=logging.ERROR)
        yield


def _another_node(names: str, here: str) -> str:
    """The address by which Slurm reaches it. A host's name may lead to another network."""
    nodes = _slurm("sinfo", "--all", "--noheader", "--Node", f"--nodes={names}", "--format=%N %o")
    return next(address for name, address in map(str.split, nodes.splitlines()) if name != here)


@contextmanager
def _joining(head: str, count: int, here: str) -> Iterator[None]:
    """The other nodes join while the driver begins. If one is lost, the rest carry on."""
    placing = [f"--nodes={count}", f"--ntasks={count}", f"--exclude={here}", "--cpu-bind=none"]
    lasting = ["--no-kill", "--kill-on-bad-exit=0", "--wait=0"]
    program = [sys.executable, "-P", "-m", node.MODULE, head]
    srun = subprocess.Popen(
        ["srun", "--quiet", "--export=ALL", *placing, *lasting, *program], stdin=subprocess.PIPE
    )
    try:
        yield
    finally:
        with suppress(subprocess.TimeoutExpired):  # Slurm ends what is left
            srun.communicate(timeout=_LEAST_MARGIN_SECONDS / 2)


def _time_to_stop() -> float | None:
    """On the monotonic clock. None if the allocation has no limit."""
    number = os.environ["SLURM_JOB_ID"]
    left = _slurm("squeue", "--all", "--noheader", f"--jobs={number}", "--format=%L")
    if not left[:1].isdigit():
        return None
    days, _, clock = left.rpartition("-")
    seconds = 86400 * int(days or 0)
    seconds += sum(int(part) * 60**i for i, part in enumerate(reversed(clock.split(":"))))
    margin = min(max(seconds / 10, _LEAST_MARGIN_SECONDS), _MOST_MARGIN_SECONDS)
    return time.monotonic() + seconds - margin


@contextmanager
def _stopping(at: float | None, out_of_time: threading.Event) -> Iterator[None]:
    """Stop the driver as `raysopt stop` would."""

    def stop() -> None:
        out_of_time.set()
        print("The allocation's time is nearly over.")
        os.kill(os.getpid(), signal.SIGTERM)

    timer = threading.Timer(0 if at is None else at - time.monotonic(), stop)
    if at is not None:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _stored_work(out: str) -> set[str]:
    """The files of finished runs and of costly observations, which are named by their content."""
    try:
        folder = open_folder(out)
        runs = [name for name, part in Reader(folder).parts("runs").items() if part["rows"]]
        return {*runs, *folder.names(JOURNAL)}
    except RaysoptError:  # which the driver reports
        return set()


def _requeue(outbox: Path, most: int, progressed: bool) -> None:
    """By Slurm's requeueing, as after preemption, so the job keeps its number and its log."""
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
            _slurm("scontrol", "requeue", os.environ["SLURM_JOB_ID"])
            return
        except RaysoptError as error:
            reason = f"It could not queue again after its time limit. {error} {_CARRY_ON}"
    print(reason)
    replace(status, error=reason).write(outbox)


def _slurm(*command: str) -> str:
    # A site's defaults for these commands may hide this job, or its nodes.
    plain = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SINFO_"))}
    done = subprocess.run(command, env=plain, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise RaysoptError(f"{command[0]} said: {(done.stderr or done.stdout).strip()}.")
    return done.stdout.strip()


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1])))
