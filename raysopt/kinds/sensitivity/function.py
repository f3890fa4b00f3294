"""`ro.sensitivity`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from raysopt.kinds.sensitivity import tables
from raysopt.model.problem import Problem
from raysopt.runner.jobs import Out, own_rows, run_job, single_job


def sensitivity(
    problem: Problem | str,
    x: Any,
    replications: int | None = None,
    *,
    scenarios: Mapping[str, Any] | None = None,
    seed: int = 0,
    out: Out = None,
    workers: int | None = None,
    address: str | None = None,
    progress: bool = True,
    **keys: Any,
) -> pd.DataFrame:
    """What changes if each variable moves a step, or if the problem does. A row for each case.

    `out`, `workers`, `address` and `progress` are as in `run`.

    Args:
        problem: A `Problem`, or a name that `get_problem` takes.
        x: The point, such as `best.x`.
        replications: Observations of each case, on common random numbers. By default 100.
        scenarios: By name, other problems on the same space; or settings of a named problem.
        seed: Decides every random number.
        **keys: Other keys of a job, such as `timeout`.

    Example:
        >>> sensitivity("inventory", [340, 540], workers=0).case.tolist()[:2]
        ['base', 's -100']
    """
    keys |= {"seed": seed, "x": x, "replications": replications, "scenarios": scenarios}
    job = single_job("sensitivity", problem, {}, out, keys)
    plan, results = run_job(job, out, workers, address, progress)
    own_rows(plan, results, "points")
    return tables.sensitivity(results, plan.pairs[0].labels)
