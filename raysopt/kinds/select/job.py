"""A selection's keys, and its work."""

from collections.abc import Iterator
from typing import Any, ClassVar

from pydantic import Field

from raysopt.analysis.results import Results
from raysopt.errors import RaysoptError, within
from raysopt.identity.sources import digest
from raysopt.kinds.select.procedure import MAX_CANDIDATES, Selection
from raysopt.model.problem import Problem
from raysopt.model.settings import Count
from raysopt.runner.kind import Plan, Planning, Work
from raysopt.runner.lists import FIRST_STAGE, ListedPoints
from raysopt.runner.remarks import on_constraints, on_points
from raysopt.spec.entries import Resolved

_PARALLELISM = 16


class SelectJob(ListedPoints):
    """Selects the best of given points, with a guarantee."""

    recommends: ClassVar[bool] = True
    after_failures: ClassVar[str] = "the selection's guarantee does not hold"

    kind: str = "select"
    delta: float = Field(gt=0)
    """The smallest difference that matters to a selection."""
    alpha: float = Field(0.05, gt=0, lt=0.5)
    """The chance of a wrong selection that is acceptable."""
    replications: Count | None = None
    """The first observations of each point. By default 20."""
    budget: Count | None = None
    """The most observations to make."""
    parallelism: Count | None = None
    """The least number of observations in a round. By default 16."""

    @property
    def is_open_ended(self) -> bool:
        return True

    def work(self, planning: Planning, problem: Resolved[Problem]) -> Iterator[Work]:
        points, mentions = self.points_of(problem)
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
        procedure = Selection(planning.common(problem, record), points, mentions, **settings)
        fingerprint = settings | {"points": digest(points.tolist()), "record": record}
        least = min(k * first, budget or 2**62)
        yield Work(self, problem, self.kind, procedure, least, settings, fingerprint)

    def remarks(self, plan: Plan, results: Results) -> Iterator[str]:
        if survivors := (results.points.status == "survivor").sum():
            yield (
                "The guarantee was not reached: the budget or the time ran out with "
                f"{survivors + 1} candidates left. The one with the best mean is marked."
            )
        yield from on_points(plan, results)
        yield from on_constraints(plan, results)


def _check_selection(problem: Problem, k: int, first: int, budget: int | None) -> None:
    with within("points"):
        if k > MAX_CANDIDATES:
            raise RaysoptError(f"There are {k:,} candidates: give at most {MAX_CANDIDATES:,}.")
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
            raise RaysoptError(
                f"A selection's guarantee is for means, and the objective is {problem.objective}. "
                "Evaluate the points instead, and compare their intervals."
            )
