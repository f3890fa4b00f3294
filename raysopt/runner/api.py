"""The calls that users make. Each builds a job, runs it, and picks its answer from the results."""

import os
from collections.abc import Mapping, Sequence
from contextlib import chdir
from typing import Any, Literal

import numpy as np
import pandas as pd

from raysopt.analysis import decisions
from raysopt.analysis.results import Results
from raysopt.engine.calling import caller, set_up
from raysopt.engine.global_state import global_generators_kept, turn
from raysopt.errors import RaysoptError
from raysopt.model.problem import Problem
from raysopt.model.solving.solver import Solver
from raysopt.model.streams import Purpose, state_of, stream_key
from raysopt.runner.answers import Best, Pick
from raysopt.runner.jobs import Out, asked_points, own_rows, run_job, single_job
from raysopt.runner.remarks import never_varies
from raysopt.spec.job import Study
from raysopt.spec.jobfile import read_job

OnError = Literal["raise", "skip"]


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
        verdict=row["verdict"] or "met",
        _labels=plan.pairs[0].labels,
    )


def evaluate(
    problem: Problem | str,
    points: Any,
    replications: int | None = None,
    *,
    seed: int = 0,
    half_width: float | None = None,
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
        half_width: Go on until each 95% interval reaches only this far on either side.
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
    return asked_points(plan, results).drop(columns=["difference", "difference_se", "status"])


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
        replications: Observations of each case, on common random numbers. By default 50.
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
    return decisions.sensitivity(results, plan.pairs[0].labels)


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
    return decisions.tradeoff(results, plan.pairs[0].labels)


def observe(
    problem: Problem,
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
        problem: A `Problem`.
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
    if problem.state is not None:
        raise RaysoptError("An observation with state depends on its whole run: use workers=0.")
    inside = not problem.defined_outside or isinstance(x, dict)
    point = problem.space.encode(x) if inside else np.array(x, dtype=float)
    address = state_of(
        stream_key(seed, problem.name, run, purpose), stream, replication // problem.block
    )
    with turn(), global_generators_kept(), chdir(os.curdir):
        return caller(problem, set_up(problem))(problem.space.decode(point), address)
