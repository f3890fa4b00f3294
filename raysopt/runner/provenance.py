"""What study.json says of how its results were made: the job, and the libraries' versions."""

import platform
from copy import deepcopy
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from raysopt.identity.fingerprint import as_json
from raysopt.redaction import redacted_job
from raysopt.runner.kind import Plan
from raysopt.spec.job import Study
from raysopt.store.description import Description
from raysopt.store.schema import FORMAT, storable
from raysopt.version import __version__

#: Keys that may hold many rows, which are then in the tables only.
_TABLES = ("points", "history", "data")


def description_of(plan: Plan) -> Description:
    """What study.json would say of a job in a new folder."""
    study = plan.job.study
    return Description(
        format=FORMAT,
        kind=study.kind,
        name=study.name,
        job=storable(resolved_job(study)),
        versions=library_versions(),
        problems=deepcopy(plan.problems),
        pairs=[deepcopy(pair.description) for pair in plan.pairs],
        skipped=[skipped._asdict() for skipped in plan.skipped],
        set_aside=[],
        time={"elapsed": 0.0, "available": 0.0},
    )


def resolved_job(study: Study) -> dict[str, Any]:
    """The job with its defaults, and without its secrets."""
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
    return redacted_job({key: value for key, value in job.items() if value is not None})


@cache
def library_versions() -> dict[str, str]:
    versions = {"raysopt": __version__, "python": platform.python_version()}
    for name in ("numpy", "scipy", "numba", "pyarrow", "ray"):
        try:
            versions[name] = version(name)
        except PackageNotFoundError:
            continue
    return versions
