"""`ro.select_best`, and the pick that it returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from raysopt.analysis.results import Results
from raysopt.analysis.uncertainty import uncertainty
from raysopt.model.problem import Problem
from raysopt.runner.jobs import OnError, Out, own_rows, run_job, single_job
from raysopt.runner.lists import asked_points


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
    #: Whether the pick is within `delta` of the best, with probability 1 - `alpha`. It is not if
    #: the budget or the time ran out first, if an observation failed, if none varied, or if the
    #: pick is not shown to meet the constraints.
    guaranteed: bool
    #: The places of the candidates that were not eliminated.
    survivors: list[int]
    #: A row per candidate.
    table: pd.DataFrame = field(repr=False)
    results: Results = field(repr=False)
    #: With that probability it is within this much of the best, also if that is more than `delta`.
    margin: float = np.inf

    @property
    def uncertainty(self) -> pd.DataFrame:
        """With uncertain inputs: each limit's chance of truly holding, and the doubt's sources."""
        return uncertainty(self.results)

    def _repr_html_(self) -> str:
        return self.results._repr_html_()


def select_best(
    problem: Problem | str,
    points: Any = None,
    delta: float | None = None,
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
    """Pick a point that is within `delta` of the best, with probability at least 1 - `alpha`.

    docs/selection.md states what the guarantee assumes. The other arguments are as in `evaluate`.

    Args:
        points: Up to a million candidates. By default, every point of a finite space.
        delta: The smallest difference that matters.
        alpha: The chance of a wrong pick that is acceptable.
        budget: The most observations to make. If they run out, `margin` says what is guaranteed.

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
    margin = np.nan if row["margin"] is None else row["margin"]
    doubts = [
        margin > plan.pairs[0].description["fingerprint"]["delta"],
        row["failures"] or (table.status == "survivor").any(),
        row["verdict"] not in (None, "met"),
    ]
    return Pick(
        index=int(np.argmax(table.status == "best")),
        x=plan.pairs[0].problem.space.decode(np.array(row["x"])),
        observations=row["observations"],
        guaranteed=row["status"] == "done" and not any(doubts),
        survivors=np.flatnonzero(table.status != "eliminated").tolist(),
        table=table,
        results=results,
        margin=margin,
    )
