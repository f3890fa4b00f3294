"""What study.json says of how its results were made: the job, and the libraries' versions."""

import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from raysopt.identity.fingerprint import as_json
from raysopt.spec.job import Study
from raysopt.version import __version__

#: Keys that may hold many rows, which are then in the tables only.
_TABLES = ("points", "history")


def resolved_job(study: Study) -> dict[str, Any]:
    """The job with its defaults, less the keys of other kinds of job."""
    keys = [key for key in type(study).model_fields if key not in (*_TABLES, "redo")]
    job = {key: as_json(getattr(study, key)) for key in keys}
    for key in {"problems", "solvers"} & job.keys():
        job[key] = [
            {k: v for k, v in entry.items() if v not in (None, {}, [])} for entry in job[key]
        ]
        for entry, given in zip(job[key], getattr(study, key), strict=True):
            if key == "solvers" and not isinstance(given.use, str | type):
                entry |= {
                    "use": given.use.name or type(given.use).__name__,
                    "with": as_json(given.use) | entry.get("with", {}),
                }
    for key in [key for key in _TABLES if key in type(study).model_fields]:
        given = getattr(study, key)
        is_short = not hasattr(given, "columns") and len(str(as_json(given))) < 10_000
        job[key] = as_json(given) if is_short else key
    return {key: value for key, value in job.items() if value is not None}


@cache
def library_versions() -> dict[str, str]:
    versions = {"raysopt": __version__, "python": platform.python_version()}
    for name in ("numpy", "scipy", "numba", "pyarrow", "ray"):
        try:
            versions[name] = version(name)
        except PackageNotFoundError:
            continue
    return versions
