"""`ro.evaluate`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from raysopt.kinds.evaluate.tables import without_empty_objective
from raysopt.model.problem import Problem
from raysopt.runner.jobs import OnError, Out, run_job, single_job
from raysopt.runner.lists import asked_points


def evaluate(
    problem: Problem | str,
    points: Any,
    replications: int | None = None,
    *,
    seed: int = 0,
    half_width: float | str | Mapping[str, float | str] | None = None,
    crn: bool = True,
    out: Out = None,
    workers: int | None = None,
    address: str | None = None,
    timeout: float | str | None = None,
    on_error: OnError = "raise",
    progress: bool = True,
    **keys: Any,
) -> pd.DataFrame:
    """Observe given points. The result has a row for each, in order.

    `out`, `workers`, `address`, `timeout`, `on_error` and `progress` are as in `run`.

    Args:
        problem: A `Problem`, or a name that `get_problem` takes.
        points: A list, a DataFrame, a CSV or Parquet file, `{"grid": levels}` or
            `{"latin_hypercube": count}`.
        replications: Observations of each point; with `half_width`, the first ones.
        seed: Decides every random number.
        half_width: Go on until each 95% interval reaches only this far on either side: a number,
            a share such as "5%", or a dict of these by output, as in {"max(queue)": "5%"}.
        crn: Whether the points share random numbers.
        **keys: Other keys of a job, such as `max_replications`.

    Example:
        >>> evaluate("inventory", [[300, 600], [400, 700]], 20, workers=0).n.tolist()
        [20, 20]
    """
    keys |= {"seed": seed, "timeout": timeout, "on_error": on_error}
    keys |= {"points": points, "replications": replications, "half_width": half_width, "crn": crn}
    plan, results = run_job(
        single_job("evaluate", problem, {}, out, keys), out, workers, address, progress
    )
    differences = ["difference", "difference_se", "difference_ci_low", "difference_ci_high"]
    return without_empty_objective(
        asked_points(plan, results).drop(columns=[*differences, "status"])
    )
