"""An evaluation's and a selection's work: observing listed points."""

from typing import Any

import numpy as np

from raysopt.errors import RaysoptError, within
from raysopt.identity.sources import digest
from raysopt.kinds.evaluate.procedure import Evaluation
from raysopt.kinds.select.procedure import MAX_CANDIDATES, Selection
from raysopt.model.problem import Problem
from raysopt.runner.work import Work, common_of
from raysopt.spec.entries import Resolved
from raysopt.spec.jobfile import Job
from raysopt.spec.points import read_points

_FIRST_STAGE = 20
_MAX_EVALUATED = 10**10
_SELECTION_PARALLELISM = 16


def _points(job: Job, problem: Resolved[Problem]) -> tuple[np.ndarray, np.ndarray]:
    """The different points in the order of first mention, and each mention's place among them."""
    with within("points"):
        given = read_points(job.study.points, problem.instance, job.study.seed)
    places: dict[bytes, int] = {}
    mentions = np.array([places.setdefault(point.tobytes(), len(places)) for point in given])
    return given[np.unique(mentions, return_index=True)[1]], mentions


def evaluation(job: Job, problem: Resolved[Problem]) -> Work:
    study, deterministic = job.study, problem.instance.deterministic
    if study.replications is None and study.half_width is None and not deterministic:
        raise RaysoptError(
            "An evaluation needs `replications`, or a `half_width` to reach: add one."
        )
    points, mentions = _points(job, problem)
    n = 1 if deterministic else study.replications or _FIRST_STAGE
    if n * len(points) > _MAX_EVALUATED:
        with within("replications"):
            raise RaysoptError(
                f"An evaluation keeps its values in memory, and so makes at most "
                f"{_MAX_EVALUATED:,} observations. Ask for fewer `replications`."
            )
    record = study.record or "all"
    procedure = Evaluation(
        common_of(job, problem, record),
        points,
        np.full(len(points), n),
        study.crn,
        np.full(len(points), study.half_width or np.inf),
        study.max_replications,
        np.zeros(len(points), np.int64),
        mentions,
    )
    description = {"replications": n, "half_width": study.half_width, "crn": study.crn}
    fingerprint = {"crn": study.crn, "record": record}
    return Work(problem, "evaluate", procedure, n * len(points), description, fingerprint)


def selection(job: Job, problem: Resolved[Problem]) -> Work:
    study = job.study
    points, mentions = _points(job, problem)
    k, budget = len(points), problem.entry.budget or study.budget
    first = 1 if problem.instance.deterministic else study.replications or _FIRST_STAGE
    _check_selection(problem.instance, k, first, budget)
    assert study.delta is not None
    record = study.record or "summary"
    settings: dict[str, Any] = {
        "delta": study.delta,
        "alpha": study.alpha,
        "first_stage": first,
        "crn": study.crn,
        "parallelism": study.parallelism or _SELECTION_PARALLELISM,
        "budget": budget,
    }
    procedure = Selection(common_of(job, problem, record), points, mentions, **settings)
    fingerprint = settings | {"points": digest(points.tolist()), "record": record}
    return Work(
        problem, "select", procedure, min(k * first, budget or 2**62), settings, fingerprint
    )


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
        if problem.risk:
            raise RaysoptError(
                f"A selection's guarantee is for means, and the objective is {problem.objective}. "
                "Evaluate the points instead, and compare their intervals."
            )
