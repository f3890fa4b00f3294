"""A sensitivity's keys, and its work: one point beside its neighbours, and in other scenarios."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from raysopt.analysis.results import Results
from raysopt.errors import RaysoptError, within
from raysopt.identity.sources import digest
from raysopt.kinds.sensitivity.neighbours import neighbours
from raysopt.kinds.sensitivity.procedure import Sensitivity
from raysopt.model.problem import Problem
from raysopt.model.settings import Count
from raysopt.runner.kind import Kind, Plan, Planning, Work
from raysopt.runner.lists import refuse_budgets
from raysopt.runner.remarks import on_points
from raysopt.runner.searches import point_to_observe
from raysopt.spec.entries import Resolved, make_problems
from raysopt.spec.entry import ProblemEntry, read_entry
from raysopt.spec.values import Text
from raysopt.stats.intervals import STEADY

#: An optimization chose its answer by the replications of run 0, so they would flatter it.
_FRESH_RUN = 1


class SensitivityJob(Kind):
    """Observes one point, each variable's steps away from it, and the point in other scenarios."""

    kind: str = "sensitivity"
    x: Any
    """The point whose sensitivity is wanted."""
    scenarios: dict[Text, Any] = {}
    """Other cases in which to observe the point. By name: the problem's settings that change, or
    another problem."""
    replications: Count | None = None
    """Observations of each move and scenario."""

    def work(self, planning: Planning, problem: Resolved[Problem]) -> Iterator[Work]:
        refuse_budgets(problem)
        with within("x"):
            x = problem.instance.space.encode(self.x)
        return self.work_at(planning, problem, x, moving=True)

    def work_at(
        self, planning: Planning, problem: Resolved[Problem], x: np.ndarray, moving: bool
    ) -> Iterator[Work]:
        instance = problem.instance
        with within("x"):
            point_to_observe(instance, instance.space.plain(x))
        moves = neighbours(instance, x) if moving else {}
        default = max(STEADY, instance.statistic.replications(10))
        n = 1 if instance.deterministic else self.replications or default

        def work(of: Resolved[Problem], points: np.ndarray, cases: list[Any], **notes: Any) -> Work:
            procedure = Sensitivity(planning.common(of, "all"), points, cases, n, _FRESH_RUN)
            description = {"replications": n, "run_offset": _FRESH_RUN} | notes
            fingerprint = {
                "points": digest([points.tolist(), cases]),
                "replications": n,
                "record": "all",
            }
            return Work(self, of, self.kind, procedure, n * len(points), description, fingerprint)

        cases = [("base", "base"), *(("move", words) for words in moves)]
        yield work(problem, np.array([x, *moves.values()]), cases)
        for name, scenario in self.scenarios_of(planning, problem).items():
            yield work(scenario, x[None], [("scenario", name)], scenario_of=problem.label)

    def scenarios_of(
        self, planning: Planning, base: Resolved[Problem]
    ) -> dict[str, Resolved[Problem]]:
        scenarios = {}
        for name, given in self.scenarios.items():
            try:
                [other] = make_problems([_entry(base, given)], planning.code)
                # Other settings may set other limits. Another problem only adds to the base's.
                inherited = () if _is_settings(given) else base.instance.constraints
                constraints = tuple(dict.fromkeys([*inherited, *other.instance.constraints]))
                instance = _like(base.instance, other.instance, constraints)
            except RaysoptError as error:
                error.args = (f"In the scenario {name!r}: {error}",)
                error.path = ("scenarios", name)
                raise
            label = f"{base.label}: {name}"
            scenarios[name] = replace(other, instance=instance, label=label, index=base.index)
        return scenarios

    def remarks(self, plan: Plan, results: Results) -> Iterator[str]:
        return on_points(plan, results)


def _is_settings(scenario: Any) -> bool:
    return isinstance(scenario, Mapping) and not {"use", "command"} & set(scenario)


def _entry(base: Resolved[Problem], given: Any) -> Any:
    """A scenario is another problem, or the settings that differ from the base's."""
    if not _is_settings(given):
        entry = read_entry(given, ProblemEntry)
        if entry.grid or "*" in str(entry.use if isinstance(entry.use, str) else ""):
            raise RaysoptError("A scenario is one problem: give each case a name of its own.")
        return entry
    changes = (
        given["with"] if set(given) == {"with"} and isinstance(given["with"], Mapping) else given
    )
    use = base.use if base.wildcard else base.entry.use
    settings = base.entry.settings | base.grid | {str(key): changes[key] for key in changes}
    return base.entry.model_copy(update={"use": use, "settings": settings, "grid": {}})


def _like(base: Problem, other: Problem, constraints: tuple[str, ...]) -> Problem:
    """With the base's name it has the base's random numbers. It is judged as the base is, too."""
    if other.space.describe() != base.space.describe() or other.block != base.block:
        raise RaysoptError(f"It should have the space {base.space!r} and the same block.")
    shared = {key: getattr(base, key) for key in ("name", "sense", "objective")}
    shared |= {"constraints": constraints, "start": None}
    if not other.space.bounded:
        del shared["start"]
    return replace(
        other, **{f.name: shared[f.name] for f in fields(other) if f.init and f.name in shared}
    )
