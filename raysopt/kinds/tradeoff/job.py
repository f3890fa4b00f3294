"""A trade-off's keys, and its work: one constraint at several limits."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from raysopt.analysis.results import Results
from raysopt.errors import RaysoptError, within
from raysopt.kinds.tradeoff.procedure import Tradeoff, constrained
from raysopt.model.expressions import Parser, Token
from raysopt.model.problem import Problem
from raysopt.model.settings import Count, Settings
from raysopt.model.solving.solver import Solver
from raysopt.runner.judged_searches import JudgedSearches, final_share
from raysopt.runner.kind import Plan, Planning, Work
from raysopt.runner.remarks import on_points
from raysopt.spec.entries import Resolved
from raysopt.spec.values import Text, as_list
from raysopt.stats.statistic import Statistic

_LEAST_BUDGET = 10

LimitList = Annotated[list[float], Field(min_length=1, max_length=100), as_list]


class Limits(Settings):
    """A trade-off that another job goes on to."""

    output: Text
    """The left side of one of the problem's constraints."""
    limits: LimitList
    """The limits, each of which gets its best point."""
    budget: Count | None = None
    """Observations for all limits together."""


class TradeoffJob(JudgedSearches):
    """Finds the best point for each of several limits on one quantity."""

    kind: str = "tradeoff"
    output: Text
    """What a trade-off limits: the left side of one of the problem's constraints."""
    limits: LimitList
    """The limits of a trade-off, each of which gets its best point."""

    def searched(self, problem: Resolved[Problem]) -> Resolved[Problem]:
        """With the loosest limit."""
        cases, order, others = _cases(self.output, self.limits, problem.instance)
        with within("limits"):
            instance = constrained(problem.instance, (*others, cases[order[0]]))
        return replace(problem, instance=instance)

    def search(
        self, planning: Planning, problem: Resolved[Problem], solver: Resolved[Solver]
    ) -> Work:
        instance, count = problem.instance, len(self.limits)
        cases, order, others = _cases(self.output, self.limits, instance)
        budget = self.budget_of(problem, solver)
        if budget < _LEAST_BUDGET * count:
            with within("budget"):
                raise RaysoptError(
                    f"{count} limits share the budget: give at least {_LEAST_BUDGET * count}."
                )
        final = self._final_share(instance, budget // count)
        one = self.judged_search(planning, problem, solver, budget // count, final)
        assert one.search is not None
        of_solver = ("use", "settings", "grid", "digests")
        description = {key: one.description[key] for key in of_solver if key in one.description}
        return replace(
            one,
            procedure=Tradeoff(one.search, cases, order, others),
            observations=budget,
            description=description
            | {"budget": budget, "output": self.output, "limits": self.limits},
            fingerprint=one.fingerprint | {"budget": budget, "limits": cases},
        )

    def _final_share(self, problem: Problem, budget: int) -> int:
        """Of one limit's budget."""
        wanted = self.final_replications and max(self.final_replications // len(self.limits), 1)
        if wanted is None and not final_share(None, problem, budget):
            wanted = 2  # the least that gives an interval
        final = final_share(wanted, problem, budget)
        if not (final or problem.deterministic):
            with within("final_replications"):
                raise RaysoptError(
                    "A trade-off is judged by final_replications: give some, or more budget."
                )
        return final

    def remarks(self, plan: Plan, results: Results) -> Iterator[str]:
        return on_points(plan, results)


def _cases(
    output: str, limits: list[float], problem: Problem
) -> tuple[list[str], list[int], tuple[str, ...]]:
    """The constraint at each limit, their places from the loosest on, and the other constraints."""
    quantity, relation = re.findall(r"(.*?)\s*(<=|>=|$)$", output.strip())[0]
    with within("output"):
        side = Parser(quantity).side()
    bounds = [bound for text in problem.constraints for bound in _bounds_on(side, text)]
    found = {own for _, own in bounds if own}
    if not relation and len(found) != 1:
        with within("output"):
            raise RaysoptError(
                f"The problem has no single constraint on {quantity}, so the limits could be upper "
                f"or lower ones. Write '{quantity} <=' or '{quantity} >='."
            )
    if len(set(limits)) < len(limits):
        with within("limits"):
            raise RaysoptError("A limit is given twice: keep one.")
    relation = relation or found.pop()
    order = np.argsort(np.array(limits) * (1 if relation == ">=" else -1)).tolist()
    others = tuple(text for text, own in bounds if own != relation)
    return [f"{quantity} {relation} {limit:.12g}" for limit in limits], order, others


def _bounds_on(quantity: Statistic, constraint: str) -> list[tuple[str, str | None]]:
    """A constraint, or each half of one like 2 <= a <= 5, with how it limits the quantity."""
    halves = [
        (f"{left.text} {relation.text} {right.text}", _relation(quantity, left, relation, right))
        for left, relation, right in Parser(constraint).comparisons()
    ]
    return halves if any(relation for _, relation in halves) else [(constraint, None)]


def _relation(
    quantity: Statistic, left: Statistic, relation: Token, right: Statistic
) -> str | None:
    """How a comparison with a number limits the quantity, however that is spelt."""
    mirrored = {"<=": ">=", ">=": "<="}.get(relation.text)
    if mirrored and right.is_number and left == quantity:
        return relation.text
    if left.is_number and right == quantity:
        return mirrored
    return None
