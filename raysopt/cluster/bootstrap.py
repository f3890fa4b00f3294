"""The first thing that a submitted job runs, on a head that may have nothing but Ray.

It installs the job's requirements, unless the cluster has them, and then starts the driver.
"""

import json
import logging
import subprocess
import sys
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from packaging.requirements import Requirement

MODULE = "raysopt.cluster.bootstrap"
#: In the upload: what to run, and the job's keys.
ORDER, KEYS = "order.json", "keys.pickle"
#: In the outbox: how the job is going, and a link to its results.
STATUS, RESULTS = "status.json", "results"


def outbox_of(submission: str) -> str:
    """A job's folder among Ray's logs, which is what a dashboard can serve."""
    return f"raysopt/{submission}"


def publish(outbox: Path, status: dict[str, Any]) -> None:
    draft = outbox / f"{STATUS}.draft"
    draft.write_text(json.dumps(status))
    draft.replace(outbox / STATUS)


def unmet(requirements: list[str]) -> list[str]:
    return [text for text in requirements if not _is_met(Requirement(text))]


def _is_met(requirement: Requirement) -> bool:
    if requirement.marker and not requirement.marker.evaluate():
        return True
    if requirement.url or requirement.extras:  # only pip can tell
        return False
    try:
        return requirement.specifier.contains(version(requirement.name), prereleases=True)
    except PackageNotFoundError:
        return False


def main(submission: str, *installed: str) -> int:
    import ray

    order = json.loads(Path(ORDER).read_text())
    missing = unmet(order["requirements"])
    environment = {"pip": order["requirements"]} if missing or installed else None
    context: Any = ray.init(runtime_env=environment, logging_level=logging.ERROR)
    outbox = Path(context.address_info["session_dir"], "logs", outbox_of(submission))
    outbox.mkdir(parents=True, exist_ok=True)
    if installed or not missing:
        from raysopt.cluster.driver import drive

        return drive(order, outbox)

    note = f"Installing {', '.join(missing)}."
    print(note)
    publish(outbox, {"note": note})
    here = {"ray.io/node-id": ray.get_runtime_context().get_node_id()}
    try:
        python = ray.get(ray.remote(num_cpus=0, label_selector=here)(_own_python).remote())
    except ray.exceptions.RayError as error:
        print(error)
        causes = [line.strip() for line in str(error).splitlines() if "ERROR: " in line]
        cause = "\n".join(line[:300] for line in causes[-3:]) or str(error)[-1000:]
        remedy = (
            "Check the job's `requirements`. If the cluster cannot reach a package index, install "
            "them on its nodes and submit with --no-install."
        )
        publish(outbox, {"error": f"The cluster could not install packages:\n{cause}\n{remedy}"})
        return 2
    return subprocess.call([python, "-m", MODULE, submission, "installed"])


def _own_python() -> str:
    return sys.executable


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
