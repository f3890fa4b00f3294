"""What a job will cost, from a trial of its simulators and a dry run of its solvers."""

import time
from collections.abc import Mapping
from contextlib import chdir, closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from raysopt.engine.calling import collected_warnings
from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import Run, Series
from raysopt.errors import RaysoptError, warn
from raysopt.model.solving.search import Search
from raysopt.procedures.search import SearchRun
from raysopt.runner.plan import Pair, Plan, make_plan
from raysopt.runner.remarks import starved
from raysopt.runner.trial import Trial, try_simulators
from raysopt.spec.jobfile import read_job

_DRY_RUN_SECONDS = 0.1
_LEAST_BATCHES = 20
_LARGEST_BATCH = 10**7


@dataclass(frozen=True)
class Preview:
    pair: Pair
    #: Seconds per observation; None if the trial failed.
    cost: float | None
    #: The batches that the budget buys. None if there is no solver, or if they are not known.
    batches: int | None
    #: How many observations a run has outstanding, on average.
    width: float

    @property
    def cores(self) -> int:
        """How many observations of this pair can be made at once."""
        problem = self.pair.problem
        return self.pair.runs * (1 if problem.state else max(1, int(self.width / problem.block)))


def preview(job: str, keys: Mapping[str, Any]) -> tuple[Plan, list[Preview]]:
    """`job` is a file or a bundled job's name, and `keys` change it."""
    remake = partial(_plan, job, keys)
    plan = remake()
    trials = try_simulators(plan, remake)
    with chdir(plan.job.folder):
        return plan, [_preview(pair, trials.get(pair.labels[0])) for pair in plan.pairs]


def _plan(job: str, keys: Mapping[str, Any]) -> Plan:
    return make_plan(read_job(job).changed(**keys))


def _preview(pair: Pair, trial: Trial | None) -> Preview:
    cost, search = trial.cost if trial else None, pair.search
    if search is None:
        return Preview(pair, cost, None, pair.observations)
    with collected_warnings():  # they would be about the made-up observations
        batches, width, error = _dry_run(pair, search, trial.first.outputs if trial else {})
    if error and trial:
        raise RaysoptError(f"{pair.labels[1]} failed in a dry run on {pair.labels[0]}: {error}")
    if error:  # it may have missed an output that the failed trial did not show
        return Preview(pair, cost, None, width)
    if not batches:
        warn(starved(pair))
    return Preview(pair, cost, batches, width)


def _dry_run(
    pair: Pair, search: SearchRun, outputs: Mapping[str, np.ndarray]
) -> tuple[int, float, str | None]:
    """Feed the search a noisy bowl; if that takes long, go by the batches so far."""
    problem, rng = pair.problem, np.random.default_rng(0)
    frame = Search(problem, search.budget, search.common.seed)

    def made_up(piece: Request) -> Outcome:
        bowl = (((piece.points - frame.start) / frame.scale) ** 2).sum(axis=1)
        noise = 0.0 if problem.deterministic else rng.normal(size=piece.size)
        values = problem.sign * bowl.repeat(piece.counts) + noise
        wobble = 1 + 0.1 * np.tanh(values)
        others = {name: seen[0] * wobble for name, seen in outputs.items()}
        return Outcome(values, others, {}, state=piece.state)

    procedure = replace(search, checkpoints=(search.budget,))  # scoring them may take long
    with closing(Run(Series(problem, procedure, [0], 0, False), 0, None)) as run:
        deadline = time.monotonic() + _DRY_RUN_SECONDS  # compiling does not count
        batches = outstanding = 0
        while run.request is not None and run.request.purpose == "search":
            size, spent = run.request.size, run.usage.observations
            late = time.monotonic() > deadline and batches >= _LEAST_BATCHES
            if late or size > _LARGEST_BATCH:
                later = max(spent / max(batches, 1), size)
                width = max(outstanding / max(batches, 1), run.wanted)
                return batches + int((search.budget - spent) / later), width, None
            batches, outstanding = batches + 1, outstanding + run.wanted
            start, piece = run.take(size)
            run.receive(start, piece, made_up(piece))
    error = run.result.run.get("error") if run.result else None
    return batches, outstanding / max(batches, 1), error
