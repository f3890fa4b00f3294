"""The best point for each of several limits on one quantity, from one budget."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import Requests, Run
from raysopt.errors import RaysoptError
from raysopt.model.problem import Problem
from raysopt.model.solving.search import NEXT_STREAM
from raysopt.procedures.answer import candidates_of
from raysopt.procedures.history import History
from raysopt.procedures.point import Point, ranked
from raysopt.procedures.record import Row, RunFailed, RunLog
from raysopt.procedures.scoring import Scorer
from raysopt.procedures.search import SearchRun, failure_row
from raysopt.procedures.searching import Searching


def constrained(problem: Problem, constraints: tuple[str, ...]) -> Problem:
    """With these constraints in place of its own, and without its start if that breaks them."""
    try:
        return replace(problem, constraints=constraints)
    except RaysoptError:
        return replace(problem, constraints=constraints, start=None)


@dataclass(frozen=True)
class Tradeoff:
    """A search for each limit, which learns from those before. Then every limit chooses among all
    the searches' candidates, on the same final replications. So a tighter limit never gets a
    cheaper answer than a looser one."""

    #: Its budget and its final replications are one limit's share.
    first_search: SearchRun
    #: Each limit as a constraint, in the job's order, and their places from loosest to tightest.
    cases: list[str]
    order: list[int]
    #: The problem's other constraints.
    others: tuple[str, ...]

    def __call__(self, run: Run) -> Requests:
        common, address = self.first_search.common, self.first_search.address(run)
        log = RunLog(run, common, address)
        scorer = Scorer(run.problem, common.seed, address, log)
        searches: list[Searching] = []
        rows: list[Row] = []
        try:
            problems = [self._problem(run.problem, case) for case in self.cases]
            yield from self._search(run, log, problems, searches)
            points = yield from self._observe(searches, scorer)
            rows = self._rows(problems, points)
            stopped = searches[-1].stopped
            row = {"status": "stopped" if stopped else "done", "ended_by": searches[-1].ended_by}
            row |= {"x": rows[0]["x"], "objective": rows[0]["mean"]}
        except Exception as error:
            row = failure_row(error, searches[-1] if searches else None)
        totals = {
            "observations": sum(search.observations for search in searches) + scorer.observations,
            "failures": log.failures["search"],
            "scoring_observations": scorer.observations,
            "scoring_failures": log.failures["score"],
        }
        return log.record(row | totals, points=rows)

    def _problem(self, problem: Problem, case: str) -> Problem | None:
        """None if no point meets the constraints on variables."""
        try:
            return constrained(problem, (*self.others, case))
        except RaysoptError:
            return None

    def _search(
        self, run: Run, log: RunLog, problems: list[Problem | None], searches: list[Searching]
    ) -> Generator[Request, Outcome, None]:
        plan, address = self.first_search, self.first_search.address(run)
        seen = [plan.history] if plan.history else []
        if plan.history:
            plan.history.store(log, run.problem)
        for k, problem in enumerate(filter(None, (problems[i] for i in self.order))):
            plan = replace(plan, history=History.joined(seen) if seen else None)
            search = plan.new_search(problem, address + (k << 32))
            if searches:  # all observe under one key, so the fresh streams must go on
                search.ledger[NEXT_STREAM] = searches[-1].search.ledger[NEXT_STREAM]
            searches.append(searching := plan.begin(run, log, address, search))
            searching.seen = seen
            try:
                yield from searching.perform()
            except RunFailed:
                if not (
                    run.skip and k
                ):  # else it only fails within this limit, which keeps its row
                    raise
            if searching.crash:
                raise RunFailed(searching.crash)
            if searching.stopped:
                return
        if not searches:
            raise RunFailed("No point within the bounds meets any of the limits. Loosen them.")

    def _observe(
        self, searches: list[Searching], scorer: Scorer
    ) -> Generator[Request, Outcome, list[Point]]:
        if searches[0].memory:
            return [point for s in searches if s.memory for point in s.memory.leaders(1)]
        block = searches[0].search.problem.block
        total = self.first_search.final_replications * len(self.cases)
        if searches[-1].stopped:  # the same share of the time, so as to end soon
            searched = sum(search.observations for search in searches)
            total = total * searched // (self.first_search.budget * len(self.cases))
        room = max(total // max(block, 2) // len(searches), 1)
        xs = np.unique(np.vstack([candidates_of(search)[:room] for search in searches]), axis=0)
        return (yield from scorer.points(xs, max(total // len(xs) // block, 1) * block))

    def _rows(self, problems: list[Problem | None], points: list[Point]) -> list[Row]:
        rows: dict[int, Row] = {}
        best = first = None
        for i in self.order:
            problem = problems[i]
            if problem is not None:
                judged = ranked([replace(point, problem=problem) for point in points])
                allowed = [point for point in judged if problem.allows(point.x[None])[0]] or judged
                # A cheaper point was not met at a looser limit, and so is not at this one.
                dearer = [point for point in allowed if best is None or point.cost >= best.cost]
                best = (dearer or allowed)[0]
            assert best is not None  # the loosest limit has a search
            first = first or best
            rows[i] = best.row_with_differences(first)
            rows[i] |= {"point": i, "status": "limit", "case": self.cases[i]}
            if problem is None:
                rows[i] |= {"verdict": "broken", "constraints": None}
        return [rows[i] for i in sorted(rows)]
