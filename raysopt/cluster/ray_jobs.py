"""Submits and follows jobs through Ray's Jobs API."""

import shlex
from typing import Any

from raysopt.cluster import bootstrap
from raysopt.cluster.dashboard import Dashboard
from raysopt.cluster.messages import FINISH
from raysopt.cluster.requirements import check_python, check_ray
from raysopt.cluster.scheduler import JobInfo, State, Unreachable
from raysopt.system import steady_hashing
from raysopt.version import __version__

_STATES: dict[str, State] = {
    "PENDING": "starting",
    "RUNNING": "running",
    "SUCCEEDED": "done",
    "FAILED": "failed",
    "STOPPED": "stopped",
}
_VARIABLES = {
    "RAY_JOB_STOP_WAIT_TIME_S": "60",  # for a stopped driver to save; Ray's default is 3 s
    "RAY_DEDUP_LOGS": "0",  # or Ray drops a line that resembles one of another worker's
}
#: Ray ends the sending of a file after this long, by default 30 s.
_FILE_SECONDS = 24 * 3600


class RayJobs:
    poll_seconds = 0.5
    if_unknown = "Ray forgets its jobs when it restarts: submitting one again finds its results."

    def __init__(self, address: str) -> None:
        self._dashboard = Dashboard(address)
        self.address, self.shown = self._dashboard.url, self._dashboard.shown

    def check(self, has_objects: bool) -> bool:
        check_ray(self.shown, self._dashboard.ray_version)
        python = self._dashboard.python_version()
        return check_python(self.shown, python, has_objects, "start the cluster on that")

    def start(self, job: JobInfo, upload: bytes, raysopt: bytes, requirements: list[str]) -> None:
        """Upload and start a job. The head installs the requirements that the upload lists."""
        dashboard = self._dashboard
        metadata = {"raysopt": __version__, "name": job.name}
        metadata |= {"pairs": str(job.pairs), "stamp": job.stamp}
        request = {
            "submission_id": job.id,
            "entrypoint": shlex.join(["exec", dashboard.python(), "-m", bootstrap.MODULE, job.id]),
            "metadata": metadata | ({"out": job.out} if job.out else {}),
            "runtime_env": {
                "working_dir": dashboard.upload(upload),
                "py_modules": [dashboard.upload(raysopt)],
                "env_vars": _VARIABLES | steady_hashing(),
                "config": {"setup_timeout_seconds": 3600},
            },
        }
        dashboard.call("POST", "/api/jobs/", json=request)

    def jobs(self) -> list[JobInfo]:
        jobs = self._dashboard.call("GET", "/api/jobs/").json()
        ours = [j for j in jobs if j["type"] == "SUBMISSION" and "raysopt" in (j["metadata"] or {})]
        return sorted(map(_job_info, ours), key=lambda job: job.submitted)

    def job(self, id: str) -> JobInfo:
        return _job_info(self._dashboard.call("GET", f"/api/jobs/{id}").json())

    def outbox(self, job: JobInfo, below: str = "") -> "_LogFolder":
        return _LogFolder(self._dashboard, job, f"{bootstrap.outbox_of(job.id)}/{below}")

    def log(self, job: JobInfo) -> bytes:
        """Read the log as a file, since Ray's own call for it fails on a byte that is not UTF-8."""
        return _LogFolder(self._dashboard, job, "").read(f"job-driver-{job.id}.log") or b""

    def stop(self, job: JobInfo) -> None:
        self._dashboard.call("POST", f"/api/jobs/{job.id}/stop")

    def finish(self, outbox: str) -> None:
        """Leave the request through a job of its own, since a dashboard cannot write a file."""
        touch = shlex.join(["touch", f"{outbox}/{FINISH}"])
        self._dashboard.call("POST", "/api/jobs/", json={"entrypoint": touch})


def _job_info(job: dict[str, Any]) -> JobInfo:
    metadata, state = job["metadata"], _STATES[job["status"]]
    return JobInfo(
        id=job["submission_id"],
        name=metadata["name"],
        submitted=job["start_time"] / 1000,
        out=metadata.get("out"),
        pairs=int(metadata["pairs"]),
        stamp=metadata["stamp"],
        state=state,
        message=(job["message"] or "")[-3000:].strip() if state == "failed" else "",
        exit_code=job["driver_exit_code"],
        place=job["driver_node_id"],
    )


class _LogFolder:
    """A folder among the logs of a job's node, read through the dashboard."""

    def __init__(self, dashboard: Dashboard, job: JobInfo, prefix: str) -> None:
        self._dashboard, self._node, self._prefix = dashboard, job.place, prefix
        self.location = f"the cluster's folder for {job.name}"

    def read(self, path: str) -> bytes | None:
        if self._node is None:
            return None
        query = {"node_id": self._node, "filename": self._prefix + path}
        limits = {"lines": -1, "timeout": _FILE_SECONDS}
        response = self._dashboard.call(
            "GET", "/api/v0/logs/file", (404, 500), params=query | limits
        )
        if response.ok:
            return response.content
        if "not found" in response.text.lower() or "not find" in response.text.lower():
            return None
        raise Unreachable(f"Cannot read {path} in {self.location}: {response.text.strip()[-1000:]}")

    def names_below(self, path: str) -> list[str]:
        base = f"{self._prefix}{path}/"
        query = {"node_id": self._node, "glob": f"{base}**/*"}
        groups = self._dashboard.call("GET", "/api/v0/logs", params=query).json()["data"]["result"]
        names = [name for group in groups.values() for name in group if not name.endswith("/")]
        return sorted(name.removeprefix(base) for name in names)
