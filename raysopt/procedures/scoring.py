"""Scores recommendations with observations that the search never saw."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.engine.global_state import borrowed_generators, seed_globals
from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import Requests, Run
from raysopt.model.problem import Problem
from raysopt.model.streams import generator, seed_at, state_of, stream_key
from raysopt.procedures.nested import Nested
from raysopt.procedures.point import Point
from raysopt.procedures.record import Common, Row, RunFailed, RunLog

#: What scoring adds to a checkpoint whose objective is known exactly.
_BESIDES_OBJECTIVE = ("verdict", "feasible", "excess", "outputs", "outputs_se", "outputs_n")


def first_state(problem: Problem, seed: int, run: int, stream: int) -> Any:
    """Stream 0 starts the search, and stream 1 each fresh run that scores it."""
    if problem.state is None:
        return None
    key = stream_key(seed, problem.name, run, "regime")
    with borrowed_generators():  # it may draw from those too
        seed_globals(seed_at(state_of(key, stream, 0), 1))
        return problem.state(generator(key, stream))


class Scorer:
    """All points of a run, whichever solver found them, meet the same random numbers."""

    def __init__(self, problem: Problem, seed: int, run: int, log: RunLog) -> None:
        self._problem, self._seed, self._run, self._log = problem, seed, run, log
        self.observations, self.evidence = 0, log.evidence
        #: Where the observations start, if the simulator carries state.
        self.state = first_state(problem, seed, run, 1)

    def observe(
        self, points: np.ndarray, replications: int, first: int = 0, allowance: float = np.inf
    ) -> Generator[Request, Outcome, Outcome]:
        problem, n = self._problem, len(points)
        request = Request(
            "score",
            stream_key(self._seed, problem.name, self._run, "score"),
            points,
            np.zeros(n, np.int64),
            np.full(n, first),
            np.full(n, replications),
            n * replications,
            stoppable=False,
            state=self.state,
            fork=True,
            allowance=allowance,
        )
        outcome = yield request
        self.observations += outcome.cost or len(outcome.values)
        self._log.see(request, outcome)
        return outcome

    def points(self, xs: np.ndarray, replications: int) -> Generator[Request, Outcome, list[Point]]:
        outcome = yield from self.observe(xs, replications)
        return Point.each_of(self._problem, xs, outcome, replications, self.evidence)

    def nested(self, x: np.ndarray, n: int, budget: int) -> Generator[Request, Outcome, Row]:
        """How sure an answer is. See `Nested.assess`."""
        key = stream_key(self._seed, self._problem.name, self._run, "score")
        nested = Nested(self._problem, key, self._log)
        found = yield from nested.assess(x, n, budget)
        self.observations += nested.cost
        return found

    def score_trace(self, trace: list[Row], replications: int) -> Generator[Request, Outcome, Row]:
        """Fill in the checkpoints' scores. Returns the last one's columns for `runs`."""
        xs, places = np.unique([row["x"] for row in trace], axis=0, return_inverse=True)
        points = yield from self.points(xs, 1 if self._problem.deterministic else replications)
        last = points[places.ravel()[-1]]
        last.warn_if_dependent()
        scores = [self._unless_exact(point.checkpoint()) for point in points]
        for row, place in zip(trace, places.ravel(), strict=True):
            row.update(scores[place])
        return self._unless_exact(last.score())

    def _unless_exact(self, score: Row) -> Row:
        if self._problem.exact is None:
            return score
        return {name: score[name] for name in _BESIDES_OBJECTIVE if name in score}


@dataclass(frozen=True)
class Rescore:
    """Scores stored runs with another number of post-replications, without searching again."""

    common: Common
    replications: int
    runs: pa.Table
    trace: pa.Table

    def __call__(self, run: Run) -> Requests:
        [row], trace = (
            t.filter(pc.field("run") == run.index).to_pylist() for t in (self.runs, self.trace)
        )
        log = RunLog(run, self.common)
        scorer = Scorer(run.problem, self.common.seed, run.index, log)
        try:
            row |= yield from scorer.score_trace(trace, self.replications)
        except RunFailed as failure:
            row |= {"status": "failed", "error": str(failure)}
        row |= {
            "post_replications": self.replications,
            "scoring_observations": scorer.observations,
            "scoring_failures": log.failures["score"],
        }
        return log.record(row, trace=trace, rescored=True)
