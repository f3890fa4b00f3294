"""What each kind of job does with its problems."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from raysopt.errors import RaysoptError, unknown, within
from raysopt.kinds.lists import evaluation, selection
from raysopt.kinds.sensitivity.job import scenarios_of, sensitivity
from raysopt.kinds.tradeoff.job import tradeoff, with_loosest_limit
from raysopt.model.problem import Problem
from raysopt.model.solving.solver import Solver, refusal
from raysopt.registry import check_suits
from raysopt.runner.searches import search
from raysopt.runner.work import Work
from raysopt.spec.entries import Resolved, Skipped, make_solvers
from raysopt.spec.entry import SolverEntry
from raysopt.spec.jobfile import Job
from raysopt.spec.user_code import UserCode

__all__ = ["Work", "work_of"]


def work_of(
    job: Job,
    problems: list[Resolved[Problem]],
    code: UserCode,
    answers: Mapping[str, np.ndarray] | None = None,
    described: Mapping[str, Any] | None = None,
) -> Iterator[Work | Skipped]:
    """`described` has the problems' entries in study.json. `answers` has each problem's best
    point, once an optimization has found it and goes on to its sensitivity."""
    study = job.study
    if study.kind in ("evaluate", "select"):
        make = evaluation if study.kind == "evaluate" else selection
        yield from (make(job, problem) for problem in problems)
        return
    solvers = make_solvers(study.solvers or [SolverEntry(use="auto")], code)
    _check_named_problems(solvers, problems)
    for problem in problems:
        scenarios = scenarios_of(job, problem, code)
        if study.kind == "sensitivity":
            with within("x"):
                x = problem.instance.space.encode(study.x)
            yield from sensitivity(job, problem, x, scenarios)
            continue
        searched = with_loosest_limit(job, problem) if study.kind == "tradeoff" else problem
        for solver in _solvers_of(problem, solvers):
            reason = refusal(solver.instance, searched.instance)
            if reason and (problem.wildcard or solver.wildcard):
                yield Skipped(problem.label, solver.label, reason)
                continue
            with within("solvers", solver.index):
                check_suits(solver.instance, searched.instance)
            make_search = tradeoff if study.kind == "tradeoff" else search
            yield make_search(job, problem, solver, (described or {}).get(problem.label, {}))
        if answers and problem.label in answers:
            yield from sensitivity(job, problem, answers[problem.label], scenarios)


def _check_named_problems(
    solvers: list[Resolved[Solver]], problems: list[Resolved[Problem]]
) -> None:
    names = {name for problem in problems for name in _names(problem)}
    for solver in solvers:
        for name in set(solver.entry.problems or ()) - names:
            with within("solvers", solver.index, "problems"):
                raise unknown("problem", name, names)


def _solvers_of(
    problem: Resolved[Problem], solvers: list[Resolved[Solver]]
) -> list[Resolved[Solver]]:
    by_label: dict[str, Resolved[Solver]] = {}
    for solver in solvers:
        if solver.entry.problems is not None and not _names(problem) & set(solver.entry.problems):
            continue
        if solver.label in by_label:
            with within("solvers", solver.index):
                raise RaysoptError(
                    f"Two solvers are labelled {solver.label!r}: give one a `label`."
                )
        by_label[solver.label] = solver
    if not by_label:
        with within("problems", problem.index):
            raise RaysoptError(f"No solver is run on {problem.label}: add one, or remove it.")
    return list(by_label.values())


def _names(problem: Resolved[Problem]) -> set[str]:
    names = (
        problem.label,
        problem.use,
        problem.instance.name,
        problem.entry.label,
        problem.entry.use,
    )
    return {name for name in names if isinstance(name, str)}
