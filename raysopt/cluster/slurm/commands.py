"""Calls Slurm from inside an allocation, where one slow answer must not end the job."""

import os
import re
import socket
import subprocess
import time

from raysopt.errors import RaysoptError

#: The pauses before further tries. Slurm's clients give up on a busy controller after 10 s.
_PAUSES = (1.0, 3.0, 10.0)


def slurm(*command: str) -> str:
    """Run one of Slurm's commands, again if it fails, and give its output."""
    # A site's defaults for squeue may hide this job.
    plain = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    for pause in (0.0, *_PAUSES):
        time.sleep(pause)
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            env=plain,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if not done.returncode:
            return done.stdout
    raise RaysoptError(f"{command[0]} said: {(done.stderr or done.stdout).strip()}.")


def srun_on_others(count: int) -> list[str]:
    """The start of a command that runs once on each of so many of the other nodes."""
    placing = [
        f"--nodes={count}",
        f"--ntasks={count}",
        f"--exclude={os.environ['SLURMD_NODENAME']}",
    ]
    return ["srun", "--quiet", "--export=ALL", "--cpu-bind=none", *placing]


def own_address() -> str:
    """This node's address, as another node sees it. A host's name may lead to another network.

    srun tells its task where it was started from, also where the site hides nodes from sinfo.
    """
    told = slurm(*srun_on_others(1), "sh", "-c", "echo; echo from $SLURM_LAUNCH_NODE_IPADDR")
    found = re.search(r"^from (?!0\.0\.0\.0|::$)(\S+)$", told, re.MULTILINE)
    return found[1] if found else socket.gethostbyname(socket.gethostname())


def seconds_left() -> float | None:
    """The time until the allocation's limit, if it has one."""
    if end := os.environ.get("SLURM_JOB_END_TIME"):  # from Slurm 23.02
        return int(end) - time.time()
    number = os.environ["SLURM_JOB_ID"]
    told = slurm("squeue", "--all", "--noheader", f"--jobs={number}", "--format=left %L")
    if not (found := re.search(r"^left (?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", told, re.MULTILINE)):
        return None
    days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
    return 86400 * days + 3600 * hours + 60 * minutes + seconds
