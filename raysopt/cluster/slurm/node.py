"""Ray on one node of an allocation. As a program, it joins a head until its input ends."""

import os
import resource
import shutil
import socket
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from raysopt.engine.isolation.reaper import Reaper
from raysopt.engine.ray import private
from raysopt.errors import RaysoptError
from raysopt.system import interrupt_on_termination

MODULE = "raysopt.cluster.slurm.node"
_VARIABLES = private.QUIET | {
    # A node is told its address, so Ray need not look for one on the route to a public host.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_DEDUP_LOGS": "0",
    "RAY_memory_monitor_refresh_ms": "0",  # it would end our workers for other jobs' memory
    # A first import from a shared disk can take minutes.
    "RAY_worker_register_timeout_seconds": "600",
    "RAY_gcs_server_port_wait_time_s": "120",
}
#: Ray's other waits are fixed. A start that has outlasted one has at least warmed the disk's cache.
_STARTS = 4
#: A raylet keeps up to 5 files open for each worker, and a CPU may have two workers.
_FILES_PER_CPU, _FILES_BESIDES, _MOST_FILES = 10, 200, 2**20
#: Ray's store of objects holds only problems and results on their way. Its default is 30% of the
#: whole node's memory.
_LEAST_STORE_BYTES, _MOST_STORE_BYTES = 100 * 10**6, 4 * 10**9


@contextmanager
def ray_node(ip: str, head: str | None = None) -> Iterator[Any]:
    """Run Ray on the allocation's share of this node. Without `head`, it is the head."""
    name, share = os.environ["SLURMD_NODENAME"], _share(_raise_file_limit())
    os.environ.update(_VARIABLES | amd_variables(os.environ))
    with ExitStack() as stack:
        for attempt in range(1, _STARTS + 1):
            try:
                node = stack.enter_context(_started(ip, head, share))
                break
            except Exception as error:
                print(f"Ray did not start on {name}, try {attempt} of {_STARTS}: {error}")
        else:
            raise RaysoptError(f"Ray could not be started on {name}.")
        if head:
            print(f"{name} joined at {time.ctime()}, with {share['num_cpus']} of its CPUs.")
        yield node


@contextmanager
def _started(ip: str, head: str | None, share: dict[str, int]) -> Iterator[Any]:
    with ExitStack() as stack:
        folder = tempfile.mkdtemp(prefix="raysopt-", dir="/tmp")  # short enough for sockets
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        reaper = Reaper()
        stack.callback(reaper.reap)
        os.environ.update(reaper.environment)
        stack.enter_context(private.replaced(private.LOOPBACK | private.NO_UPLOAD))
        joining = {"gcs_address": head} if head else {}
        # Ray opens its own folder to all users, so that lies inside a private one.
        yield private.start_node(node_ip_address=ip, temp_dir=f"{folder}/ray", **joining, **share)


def _raise_file_limit() -> int:
    """Allow as many open files as the site does, and give that number. Slurm passes on 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    allowed = max(soft, min(hard, _MOST_FILES))
    resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
    return allowed


def amd_variables(environment: Mapping[str, str]) -> dict[str, str]:
    """Name the job's AMD GPUs as Ray wants. HIP counts from 0 among those that ROCR shows it."""
    if "HIP_VISIBLE_DEVICES" in environment or "ROCR_VISIBLE_DEVICES" not in environment:
        return {}
    gpus = set(environment["ROCR_VISIBLE_DEVICES"].split(",")) - {"", "NoDevFiles"}
    return {"HIP_VISIBLE_DEVICES": ",".join(map(str, range(len(gpus))))}


def address_towards(host: str) -> str:
    """This node's address on the network that leads to another. Nothing is sent."""
    family, kind, _, _, address = socket.getaddrinfo(host, 1, type=socket.SOCK_DGRAM)[0]
    with socket.socket(family, kind) as probe:
        probe.connect(address)
        return str(probe.getsockname()[0])


def _share(files: int) -> dict[str, int]:
    """What Slurm has given the job here. Ray would count the whole node."""

    def number(name: str) -> int:
        return int(os.environ.get(name) or 0)

    cpus = number("SLURM_CPUS_ON_NODE")
    usable = min(cpus, max((files - _FILES_BESIDES) // _FILES_PER_CPU, 1))
    if usable < cpus:
        print(
            f"The site allows only {files:,} open files, so Ray uses {usable} of this node's "
            f"{cpus} CPUs. Ask the site to raise `ulimit -Hn`, or give `cpus` under `slurm`."
        )
    share = {"num_cpus": usable, "num_gpus": number("SLURM_GPUS_ON_NODE")}
    memory = 2**20 * (number("SLURM_MEM_PER_NODE") or cpus * number("SLURM_MEM_PER_CPU"))
    store = memory // 10 if memory else cpus * _LEAST_STORE_BYTES
    share["object_store_memory"] = min(max(store, _LEAST_STORE_BYTES), _MOST_STORE_BYTES)
    return share | ({"memory": memory} if memory else {})


def main(head: str) -> None:
    interrupt_on_termination()
    ip = address_towards(head.rpartition(":")[0].strip("[]"))
    with suppress(KeyboardInterrupt), ray_node(ip, head):
        sys.stdin.buffer.read()


if __name__ == "__main__":
    main(sys.argv[1])
