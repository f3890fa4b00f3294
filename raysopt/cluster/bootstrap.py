"""Installs a job's requirements on a Ray cluster, unless it has them, and starts the driver.

It is the first thing that a job runs, on a head that may have nothing but Ray.
"""

import logging
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

from raysopt.cluster.installed import unmet
from raysopt.cluster.messages import BAD_INPUT, DriverStatus, JobRequest
from raysopt.redaction import redacted_text

MODULE = "raysopt.cluster.bootstrap"


def outbox_of(submission: str) -> str:
    """A job's folder among Ray's logs, which is what a dashboard can serve."""
    return f"raysopt/{submission}"


def main(submission: str, installed: bool) -> int:
    import ray

    request = JobRequest.read()
    missing = unmet(request.requirements)
    environment = {"pip": request.requirements} if missing or installed else None
    context: Any = ray.init(runtime_env=environment, logging_level=logging.ERROR)
    outbox = Path(context.address_info["session_dir"], "logs", outbox_of(submission))
    outbox.mkdir(0o700, parents=True, exist_ok=True)
    if installed or not missing:
        from raysopt.cluster.driver import RESULTS_FOLDER, drive  # which needs the requirements

        chosen = Path(os.environ.get("RAYSOPT_RESULTS") or RESULTS_FOLDER).expanduser()
        return drive(request, outbox, Path.home() / chosen)

    note = redacted_text(f"Installing {', '.join(missing)}.")
    print(note)
    DriverStatus(note=note).write(outbox)
    here = {"ray.io/node-id": ray.get_runtime_context().get_node_id()}
    try:
        python = ray.get(ray.remote(num_cpus=0, label_selector=here)(_own_python).remote())
    except ray.exceptions.RayError as error:
        report = redacted_text(str(error))
        print(report)
        DriverStatus(error=_installation_error(report)).write(outbox)
        return BAD_INPUT
    with subprocess.Popen([python, "-m", MODULE, submission, "installed"]) as driver:
        # Ray's stop reaches both processes. If this one went first, the driver could not save.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        return driver.wait()


def _own_python() -> str:
    return sys.executable


def _installation_error(report: str) -> str:
    causes = [line.strip()[:300] for line in report.splitlines() if "ERROR: " in line]
    cause = "\n".join(causes[-3:]) or report[-1000:]
    return (
        f"The cluster could not install packages:\n{cause}\nCheck the job's `requirements`. If the "
        "cluster cannot reach a package index, install them on its nodes and submit with "
        "--no-install."
    )


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], installed="installed" in sys.argv[2:]))
