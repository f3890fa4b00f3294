"""The command `check`: what a job will cost, and what would keep it from using the machine."""

import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Annotated

from typer import Option

from raysopt.cli.running import JobName, Set, assignments
from raysopt.system import cpu_count
from raysopt.text import duration, table

if TYPE_CHECKING:
    from raysopt.runner.plan import Plan
    from raysopt.runner.preview import Preview

Workers = Annotated[
    int | None, Option(min=0, help="The workers that it will run with. By default, one per CPU.")
]


def check(job: JobName, keys: Set = None, workers: Workers = None) -> None:
    """Validate a job, try its simulators, and say what it will cost."""
    from raysopt.runner.preview import preview

    with redirect_stdout(sys.stderr):
        plan, previews = preview(job, assignments(keys))
    header = ["problem", "solver", "runs", "budget", "scoring", "iterations", "batch", "one call"]
    print(table(header, [_row(p) for p in previews]))
    if plan.skipped:
        print(f"\n{len(plan.skipped):,} pairs cannot run, and are skipped:")
        print(table(["problem", "solver", "reason"], plan.skipped))
    cpus = cpu_count() if workers is None else max(workers, 1)
    print()
    for line in (*_costs(plan, previews, cpus), *_shortage(plan, cpus), *_quantiles(plan)):
        print(line)


def _row(preview: "Preview") -> list[object]:
    pair = preview.pair
    budget = pair.description["budget"] if pair.search else pair.observations
    cost = "?" if preview.cost is None else duration(preview.cost)
    counts = [pair.runs, budget, pair.observations - budget, preview.batches, round(preview.width)]
    return [*pair.labels, *counts, cost]


def _costs(plan: "Plan", previews: list["Preview"], cpus: int) -> Iterator[str]:
    study = plan.job.study
    total = sum(p.pair.runs * p.pair.observations for p in previews)
    bound = "at least" if plan.kind.is_open_ended else "up to"
    yield f"{study.name} is valid. It makes {bound} {total:,} observations, scoring included."
    cores = min(sum(p.cores for p in previews), study.max_concurrent or 2**62)
    if all(p.cost is not None for p in previews):
        seconds = sum(p.pair.runs * p.pair.observations * (p.cost or 0) for p in previews)
        here = min(cores, _at_once(plan, cpus))
        shared = f", or {duration(seconds / here)} on the {here} here" if here > 1 else ""
        yield f"Simulating them takes about {duration(seconds)} on one core{shared}."
    yield f"It can use up to {cores:,} cores."


def _at_once(plan: "Plan", cpus: int) -> int:
    from raysopt.engine.dispatch.capacity import demand

    common = plan.job.study.resources
    most = max(demand({**common, **pair.problem.resources}).get("CPU", 1) for pair in plan.pairs)
    return int(cpus / most)


def _shortage(plan: "Plan", cpus: int) -> Iterator[str]:
    """Whether the workers are fewer than the job expects."""
    study, at_once = plan.job.study, _at_once(plan, cpus)
    solvers = [pair.solver for pair in plan.pairs]
    settings = [getattr(asker, "parallelism", None) for asker in (study, *solvers)]
    parallelism = max(n for n in [1, *settings] if isinstance(n, int))
    key, wanted = "parallelism", parallelism
    if study.max_concurrent:
        key, wanted = "max_concurrent", study.max_concurrent
        if parallelism > wanted:
            yield (
                f"parallelism is {parallelism:,}, but max_concurrent lets only {wanted:,} calls "
                f"run at once. A search learns more from its budget with parallelism {wanted:,}."
            )
    if at_once < wanted:
        needed = -(-wanted * cpus // at_once) if at_once else None
        option = f"--workers {needed}" if needed else "more --workers"
        yield (
            f"{key} is {wanted:,}, but {cpus:,} workers make only {at_once:,} calls at once. If "
            f"the simulator mostly waits, as for another machine, run it with {option}. Otherwise "
            f"use a cluster (`raysopt submit`), or lower {key}."
        )


def _quantiles(plan: "Plan") -> Iterator[str]:
    labels = {
        pair.labels[0]: None
        for pair in plan.pairs
        if pair.problem.statistic.function != "mean"
        or any(limit.side.function != "mean" for limit in pair.problem.limits)
    }
    if labels:
        yield (
            f"In {', '.join(labels)}, a quantile or cvar is over replications (whole runs), not "
            "over the customers within one. For a share of customers, limit a ratio of counts, "
            "such as late / calls <= 0.1."
        )
