"""`ro.tradeoff`."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from raysopt.kinds.tradeoff import tables
from raysopt.model.problem import Problem
from raysopt.model.solving.solver import Solver
from raysopt.runner.jobs import Out, own_rows, run_job, single_job


def tradeoff(
    problem: Problem | str,
    output: str,
    limits: Sequence[float],
    solver: Solver | str = "auto",
    *,
    budget: int | None = None,
    seed: int = 0,
    out: Out = None,
    workers: int | None = None,
    address: str | None = None,
    progress: bool = True,
    **keys: Any,
) -> pd.DataFrame:
    """The best point for each of several limits, and what each step costs. A row for each limit.

    `out`, `workers`, `address` and `progress` are as in `run`.

    Args:
        problem: A `Problem`, or a name that `get_problem` takes.
        output: The left side of the constraint to vary, such as "service" or "late / calls". If the
            problem has no such constraint, end it with its direction, as in "service >=".
        limits: The values to try.
        solver: A `Solver`, or its name.
        budget: Calls of the simulator, for all limits together.
        seed: Decides every random number.
        **keys: Other keys of a job, such as `parallelism`.

    Example:
        >>> len(tradeoff("clinic-staffing", "late / patients", [0.1, 0.2], budget=400, workers=0))
        2
    """
    keys |= {"seed": seed, "output": output, "limits": limits, "budget": budget}
    job = single_job("tradeoff", problem, {}, out, keys | {"solvers": [solver]})
    plan, results = run_job(job, out, workers, address, progress)
    own_rows(plan, results, "points")
    return tables.tradeoff(results, plan.pairs[0].labels)
