"""`ro.select_best`, and the pick that it returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from raysopt.analysis.results import Results
from raysopt.model.problem import Problem
from raysopt.runner.jobs import OnError, Out, own_rows, run_job, single_job
from raysopt.runner.lists import asked_points
from raysopt.runner.remarks import never_varies


@dataclass(frozen=True, eq=False)
class Pick:
    """A selection's best candidate.

    Example:
        >>> pick = select_best("inventory", [[0, 10], [340, 540]], delta=5, workers=0)
        >>> pick.x.tolist(), pick.guaranteed
        ([340.0, 540.0], True)
    """

    #: Its place in the list of candidates.
    index: int
    x: Any
    observations: int
    #: False if the budget or the time ran out first, if any observation failed, if no
    #: observation varied, or if the best candidate is not shown to meet the constraints.
    guaranteed: bool
    #: The places of the candidates that were not eliminated.
    survivors: list[int]
    #: A row per candidate.
    table: pd.DataFrame = field(repr=False)
    results: Results = field(repr=False)

    def _repr_html_(self) -> str:
        return self.results._repr_html_()


def select_best(
    problem: Problem | str,
    points: Any,
    delta: float,
    alpha: float = 0.05,
    *,
    seed: int = 0,
    budget: int | None = None,
    crn: bool = True,
    out: Out = None,
    workers: int | None = None,
    address: str | None = None,
    timeout: float | str | None = None,
    on_error: OnError = "raise",
    progress: bool = True,
    **keys: Any,
) -> Pick:
    """Pick the best of `points` with probability at least 1 - `alpha`, if it leads by `delta`.

    docs/selection.md states what the guarantee assumes. The other arguments are as in `evaluate`.

    Args:
        delta: The smallest difference that matters.
        alpha: The chance of a wrong pick that is acceptable.
        budget: The most observations to make. If they run out, there is no guarantee.

    Example:
        >>> select_best("inventory", [[0, 10], [340, 540]], delta=5, workers=0).index
        1
    """
    keys |= {"seed": seed, "timeout": timeout, "on_error": on_error}
    keys |= {"points": points, "delta": delta, "alpha": alpha, "budget": budget, "crn": crn}
    plan, results = run_job(
        single_job("select", problem, {}, out, keys), out, workers, address, progress
    )
    row, table = own_rows(plan, results, "runs").to_pylist()[0], asked_points(plan, results)
    statuses = own_rows(plan, results, "points")["status"].to_pylist()
    doubts = row["failures"] or "survivor" in statuses or row["verdict"] not in (None, "met")
    return Pick(
        index=int(np.argmax(table.status == "best")),
        x=plan.pairs[0].problem.space.decode(np.array(row["x"])),
        observations=row["observations"],
        guaranteed=row["status"] == "done" and not (doubts or never_varies(plan.pairs[0], results)),
        survivors=np.flatnonzero(table.status != "eliminated").tolist(),
        table=table,
        results=results,
    )
