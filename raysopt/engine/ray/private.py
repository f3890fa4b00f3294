"""Every private part of Ray that raysopt replaces or uses. Check them before allowing a newer Ray.

Importing this file does not import Ray.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pkgutil import resolve_name
from typing import Any

#: The variables of a Ray that reports to nobody.
QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled://",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}


def _nothing(*_: Any, **__: Any) -> None:
    pass


#: While the embedded Ray is up: it listens on loopback only, and looks up no route.
LOOPBACK = {"ray._private.ray_constants:ENABLE_RAY_CLUSTER": False}
#: While connecting. Under `uv run`, Ray would upload the working directory.
NO_UPLOAD = {"ray._private.ray_constants:RAY_ENABLE_UV_RUN_RUNTIME_ENV": False}
#: While starting a node. The API server probes cloud metadata addresses, even without a dashboard.
NO_SERVERS = {
    "ray._private.node:Node.start_api_server": _nothing,
    "ray._private.node:Node.start_monitor": _nothing,  # the autoscaler
}


@contextmanager
def replaced(parts: Mapping[str, Any]) -> Iterator[None]:
    """Each key is `module:name`. A part that Ray no longer has is an error."""
    with ExitStack() as stack:
        for path, replacement in parts.items():
            module, _, inside = path.partition(":")
            holder, _, name = inside.rpartition(".")
            owner = resolve_name(f"{module}:{holder}")
            stack.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, replacement)
        yield


def start_node(**parameters: Any) -> Any:
    """A node of a cluster of our own: the head, without `gcs_address`. It ends with the process."""
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    settings = RayParams(no_monitor=True, include_dashboard=False, **parameters)
    with replaced(NO_SERVERS):
        return Node(settings, head="gcs_address" not in parameters)


def is_submitted() -> bool:
    """Whether this process is the driver of a job that was submitted to Ray."""
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def raise_flag(name: str) -> None:
    """Every process of the cluster can see a flag, also in the middle of a task."""
    from ray.experimental.internal_kv import _internal_kv_put

    _internal_kv_put(name, b"1", namespace="raysopt")


def is_raised(name: str) -> bool:
    from ray.experimental.internal_kv import _internal_kv_exists

    return _internal_kv_exists(name, namespace="raysopt")
