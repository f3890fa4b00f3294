"""What the kinds that run solvers share: their keys, and the planning of one search."""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from raysopt.errors import RaysoptError, unknown, warn, within
from raysopt.identity.fingerprint import as_json, solver_fingerprint, walk_solver
from raysopt.identity.sources import digest
from raysopt.model.problem import Problem
from raysopt.model.settings import Count
from raysopt.model.solving.solver import Solver, refusal
from raysopt.procedures.search import SearchRun
from raysopt.procedures.stopping import Rules
from raysopt.redaction import redacted
from raysopt.registry import check_suits
from raysopt.runner.kind import Kind, Planning, Work
from raysopt.runner.plan import check_size
from raysopt.spec.entries import Resolved, Skipped, grid_size, make_solvers
from raysopt.spec.entry import SolverEntry


class Searches(Kind):
    """A job that runs each of its solvers on each of its problems."""

    solvers: list[SolverEntry] = []
    """What to search with. By default auto."""
    budget: Count | None = None
    """Observations per run."""
    parallelism: Count | None = None
    """The workers that one run should keep busy. By default 1."""
    max_failure_rate: float = Field(0.9, ge=0, le=1)
    """The share of skipped failures past which a search gives up."""

    def search(
        self, planning: Planning, problem: Resolved[Problem], solver: Resolved[Solver]
    ) -> Work:
        """One solver's work on one problem."""
        raise NotImplementedError

    def searched(self, problem: Resolved[Problem]) -> Resolved[Problem]:
        """The problem that the solvers must suit."""
        return problem

    @property
    def pair_count(self) -> int:
        return sum(map(grid_size, self.problems)) * max(sum(map(grid_size, self.solvers)), 1)

    def work(self, planning: Planning, problem: Resolved[Problem]) -> Iterator[Work | Skipped]:
        searched = self.searched(problem)
        for solver in _solvers_of(problem, self.made_solvers(planning)):
            reason = refusal(solver.instance, searched.instance)
            if reason and (problem.wildcard or solver.wildcard):
                yield Skipped(problem.label, solver.label, reason)
                continue
            with within("solvers", solver.index):
                check_suits(solver.instance, searched.instance)
            prepared = solver.instance._prepare(searched.instance)
            _warn_of_huge_bounds(prepared, problem.label)
            yield self.search(planning, replace(problem, instance=prepared), solver)

    def made_solvers(self, planning: Planning) -> list[Resolved[Solver]]:
        if not planning.solvers:
            with within("solvers"):
                check_size(self.pair_count, 1)
            entries = self.solvers or [SolverEntry(use="auto")]
            planning.solvers.extend(make_solvers(entries, planning.code))
            _check_named_problems(planning.solvers, planning.problems)
        return planning.solvers

    def budget_of(self, problem: Resolved[Problem], solver: Resolved[Solver]) -> int:
        budget = solver.entry.budget or problem.entry.budget or self.budget
        if budget := budget or problem.default_budget:
            return budget
        raise RaysoptError(f"{problem.label} has no budget: add `budget`, in observations per run.")

    def work_of(self, problem: Resolved[Problem], solver: Resolved[Solver], run: SearchRun) -> Work:
        """With all that study.json says of any search."""
        run = replace(run, parallelism=self.parallelism or 1)
        budget = run.budget + run.final_replications + run.nested_replications
        description = {
            "use": solver.use,
            "settings": redacted(as_json(solver.instance)),
            "digests": walk_solver(solver.instance).digests,
            "grid": as_json(solver.grid),
            "budget": budget,
            "checkpoints": list(run.checkpoints),
        }
        fingerprint = {
            "budget": budget,
            "checkpoints": digest(run.checkpoints),
            "record": "all" if run.common.record_all else "summary",
        }
        fingerprint |= given(**asdict(run.rules) | {"min_gain": run.rules.min_gain or None})
        fingerprint |= given(parallelism=None if run.parallelism == 1 else run.parallelism)
        fingerprint |= given(nested_replications=run.nested_replications or None)
        fingerprint |= solver_fingerprint(solver.instance)
        return Work(self, problem, solver.label, run, budget, description, fingerprint, search=run)


class TracedSearches(Searches):
    """Searches that are recorded at checkpoints, and may end early."""

    makes: ClassVar[tuple[str, ...]] = ("trace",)
    has_plain_addresses: ClassVar[bool] = True

    checkpoints: Any = None
    """Where recommendations are recorded: a count (evenly spaced), {log: count}, or a list."""
    target: float | None = None
    """End the search once its recommendation is this good."""
    patience: Count | None = None
    """End the search after so many observations without a gain."""
    min_gain: float = Field(0, ge=0)
    """For `patience`, a gain must be larger than this, in the objective's units."""

    def check(self) -> None:
        if self.min_gain and self.patience is None:
            with within("min_gain"):
                raise RaysoptError("min_gain says what counts as a gain for `patience`: add that.")

    @property
    def rules(self) -> Rules:
        return Rules(self.target, self.patience, self.min_gain)


def given(**settings: Any) -> dict[str, Any]:
    """A setting that is not used stays out of a fingerprint, so a new one changes none."""
    return {key: value for key, value in settings.items() if value is not None}


def point_to_observe(problem: Problem, given: Any) -> np.ndarray:
    """It may break the constraints, but not the rule that protects the simulator."""
    x = problem.space.encode(given)
    if problem.feasible is not None and not problem.meets_rule(problem.space.decode(x)):
        raise RaysoptError(
            f"{given!r} breaks the problem's `feasible` rule, so it cannot be simulated. A rule "
            "that it may break belongs under `constraints`."
        )
    return x


def in_blocks(replications: int, block: int) -> int:
    return math.ceil(replications / block) * block


def _warn_of_huge_bounds(problem: Problem, label: str) -> None:
    """Solvers take their first steps in proportion to the bounds."""
    space = problem.space
    size = 1 if problem.start is None else np.maximum(np.abs(space.encode(problem.start)), 1)
    nearer_bound = np.minimum(-space.lower, space.upper)  # positive if they lie around 0
    one_sided = (problem.start is not None) & (space.upper - space.lower >= 1e9 * size)
    huge = ((nearer_bound >= 1e6 * size) | one_sided) & np.isfinite(space.upper - space.lower)
    for i in np.flatnonzero(huge):
        variable = space.describe()["variables"][i]
        if not variable.get("log"):
            warn(
                f"{variable['name']} of {label} may be anything from {variable['lower']:g} to "
                f"{variable['upper']:g}, and a search takes its steps in proportion to that. If it "
                "stands for no bound, give the range that matters, or inf and a `start`."
            )
            return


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
