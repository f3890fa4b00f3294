"""`ro.optimize`, and the answer that it returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from raysopt.analysis.results import Results
from raysopt.analysis.uncertainty import uncertainty
from raysopt.kinds.optimize import tables
from raysopt.model.problem import Problem
from raysopt.model.solving.solver import Solver
from raysopt.runner.jobs import OnError, Out, own_rows, run_job, single_job


@dataclass(frozen=True, eq=False)
class Best:
    """An optimization's recommended point, and an estimate from fresh observations of it.

    Example:
        >>> best = optimize("inventory", budget=1000, workers=0)
        >>> low, high = best.interval
        >>> low < best.estimate < high
        True
    """

    #: As the simulator gets it: an array, or a dict for `Variables`.
    x: Any
    #: NaN if the budget was too small to spare any final replications.
    estimate: float
    #: The estimate's 95% interval. An open side is infinite, and both are NaN without one.
    interval: tuple[float, float]
    #: Every call of the simulator, the final ones included.
    observations: int
    #: Failed observations. If there were any, the interval describes only those that worked.
    failures: int
    #: "done", or "stopped" by `max_time`.
    status: str
    #: The means of the simulator's other outputs at `x`.
    outputs: dict[str, float]
    results: Results = field(repr=False)
    #: "budget", "solver", "target", "patience", "max_time" or "stop". None if it is not known.
    ended_by: str | None = None
    #: On all constraints together: "met", "undecided" or "broken".
    verdict: str = "met"
    _labels: tuple[str, str] | None = field(default=None, repr=False)

    @property
    def constraints(self) -> pd.DataFrame:
        """A row per constraint: its estimate, its interval and its verdict."""
        return tables.constraints(self.results, self._labels).drop(columns="std_error")

    @property
    def comparison(self) -> pd.DataFrame:
        """A row for the objective and each output: the answer less the baseline, paired."""
        return tables.comparison(self.results, self._labels).drop(columns="std_error")

    @property
    def uncertainty(self) -> pd.DataFrame:
        """With uncertain inputs: each limit's chance of truly holding, and the doubt's sources."""
        return uncertainty(self.results, self._labels)

    @property
    def alternatives(self) -> pd.DataFrame:
        """The runners-up, with their verdicts."""
        return tables.alternatives(self.results, self._labels)

    @property
    def trace(self) -> pd.DataFrame:
        """The recommendation at each checkpoint."""
        return self.results.trace

    def _repr_html_(self) -> str:
        return self.results._repr_html_()


def optimize(
    problem: Problem | str,
    solver: Solver | str = "auto",
    *,
    budget: int | None = None,
    seed: int = 0,
    final_replications: int | None = None,
    warm_start: Out = None,
    history: Any = None,
    baseline: Any = None,
    parallelism: int | None = None,
    asynchronous: bool = False,
    retries: int = 0,
    target: float | None = None,
    patience: int | None = None,
    min_gain: float = 0,
    out: Out = None,
    workers: int | None = None,
    address: str | None = None,
    timeout: float | str | None = None,
    on_error: OnError = "raise",
    progress: bool = True,
    **keys: Any,
) -> Best:
    """Search for the best point, and judge it by observations that the search never saw.

    `out`, `workers`, `address`, `timeout`, `on_error` and `progress` are as in `run`.

    Args:
        problem: A `Problem`, or a name that `get_problem` takes.
        solver: A `Solver`, or its name.
        budget: Calls of the simulator, in all. Only a suite's problem has a default.
        seed: Decides every random number.
        final_replications: The part of the budget that judges the answer. By default 5%, or 10%
            with a baseline, 20% for a quantile or cvar, and 30% with constraints on outputs.
        warm_start: An earlier optimization's folder. The search goes on from its answer.
        history: Earlier evaluations, which cost no budget: a table, its file or a results folder.
        baseline: Today's point, with which the answer is compared.
        parallelism: The workers to keep busy. A solver's own setting goes first.
        asynchronous: Give the solver its results as they finish, so that a slow call idles no
            worker. The answer then depends on that order, which is stored with the run.
        retries: How often a failed call is made again, outside the budget.
        target: End the search once its recommendation is this good.
        patience: End the search after so many calls without a gain.
        min_gain: For `patience`, a gain must be larger than this.
        **keys: Other keys of a job, such as `max_time`, `max_concurrent` and `scenarios`.

    Example:
        >>> problem = Problem(lambda x, rng: (x[0] - 1) ** 2 + rng.normal(), Box([-5], [5]))
        >>> round(optimize(problem, budget=2000, workers=0).x[0])
        1
    """
    keys |= {"seed": seed, "timeout": timeout, "on_error": on_error}
    keys |= {"budget": budget, "final_replications": final_replications, "warm_start": warm_start}
    keys |= {"history": history, "baseline": baseline, "parallelism": parallelism}
    keys |= {"retries": retries, "target": target, "patience": patience, "min_gain": min_gain}
    keys |= {"asynchronous": asynchronous}
    job = single_job("optimize", problem, {}, out, keys | {"solvers": [solver]})
    plan, results = run_job(job, out, workers, address, progress)
    row = own_rows(plan, results, "runs").to_pylist()[0]
    estimate, low, high = (
        np.nan if row[k] is None else row[k] for k in ("estimate", "ci_low", "ci_high")
    )
    return Best(
        x=plan.pairs[0].problem.space.decode(np.array(row["x"])),
        estimate=estimate,
        interval=(low, high),
        observations=row["observations"],
        failures=row["failures"] + row["scoring_failures"],
        status=row["status"],
        outputs=dict(row["outputs"] or ()),
        results=results,
        ended_by=row["ended_by"],
        verdict=tables.verdict(results, plan.pairs[0].labels, row["verdict"]) or "met",
        _labels=plan.pairs[0].labels,
    )
