"""What a user must be told about a finished job, besides its numbers."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

import pandas as pd
import pyarrow.compute as pc

from raysopt.analysis.results import Results
from raysopt.kinds.sensitivity.procedure import LABEL
from raysopt.runner.missing import of_pair
from raysopt.runner.plan import Pair, Plan
from raysopt.store.schema import KEYS, outputs_from

#: Each check reads a table, so a very large job has only its first problems and rows checked.
_MOST_CHECKED, _MOST_ROWS = 50, 100_000
_UNMET = {
    "broken": "No point of {problem} was found that meets the constraints. At the one that breaks "
    "them least, {found}. Loosen a limit, widen the bounds, or raise the budget.",
    "undecided": "The observations cannot tell whether the answer for {problem} meets its "
    "constraints: {found}. Raise the budget.",
}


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
    study, runs = plan.job.study, _own_runs(plan, results)
    kept = runs[runs.status != "failed"]
    if results.study["progress"]["state"] == "stopped":
        asked = results.study["progress"].get("asked_to_stop")
        cause = "The job was asked to stop" if asked else "max_time is over"
        yield (
            f"{cause}, and these are the results so far. "
            "Running the job again into the same folder carries on."
        )
    if skipped := int(kept.failures.sum() + kept.scoring_failures.sum()):
        consequence = (
            "the selection's guarantee does not hold"
            if study.kind == "select"
            else "means and intervals describe only those that worked"
        )
        stood_in = all(pair.problem.failure_value is not None for pair in plan.pairs)
        yield (
            f"{skipped:,} observations failed, so "
            f"{'failure_value stands in for them' if stood_in else consequence}. "
            "The table `observations` has their causes."
        )
    if study.kind == "select" and (survivors := (results.points.status == "survivor").sum()):
        yield (
            f"The guarantee was not reached: the budget or the time ran out with {survivors + 1} "
            "candidates left. The one with the best mean is marked."
        )
    if study.half_width and not kept.empty and (kept.status == "done").all():
        points = results.points
        if wide := (
            (points.n >= study.max_replications)
            & (points.ci_high - points["mean"] > study.half_width)
        ).sum():
            yield f"{wide} points did not reach their half_width: raise max_replications."
    yield from _on_noise(plan, results)
    yield from _on_gaps_in_outputs(plan, results)
    yield from _on_constraints(plan, results)


def never_varies(pair: Pair, results: Results) -> bool:
    """Whether replications of the pair's points, or of its best one, were all the same."""
    problem = pair.problem
    if problem.deterministic or problem.failure_value is not None:
        return False
    if results.study["kind"] == "study":
        if all(part.exact for part in problem.parts or [problem]):
            return False
        # Its models are sound and not the user's to mend, and DYNAMNEWS-1 sells out every time.
        if results.study["problems"][pair.labels[0]]["use"].startswith("simopt:"):
            return False
        rows = _rows(results, "runs", pair, ["post_replications", "objective_se", "outputs_se"])
        errors = [row["objective_se"] for row in rows if (row["post_replications"] or 0) >= 10]
        constant = len(errors) > 0 and not any(errors) and 0 in errors
    else:
        rows = _rows(results, "points", pair, ["status", "difference", "std_error", "outputs_se"])
        rows = [row for row in rows if row["status"] == "best"] or rows
        best = [row["std_error"] for row in rows if row["difference"] == 0]
        constant = len(best) > 0 and all(error == 0 for error in best)
    # A cost that follows from the variables alone is usual where the noise is in the constraints.
    others_vary = any(error for row in rows for _, error in row["outputs_se"] or ())
    return constant and not (problem.limits and others_vary)


def is_broken(plan: Plan, results: Results) -> bool:
    """Whether the job's answer breaks a constraint."""
    answers = plan.job.study.kind in ("optimize", "select")
    runs = _own_runs(plan, results)
    return answers and bool((runs.verdict[runs.solver != LABEL] == "broken").any())


def _on_noise(plan: Plan, results: Results) -> Iterator[str]:
    for pair in list({pair.labels[0]: pair for pair in plan.pairs}.values())[:_MOST_CHECKED]:
        if never_varies(pair, results):
            yield (
                f"Every replication of {pair.labels[0]} at its best point gave the same value, so "
                "that interval has no width. If it has no noise, say deterministic=True. If it "
                "seeds itself, let it draw from the `rng` or `seed` that it is given. If it has "
                "rare events, none happened: observe it more often."
            )
            return


def _on_gaps_in_outputs(plan: Plan, results: Results) -> Iterator[str]:
    if plan.job.study.kind == "study":
        rows = results._table("runs", [*KEYS, "post_replications", "scoring_failures", "outputs_n"])
        rows = rows.filter(pc.field("scoring_failures") == 0)
        worked = rows["post_replications"].to_numpy()
    else:
        rows = results._table("points", [*KEYS, "n", "failures", "outputs_n"])
        stood_in = any(pair.problem.failure_value is not None for pair in plan.pairs)
        worked = rows["n"].to_numpy() - stood_in * rows["failures"].to_numpy()
    if any(pair.problem.deterministic for pair in plan.pairs):
        return
    gaps = [name for name, n in outputs_from(rows["outputs_n"]).items() if (n < worked).any()]
    if gaps:
        yield (
            f"Some replications gave no value for {', '.join(gaps[:5])}, so the mean is over the "
            f"others, which {gaps[0]}_n counts. If a missing value stands for 0, return 0."
        )


def _on_constraints(plan: Plan, results: Results) -> Iterator[str]:
    if plan.job.study.kind not in ("optimize", "select"):
        return
    for pair in (pair for pair in plan.pairs if pair.problem.constraints):
        bounds = {limit.text: limit.bound for limit in pair.problem.limits}
        for row in _rows(results, "points", pair, ["status", "verdict", "constraints"]):
            if row["status"] == "best" and row["verdict"] != "met":
                unmet = [c for c in row["constraints"] if c["verdict"] == row["verdict"]]
                found = "; ".join(_how_far(c, bounds.get(c["constraint"])) for c in unmet)
                yield _UNMET[row["verdict"]].format(problem=pair.labels[0], found=found)


def _how_far(constraint: dict[str, Any], bound: float | None) -> str:
    text, value = constraint["constraint"], constraint["estimate"]
    if value is None:
        return f"{text} could not be measured"
    if constraint["verdict"] == "broken" and bound is not None:
        return f"{text} is missed by {abs(value - bound):.4g}, at {value:.4g}"
    return f"{text} is at {value:.4g}"


def _rows(results: Results, table: str, pair: Pair, columns: list[str]) -> list[dict[str, Any]]:
    return of_pair(results._table(table, [*KEYS, *columns]), pair).slice(0, _MOST_ROWS).to_pylist()


def starved(pair: Pair) -> str:
    """Why a search makes no observation."""
    run: Any = pair.procedure
    search = run.new_search(pair.problem)
    with closing(run.solver.search(search)) as steps:
        first = next(steps, None)
    cause = (
        f"its first batch has {first._in_blocks(search.block).size:,}"
        if first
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
