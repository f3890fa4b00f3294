"""`ro.pareto`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from raysopt.kinds.pareto import tables
from raysopt.model.problem import Problem
from raysopt.runner.jobs import Out, own_rows, run_job, single_job


def pareto(
    problem: Problem | str,
    objectives: Mapping[str, str],
    *,
    budget: int | None = None,
    front_size: int | None = None,
    baseline: Any = None,
    history: Any = None,
    parallelism: int | None = None,
    seed: int = 0,
    out: Out = None,
    workers: int | None = None,
    address: str | None = None,
    progress: bool = True,
    **keys: Any,
) -> pd.DataFrame:
    """The points that no other beats on every objective, estimated from fresh observations.

    The table has a row for each, in the order of the first objective: its variables, each objective
    with the ends `_low` and `_high` of its 95% interval, and the `verdict` on the constraints.
    `out`, `workers`, `address` and `progress` are as in `run`.

    Args:
        problem: A `Problem`, or a name that `get_problem` takes. Its own objective is not used.
        objectives: Two to four statistics, such as "mass" or "max(stress)", each with "min" or
            "max".
        budget: Calls of the simulator, in all.
        front_size: The most points to return. Fewer get narrower intervals.
        baseline: Today's point, with which the page compares the front.
        history: Earlier evaluations, which cost no budget: a table, its file or a results folder.
        parallelism: The workers to keep busy.
        seed: Decides every random number.
        **keys: Other keys of a job, such as `final_replications` and `on_error`.

    Example:
        >>> def beam(x, rng):
        ...     return {"mass": x[0], "stress": rng.normal(10, 0.1) / x[0]}
        >>> problem = Problem(beam, Box([1], [5], ["depth"]))
        >>> front = pareto(problem, {"mass": "min", "stress": "min"}, budget=60, workers=0)
        >>> list(front.columns[:4])
        ['depth', 'mass', 'mass_low', 'mass_high']
    """
    keys |= {"seed": seed, "objectives": objectives, "budget": budget, "front_size": front_size}
    keys |= {"baseline": baseline, "history": history, "parallelism": parallelism}
    job = single_job("pareto", problem, {}, out, keys)
    plan, results = run_job(job, out, workers, address, progress)
    own_rows(plan, results, "points")
    return tables.table(results, plan.pairs[0].labels)
