"""A selection's keys, and its work."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from raysopt.analysis.results import Results
from raysopt.errors import RaysoptError, within
from raysopt.identity.sources import digest
from raysopt.kinds.select.procedure import NOT_A_MEAN, Selection
from raysopt.kinds.select.tables import promise
from raysopt.model.problem import Problem
from raysopt.model.settings import Count
from raysopt.runner.kind import Plan, Planning, Work
from raysopt.runner.lists import FIRST_STAGE, ListedPoints
from raysopt.runner.remarks import on_constraints, on_points, rows_of
from raysopt.runner.uncertainty import NestedReplications
from raysopt.spec.entries import Resolved

_PARALLELISM = 16


class SelectJob(NestedReplications, ListedPoints):
    """Selects the best of given points, with a guarantee."""

    recommends: ClassVar[bool] = True
    after_failures: ClassVar[str] = "the selection's guarantee does not hold"

    kind: str = "select"
    points: Any = None
    """The candidates: a list, a table's file or a design. By default, a finite space's points."""
    delta: float = Field(gt=0)
    """The pick is to be within this of the best, in the objective's units."""
    alpha: float = Field(0.05, gt=0, lt=0.5)
    """The acceptable chance that it is not."""
    replications: Count | None = None
    """The first observations of each point. By default 20."""
    budget: Count | None = None
    """The most observations to make."""
    parallelism: Count | None = None
    """The least number of observations in a round. By default 16."""

    @property
    def is_open_ended(self) -> bool:
        return True

    def listed(self, problem: Problem) -> tuple[np.ndarray, list[str] | None]:
        if self.points is not None:
            return super().listed(problem)
        if not np.isfinite(problem.space.size):
            raise RaysoptError(f"{problem.space!r} is not finite, so a selection needs `points`.")
        return problem.space.points[problem.allows(problem.space.points)], None

    def work(self, planning: Planning, problem: Resolved[Problem]) -> Iterator[Work]:
        points, mentions, labels = self.points_of(problem)
        k, budget = len(points), problem.entry.budget or self.budget
        first = 1 if problem.instance.deterministic else self.replications or FIRST_STAGE
        _check_selection(problem.instance, k, first, budget)
        record = self.record or "summary"
        settings: dict[str, Any] = {
            "delta": self.delta,
            "alpha": self.alpha,
            "first_stage": first,
            "crn": self.crn,
            "parallelism": self.parallelism or _PARALLELISM,
            "budget": budget,
        }
        if nested := self.nested_share(problem.instance, budget, k * first):
            settings["nested_replications"] = nested
        procedure = Selection(
            planning.common(problem, record), points, mentions, labels, **settings
        )
        fingerprint = settings | {"points": digest(points.tolist()), "record": record}
        least = min(k * first, budget or 2**62)
        yield Work(self, problem, self.kind, procedure, least, settings, fingerprint)

    def remarks(self, plan: Plan, results: Results) -> Iterator[str]:
        for pair in plan.pairs:
            for run in rows_of(pair, results, "runs", ["status", "failures", "margin"]):
                if (run["margin"] or 0) > self.delta and not run["failures"]:
                    yield f"The guarantee was not reached. {promise(run['margin'], self.alpha)}"
        yield from on_points(plan, results)
        yield from on_constraints(plan, results)


def _check_selection(problem: Problem, k: int, first: int, budget: int | None) -> None:
    with within("replications"):
        if first < 2 and not problem.deterministic:
            raise RaysoptError("A selection needs at least 2 replications in its first stage.")
    with within("budget"):
        if budget and budget < k * problem.block:
            raise RaysoptError(f"The budget cannot observe each of {k} candidates once: raise it.")
    with within("problems"):
        if problem.state is not None:
            raise RaysoptError(
                "A selection needs independent observations: a simulator with state gives none."
            )
        if not problem.has_a_mean_objective:
            raise RaysoptError(NOT_A_MEAN.format(problem.objective))
