"""A sensitivity's work: one point beside its neighbours, and in other scenarios."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from raysopt.errors import RaysoptError, within
from raysopt.identity.sources import digest
from raysopt.kinds.sensitivity.procedure import LABEL, Sensitivity
from raysopt.model.problem import Problem
from raysopt.model.spaces.neighbours import neighbours
from raysopt.runner.searches import point_to_observe
from raysopt.runner.work import Work, common_of
from raysopt.spec.entries import Resolved, make_problems
from raysopt.spec.entry import ProblemEntry, read_entry
from raysopt.spec.jobfile import Job
from raysopt.spec.user_code import UserCode

_REPLICATIONS = 50
#: An optimization chose its answer by the replications of run 0, so they would flatter it.
_FRESH_RUN = 1


def sensitivity(
    job: Job, problem: Resolved[Problem], x: np.ndarray, scenarios: Mapping[str, Resolved[Problem]]
) -> Iterator[Work]:
    study, instance = job.study, problem.instance
    with within("x"):
        point_to_observe(instance, instance.space.plain(x))
    moves = neighbours(instance, x) if study.kind == "sensitivity" or study.sensitivity else {}
    default = max(_REPLICATIONS, instance.risk.replications(10) if instance.risk else 0)
    n = 1 if instance.deterministic else study.replications or default

    def work(of: Resolved[Problem], points: np.ndarray, cases: list[Any], **notes: Any) -> Work:
        procedure = Sensitivity(common_of(job, of, "all"), points, cases, n, _FRESH_RUN)
        fingerprint = {
            "points": digest([points.tolist(), cases]),
            "replications": n,
            "record": "all",
        }
        return Work(of, LABEL, procedure, n * len(points), {"replications": n} | notes, fingerprint)

    cases = [("base", "base"), *(("move", words) for words in moves)]
    yield work(problem, np.array([x, *moves.values()]), cases)
    for name, scenario in scenarios.items():
        notes = {"scenario_of": problem.label, "correlated": instance.state is not None}
        yield work(scenario, x[None], [("scenario", name)], **notes)


def scenarios_of(job: Job, base: Resolved[Problem], code: UserCode) -> dict[str, Resolved[Problem]]:
    scenarios = {}
    for name, given in job.study.scenarios.items():
        try:
            [other] = make_problems([_entry(base, given)], code)
            # Other settings may set other limits. Another problem only adds to the base's.
            inherited = () if _is_settings(given) else base.instance.constraints
            constraints = tuple(dict.fromkeys([*inherited, *other.instance.constraints]))
            instance = _like(base.instance, other.instance, constraints)
        except RaysoptError as error:
            error.args, error.path = (f"In the scenario {name!r}: {error}",), ("scenarios", name)
            raise
        label = f"{base.label}: {name}"
        scenarios[name] = replace(other, instance=instance, label=label, index=base.index)
    return scenarios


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
