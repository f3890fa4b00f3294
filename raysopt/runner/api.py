"""The calls that serve every kind of job: `ro.run` and `ro.observe`."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from raysopt.analysis.results import Results
from raysopt.engine.calling import call_once
from raysopt.errors import RaysoptError
from raysopt.model.problem import Problem
from raysopt.model.spaces.variables import Choice, Variables
from raysopt.model.streams import Purpose, stream_key
from raysopt.runner.jobs import OnError, Out, run_job
from raysopt.spec.job import Study
from raysopt.spec.jobfile import read_job


def run(
    job: str | os.PathLike[str] | dict[str, Any] | Study,
    *,
    out: Out = None,
    workers: int | None = None,
    address: str | None = None,
    timeout: float | str | None = None,
    on_error: OnError | None = None,
    progress: bool = True,
    **keys: Any,
) -> Results:
    """Run a job. A failed run gives a warning and stops no other; if all fail, it is an error.

    Args:
        job: A job file, a bundled job's name, a dict of a job's keys, or a `Study`.
        out: The results folder. Only what it lacks is done, so the same call resumes.
        workers: The CPUs to use here, by default all. 0 runs in this process, without Ray.
        address: The head of a Ray cluster, from one of its nodes.
        timeout: The longest that one observation may take, such as 30 or "10min".
        on_error: "raise" ends a run at its first failed observation, and "skip" goes on.
        progress: Whether to show how far the job has come.
        **keys: Keys that replace the job's, such as `runs=50`, `redo=["mine"]` or `first_run=10`.

    Example:
        >>> job = {"problems": ["inventory"], "solvers": ["auto"], "runs": 2, "budget": 500}
        >>> len(run(job, workers=0).runs)
        2
    """
    if isinstance(job, dict):  # which the keywords may complete
        job, keys = job | keys, {}
    changed = read_job(job).changed(timeout=timeout, on_error=on_error, **keys)
    return run_job(changed, out, workers, address, progress)[1]


def observe(
    problem: Problem | Callable[..., Any],
    x: Any,
    *,
    seed: int = 0,
    run: int = 0,
    purpose: Purpose = "score",
    stream: int = 0,
    replication: int = 0,
) -> Any:
    """Call the simulator once, in this process, with the random numbers of one address.

    What it returns or raises comes through untouched, so this is the call to put in a debugger.

    Args:
        problem: A `Problem`, or a function that was swept.
        x: The point.
        seed: The job's seed.
        run: The run's number.
        purpose: "search" or "score", as in the table `observations`.
        stream: The stream, as in that table.
        replication: The replication, as in that table.

    Example:
        >>> observe(get_problem("inventory"), [300, 600], replication=3) > 0
        True
    """
    if not isinstance(problem, Problem):
        if not (callable(problem) and isinstance(x, dict)):
            raise RaysoptError("Give a Problem and a point, or a swept function and a dict.")
        problem = Problem(problem, Variables(**{name: Choice([v]) for name, v in x.items()}))
    inside = not problem.defined_outside or isinstance(x, dict)
    point = problem.space.encode(x) if inside else np.array(x, dtype=float)
    return call_once(
        problem, point, stream_key(seed, problem.name, run, purpose), stream, replication
    )
