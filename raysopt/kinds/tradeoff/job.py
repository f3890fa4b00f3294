"""A trade-off's work: one constraint at several limits."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from raysopt.errors import RaysoptError, within
from raysopt.kinds.tradeoff.procedure import Tradeoff, constrained
from raysopt.model.expressions import Parser, Side, Token
from raysopt.model.problem import Problem
from raysopt.model.solving.solver import Solver
from raysopt.procedures.search import SearchRun
from raysopt.runner.searches import budget_of, final_replications, search
from raysopt.runner.work import Work
from raysopt.spec.entries import Resolved
from raysopt.spec.jobfile import Job

_LEAST_BUDGET = 10


def tradeoff(
    job: Job, problem: Resolved[Problem], solver: Resolved[Solver], described: Mapping[str, Any]
) -> Work:
    study, count = job.study, len(job.study.limits or ())
    cases, order, others = _cases(job, problem.instance)
    budget = budget_of(study, problem, solver)
    if budget < _LEAST_BUDGET * count:
        with within("budget"):
            raise RaysoptError(
                f"{count} limits share the budget: give at least {_LEAST_BUDGET * count}."
            )
    loosest = with_loosest_limit(job, problem)
    final = study.final_replications and max(study.final_replications // count, 1)
    if final is None and not final_replications(study, loosest.instance, budget // count):
        final = 2  # the least that gives an interval
    one_limit = search(
        job.changed(final_replications=final),
        loosest,
        replace(solver, entry=solver.entry.model_copy(update={"budget": budget // count})),
        described,
    )
    assert isinstance(one_limit.procedure, SearchRun)
    if not (one_limit.procedure.final_replications or problem.instance.deterministic):
        with within("final_replications"):
            raise RaysoptError(
                "A trade-off is judged by final_replications: give some, or more budget."
            )
    description = {key: one_limit.description[key] for key in ("use", "settings", "grid")}
    description |= {"budget": budget, "output": study.output, "limits": study.limits}
    fingerprint = one_limit.fingerprint | {"budget": budget, "limits": cases}
    procedure = Tradeoff(one_limit.procedure, cases, order, others)
    return Work(one_limit.problem, solver.label, procedure, budget, description, fingerprint)


def with_loosest_limit(job: Job, problem: Resolved[Problem]) -> Resolved[Problem]:
    cases, order, others = _cases(job, problem.instance)
    with within("limits"):
        instance = constrained(problem.instance, (*others, cases[order[0]]))
    return replace(problem, instance=instance)


def _cases(job: Job, problem: Problem) -> tuple[list[str], list[int], tuple[str, ...]]:
    """The constraint at each limit, their places from the loosest on, and the other constraints."""
    output, limits = str(job.study.output).strip(), job.study.limits or []
    quantity, relation = re.findall(r"(.*?)\s*(<=|>=|$)$", output)[0]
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


def _bounds_on(quantity: Side, constraint: str) -> list[tuple[str, str | None]]:
    """A constraint, or each half of one like 2 <= a <= 5, with how it limits the quantity."""
    halves = [
        (f"{left.text} {relation.text} {right.text}", _relation(quantity, left, relation, right))
        for left, relation, right in Parser(constraint).comparisons()
    ]
    return halves if any(relation for _, relation in halves) else [(constraint, None)]


def _relation(quantity: Side, left: Side, relation: Token, right: Side) -> str | None:
    """How a comparison with a number limits the quantity, however that is spelt."""
    mirrored = {"<=": ">=", ">=": "<="}.get(relation.text)
    if mirrored and right.is_number and replace(left, text=quantity.text) == quantity:
        return relation.text
    if left.is_number and replace(right, text=quantity.text) == quantity:
        return mirrored
    return None
