"""A study's and an optimization's work: a solver's search of a problem."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from raysopt.errors import RaysoptError, warn, within
from raysopt.identity.fingerprint import as_json, solver_fingerprint
from raysopt.identity.sources import digest
from raysopt.model.problem import Problem
from raysopt.model.settings import whole
from raysopt.model.solving.solver import Solver
from raysopt.procedures.search import SearchRun
from raysopt.procedures.stopping import Rules
from raysopt.runner.earlier import earlier_work, history_digest
from raysopt.runner.work import Work, common_of
from raysopt.spec.entries import Resolved
from raysopt.spec.job import MAX_CHECKPOINTS, Study
from raysopt.spec.jobfile import Job

_RECORDED_BY_DEFAULT = 10**6
_MOST_FINAL = 10_000


def search(
    job: Job, problem: Resolved[Problem], solver: Resolved[Solver], described: Mapping[str, Any]
) -> Work:
    study, instance = job.study, solver.instance._prepare(problem.instance)
    problem, optimizes = replace(problem, instance=instance), study.kind != "study"
    budget = budget_of(study, problem, solver)
    final = post = 0
    if optimizes:
        with within("final_replications"):
            final = final_replications(study, instance, budget)
    else:
        post = _in_blocks(study.post_replications, instance.block)
    with within("checkpoints"):
        marks = _checkpoints(study.checkpoints, budget - final, 50 if optimizes else 10)
    with within("baseline"):
        baseline = None if study.baseline is None else point_to_observe(instance, study.baseline)
    warm, history = earlier_work(study, problem, described)
    generation = warm[1] if warm else 0
    if study.history is not None:  # a table does not say which random numbers made it
        generation += 1 + int(history_digest(history), 16) % 2**28
    _warn_of_huge_bounds(instance, problem.label)
    record = study.record or ("all" if optimizes and budget <= _RECORDED_BY_DEFAULT else "summary")
    rules = Rules(study.target, study.patience, study.min_gain)
    procedure = SearchRun(
        common_of(job, problem, record),
        solver.instance,
        budget - final,
        marks,
        study.max_failure_rate,
        optimizes=optimizes,
        post_replications=post,
        final_replications=final,
        warm_start=warm[0] if warm else None,
        generation=generation,
        history=history,
        baseline=baseline,
        parallelism=study.parallelism or 1,
        rules=rules,
    )
    description = {
        "use": solver.use,
        "settings": as_json(solver.instance),
        "grid": as_json(solver.grid),
        "budget": budget,
        "checkpoints": list(marks),
    }
    fingerprint = {"budget": budget, "checkpoints": digest(marks), "record": record}
    if optimizes:
        description |= {"final_replications": final, "warm_starts": generation}
        fingerprint |= {"final_replications": final, "warm_start": as_json(warm)}
    # These count only if they are given, so that the fingerprints of format 1 stay valid.
    optional = asdict(rules) | {
        "min_gain": study.min_gain or None,
        "baseline": as_json(baseline),
        "parallelism": None if procedure.parallelism == 1 else study.parallelism,
        "history": None if study.history is None else history_digest(history),
    }
    fingerprint |= {key: value for key, value in optional.items() if value is not None}
    fingerprint |= solver_fingerprint(solver.instance)
    exact = all(part.exact for part in instance.parts or [instance]) and not instance.limits
    scoring = 0 if exact else len(marks) * (min(post, 1) if instance.deterministic else post)
    return Work(problem, solver.label, procedure, budget + scoring, description, fingerprint)


def budget_of(study: Study, problem: Resolved[Problem], solver: Resolved[Solver]) -> int:
    budget = solver.entry.budget or problem.entry.budget or study.budget or problem.default_budget
    if budget is None:
        raise RaysoptError(f"{problem.label} has no budget: add `budget`, in observations per run.")
    return budget


def point_to_observe(problem: Problem, given: Any) -> np.ndarray:
    """It may break the constraints, but not the rule that protects the simulator."""
    x = problem.space.encode(given)
    if problem.feasible is not None and not problem.meets_rule(problem.space.decode(x)):
        raise RaysoptError(
            f"{given!r} breaks the problem's `feasible` rule, so it cannot be simulated. A rule "
            "that it may break belongs under `constraints`."
        )
    return x


def final_replications(study: Study, problem: Problem, budget: int) -> int:
    """The part of an optimization's budget that judges its answer."""
    block, compared = problem.block, study.baseline is not None
    least = 2 * max(block, 2) if compared else 0  # for an interval of the answer and the baseline
    if problem.deterministic:
        final = least = int(compared)
    elif study.final_replications is not None:
        final = _in_blocks(study.final_replications, block)
    elif problem.limits or problem.risk or compared:
        share = 0.3 if problem.limits else 0.2 if problem.risk else 0.1
        final = max(_in_blocks(min(int(share * budget), 4 * _MOST_FINAL), block), least)
    else:
        wanted = min(budget // 20, _MOST_FINAL)
        final = _in_blocks(wanted, block)
        return final if wanted >= 5 and final <= budget // 4 else 0
    if final >= budget:
        raise RaysoptError(
            f"final_replications ({final}) must leave some of the budget ({budget})."
        )
    if final < least:
        raise RaysoptError(f"A baseline needs at least {least} final_replications, not {final}.")
    return final


def _in_blocks(replications: int, block: int) -> int:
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


def _checkpoints(given: Any, budget: int, default: int) -> tuple[int, ...]:
    """They always include 0 and the budget. Listed ones beyond it are left out."""
    given = default if given is None else given
    logarithmic = isinstance(given, Mapping) and [str(key).lower() for key in given] == ["log"]
    listed = isinstance(given, list | tuple | range | np.ndarray)
    try:
        written = given.values() if logarithmic else given if listed else [given]
        numbers = [float(whole(n)) for n in written]
        valid = all(n >= (0 if listed else 1) and n % 1 == 0 for n in numbers)
    except (TypeError, ValueError, OverflowError):
        valid = False
    if not valid or (len(numbers) if listed else numbers[0]) > MAX_CHECKPOINTS:
        raise RaysoptError(
            f"checkpoints cannot be {repr(given)[:80]}. Give a count, {{log: count}} or a list of "
            f"whole numbers of observations: at most {MAX_CHECKPOINTS:,} in all."
        )
    if not listed:
        count = int(numbers[0])
        steps = range(1, count + 1)
        numbers = [
            round(budget ** (i / count)) if logarithmic else budget * i // count for i in steps
        ]
    return tuple(sorted({0, budget, *(int(n) for n in numbers if n <= budget)}))
