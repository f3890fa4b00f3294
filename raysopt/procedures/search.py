"""One run of a solver, from its start to its conclusion, which each kind supplies."""

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from raysopt.engine.calling import users_traceback
from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import Requests, Run
from raysopt.errors import RaysoptError
from raysopt.model.problem import Problem
from raysopt.model.solving.search import Search
from raysopt.model.solving.solver import Solver
from raysopt.procedures.history import History
from raysopt.procedures.record import Common, Row, RunFailed, RunLog
from raysopt.procedures.scoring import Scorer
from raysopt.procedures.searching import Searching
from raysopt.procedures.stopping import Rules

#: Its result is the run's columns in `runs`, and its rows in `points`.
Conclusion = Generator[Request, Outcome, tuple[Row, list[Row]]]


@dataclass(frozen=True)
class SearchRun:
    scoring_is_in_budget: ClassVar[bool] = True

    common: Common
    solver: Solver
    #: The search's own budget, which is also the last checkpoint.
    budget: int
    checkpoints: tuple[int, ...]
    max_failure_rate: float
    final_replications: int = 0
    #: The observations that tell how sure the answer is, given the uncertain inputs.
    nested_replications: int = 0
    #: An earlier result to start from.
    warm_start: np.ndarray | None = None
    #: A search that builds on earlier work must not repeat its random numbers, so it has a
    #: generation of its own.
    generation: int = 0
    history: History | None = None
    parallelism: int = 1
    asynchronous: bool = False
    rules: Rules = field(default_factory=Rules)

    def __call__(self, run: Run) -> Requests:
        address = self.address(run)
        log = RunLog(run, self.common, address)
        scorer = Scorer(run.problem, self.common.seed, address, log)
        searching = None
        points: list[Row] = []
        try:
            if self.history is not None:
                self.history.store(log, run.problem)
            searching = self.begin(run, log, address, self.new_search(run.problem, address))
            yield from searching.perform()
            row, points = yield from self.conclude(searching, scorer)
            row |= _ending(searching)
        except Exception as error:  # which must not take the other runs with it
            row = failure_row(error, searching)
        searched = searching.observations if searching else 0
        trace = searching.trace if searching else []
        if "ended_by" not in row:
            reached = [checkpoint for checkpoint in trace if checkpoint["observations"] <= searched]
            trace = reached or [{"observations": 0, "spent": 0}]
        totals = {
            "observations": searched + (scorer.observations if self.scoring_is_in_budget else 0),
            "failures": log.failures["search"],
            "scoring_observations": scorer.observations,
            "scoring_failures": log.failures["score"],
            "arrival_order": run.arrivals if self.asynchronous else None,
        }
        return log.record(row | totals | {"x": trace[-1].get("x")}, trace=trace, points=points)

    def address(self, run: Run) -> int:
        return run.index + (self.generation << 32)

    def new_search(self, problem: Problem, address: int = 0) -> Search:
        return Search(
            problem,
            self.budget,
            self.common.seed,
            address,
            self.warm_start,
            parallelism=self.parallelism,
            asynchronous=self.asynchronous,
            history=self.history.observed(problem) if self.history else None,
            history_outside=self.history.observed(problem, False) if self.history else None,
            final_replications=self.final_replications,
        )

    def begin(self, run: Run, log: RunLog, address: int, search: Search) -> Searching:
        return Searching(
            run,
            log,
            self.common,
            address,
            self.solver,
            search,
            self.checkpoints,
            self.rules,
            self.max_failure_rate,
            self.history,
        )

    def conclude(self, searching: Searching, scorer: Scorer) -> Conclusion:
        """What follows the search. Here nothing more is observed."""
        yield from ()
        return {}, []


def _ending(searching: Searching) -> Row:
    status = "failed" if searching.crash else "stopped" if searching.stopped else "done"
    return {
        "status": status,
        "error": searching.crash,
        "ended_by": searching.ended_by,
        "gradients": searching.search.used_gradients,
    }


def failure_row(error: Exception, searching: Searching | None) -> Row:
    if searching and searching.crash:
        return {"status": "failed", "error": searching.crash}
    expected = isinstance(error, RunFailed | RaysoptError)
    return {"status": "failed", "error": str(error) if expected else users_traceback(error)}
