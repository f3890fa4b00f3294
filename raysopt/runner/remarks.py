"""What a user must be told about a finished job, besides its numbers."""

from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from raysopt.analysis.described import main_pairs, of_pair
from raysopt.analysis.judged import Judged
from raysopt.analysis.results import Results
from raysopt.analysis.wording import why_undecided
from raysopt.model.solving.batch import Batch
from raysopt.runner.plan import Pair, Plan
from raysopt.store.schema import KEYS, outputs_from

#: Each check reads a table, so a very large job has only its first problems and rows checked.
_MOST_CHECKED, _MOST_ROWS = 50, 100_000


def failures_of(plan: Plan, results: Results) -> tuple[str, bool]:
    """The first failed run's story, if any run failed, and whether all did."""
    runs = _own_runs(plan, results)
    failed = runs[runs.status == "failed"]
    if failed.empty:
        return "", False
    first = failed.iloc[0]
    if len(runs) == 1:
        return first.error, True
    return (
        f"{len(failed):,} of {len(runs):,} runs failed; running the job again retries them. "
        f"The first is run {first.run} of {first.solver} on {first.problem}. {first.error}"
    ), len(failed) == len(runs)


def remarks_on(plan: Plan, results: Results) -> Iterator[str]:
    runs = _own_runs(plan, results)
    kept = runs[runs.status != "failed"]
    if results.study["progress"]["state"] == "stopped":
        asked = results.study["progress"].get("asked_to_stop")
        cause = "The job was asked to stop" if asked else "max_time is over"
        yield (
            f"{cause}, and these are the results so far. "
            "Running the job again into the same folder carries on."
        )
    if skipped := int(kept.failures.sum() + kept.scoring_failures.sum()):
        stood_in = all(pair.problem.failure_value is not None for pair in plan.pairs)
        yield (
            f"{skipped:,} observations failed, so "
            f"{'failure_value stands in for them' if stood_in else plan.kind.after_failures}. "
            "The table `observations` has their causes."
        )
    yield from plan.kind.remarks(plan, results)


def is_broken(plan: Plan, results: Results) -> bool:
    """Whether the job's answer breaks a constraint."""
    runs, main = _own_runs(plan, results), set(main_pairs(results.study))
    broken = runs[runs.verdict == "broken"]
    return plan.kind.recommends and bool(
        main & set(zip(broken.problem, broken.solver, strict=True))
    )


def on_points(plan: Plan, results: Results) -> Iterator[str]:
    """Doubts about the estimates in `points`."""
    yield from on_noise(plan, results, never_varies)
    rows = results._table("points", [*KEYS, "n", "failures", "outputs_n"])
    stood_in = any(pair.problem.failure_value is not None for pair in plan.pairs)
    yield from on_gaps(plan, rows, rows["n"].to_numpy() - stood_in * rows["failures"].to_numpy())


def never_varies(pair: Pair, results: Results) -> bool:
    """Whether the replications of the pair's best point were all the same."""
    if pair.problem.deterministic or pair.problem.failure_value is not None:
        return False
    rows = rows_of(pair, results, "points", ["status", "difference", "std_error", "outputs_se"])
    rows = [row for row in rows if row["status"] == "best"] or rows
    best = [row["std_error"] for row in rows if row["difference"] == 0]
    constant = len(best) > 0 and all(error == 0 for error in best)
    # A cost that follows from the variables alone is usual beside a noisy limit or objective.
    others_vary = any(error for row in rows for _, error in row["outputs_se"] or ())
    others_count = pair.problem.limits or pair.problem.further_objectives
    return constant and not (others_count and others_vary)


def on_noise(
    plan: Plan, results: Results, is_constant: Callable[[Pair, Results], bool]
) -> Iterator[str]:
    for pair in list({pair.labels[0]: pair for pair in plan.pairs}.values())[:_MOST_CHECKED]:
        problem = pair.problem
        is_declared = problem.declared(problem.output).deterministic
        may_be_constant = is_declared or problem.failure_value is not None
        if not may_be_constant and is_constant(pair, results):
            yield (
                f"Every replication of {pair.labels[0]} at its best point gave the same value, so "
                "nothing shows how it varies. If it has no noise, say deterministic=True. If it "
                "seeds itself, let it draw from the `rng` or `seed` that it is given. If it has "
                "rare events, none happened: observe it more often."
            )
            return


def on_gaps(plan: Plan, rows: pa.Table, worked: np.ndarray) -> Iterator[str]:
    """The outputs that fewer replications gave than `worked`, in any of the rows."""
    if any(pair.problem.deterministic for pair in plan.pairs):
        return
    gaps = [name for name, n in outputs_from(rows["outputs_n"]).items() if (n < worked).any()]
    if gaps:
        yield (
            f"Some replications gave no value for {', '.join(gaps[:5])}, so the mean is over the "
            f"others, which {gaps[0]}_n counts. If a missing value stands for 0, return 0."
        )


def on_constraints(plan: Plan, results: Results) -> Iterator[str]:
    """The constraints that the best point is not shown to meet."""
    for pair in (pair for pair in plan.pairs if pair.problem.constraints):
        if pair.labels not in main_pairs(results.study):
            continue
        for best in Judged(results, pair.labels).having("best"):
            unmet = [c for c in best["constraints"] if c["verdict"] == best["verdict"]]
            if best["verdict"] == "broken":
                yield (
                    f"No point of {pair.labels[0]} was found that meets the constraints. At the "
                    f"one that breaks them least, {'; '.join(map(_how_far, unmet))}. Loosen a "
                    "limit, widen the bounds, or raise the budget."
                )
            elif best["verdict"] == "undecided":
                yield (
                    f"The observations cannot tell whether the answer for {pair.labels[0]} meets "
                    f"its constraints. {' '.join(map(why_undecided, unmet))}"
                )


def _how_far(constraint: dict[str, Any]) -> str:
    text, value, bound = (constraint[name] for name in ("constraint", "estimate", "bound"))
    if np.isnan(bound):
        return f"{text} is at {value:.4g}"
    return f"{text} is missed by {abs(value - bound):.4g}, at {value:.4g}"


def rows_of(pair: Pair, results: Results, table: str, columns: list[str]) -> list[dict[str, Any]]:
    rows = of_pair(results._table(table, [*KEYS, *columns]), pair.labels)
    return rows.slice(0, _MOST_ROWS).to_pylist()


def starved(pair: Pair) -> str:
    """Why a search makes no observation."""
    run = pair.search
    assert run is not None
    search = run.new_search(pair.problem)
    with closing(run.solver.search(search)) as steps:
        first = next(steps, None)
    cause = (
        f"its first batch has {first._in_blocks(search.block).size:,}"
        if isinstance(first, Batch)
        else "it asks for none"
    )
    return (
        f"{pair.labels[1]} makes no observation of {pair.labels[0]}, and recommends its start: "
        f"the budget is {run.budget:,}, and {cause}. Raise the budget, or set smaller batches "
        "(`raysopt list` shows the settings)."
    )


def _own_runs(plan: Plan, results: Results) -> pd.DataFrame:
    columns = [*KEYS, "status", "error", "failures", "scoring_failures", "verdict"]
    runs = results._table("runs", columns).to_pandas()
    wanted = {pair.labels: pair.numbers for pair in plan.pairs}
    keys = zip(runs.problem, runs.solver, runs.run, strict=True)
    return runs.loc[[run in wanted.get((problem, solver), ()) for problem, solver, run in keys]]
