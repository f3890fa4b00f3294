"""Builds the job behind a call or a command, runs it, and finds its rows in the results."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from raysopt.analysis.results import Results
from raysopt.errors import RaysoptError, SimulatorError, warn
from raysopt.inputs.files import typed_path
from raysopt.model.problem import Problem
from raysopt.registry import wildcard_names
from raysopt.runner.missing import of_pair
from raysopt.runner.plan import Pair, Plan, is_job_reference, make_plan, problem_of_job
from raysopt.runner.remarks import failures_of, remarks_on
from raysopt.runner.runner import run_plan
from raysopt.spec.jobfile import Job, read_job
from raysopt.store.frames import variable_columns

Out = str | os.PathLike[str] | None


def single_job(
    kind: str, problem: Problem | str, settings: dict[str, Any], out: Out, keys: dict[str, Any]
) -> Job:
    """A job with one problem. A job file's problem keeps that job's folder and data files."""
    if not isinstance(problem, Problem | str):
        raise RaysoptError(
            f"The problem should be a name or an ro.Problem(simulate, space), not {problem!r}."
        )
    if wildcard_names("problems", problem):
        raise RaysoptError(f"{problem} names many problems: choose one, or run a job of them all.")
    if out is None:
        keys = {"record": "summary"} | keys  # there is nowhere to keep every observation
    entry: Any = {"use": problem, "with": settings}
    origin: dict[str, Any] = {}
    name = problem.name if isinstance(problem, Problem) else problem
    if isinstance(problem, str) and is_job_reference(problem):
        home, made = problem_of_job(problem, settings)
        origin, name = {"folder": home.folder, "borrows_from": home.file}, made.label
        entry = made.entry.model_copy(
            update={
                "settings": made.entry.settings | made.grid,
                "grid": {},
                "label": name,
                "budget": None,
            }
        )
        keys = {"files": home.study.files, "resources": home.study.resources} | keys
        for key in (
            "points",
            "warm_start",
            "history",
        ):  # which the caller gave from where the caller is
            if isinstance(keys.get(key), str | os.PathLike) and "://" not in str(keys[key]):
                keys[key] = os.path.abspath(keys[key])
    job = read_job({"kind": kind, "name": name, "problems": entry} | keys)
    return replace(job, **origin)


def _check_is_another_folder(job: Job, out: Out) -> None:
    for key in ("warm_start", "history"):
        earlier = getattr(job.study, key)
        if out is None or not isinstance(earlier, str | os.PathLike):
            continue
        if os.path.realpath(job.folder / typed_path(earlier)) == os.path.realpath(typed_path(out)):
            raise RaysoptError(
                f"{key} is {earlier}, where this job's results would go too. Give it a new "
                "folder, with --out or out=."
            )


def run_job(
    job: Job, out: Out, workers: int | None, address: str | None, progress: bool
) -> tuple[Plan, Results]:
    _check_is_another_folder(job, out)
    plan = make_plan(job)

    def sequel(results: Results) -> Plan | None:
        nonlocal plan
        answers = _answers(plan, results)
        if not answers:
            return None
        plan = make_plan(job, answers)
        return plan

    results, cause = run_plan(plan, out, workers, address, progress, follow=sequel)
    failure, all_failed = failures_of(plan, results)
    if all_failed:
        error = SimulatorError(failure)
        error.results = results  # type: ignore[attr-defined]
        raise error from cause
    for remark in filter(None, [failure, *remarks_on(plan, results)]):
        warn(remark)
    return plan, results


def _answers(plan: Plan, results: Results) -> dict[str, np.ndarray]:
    """Each problem's answer, if an optimization has ended and goes on to its sensitivity."""
    study, answers = plan.job.study, {}
    if study.kind == "optimize" and (study.sensitivity or study.scenarios):
        for pair in reversed(plan.pairs):  # of several solvers, the first one's counts
            for row in of_pair(results._table("runs"), pair).to_pylist():
                if row["status"] == "done":
                    answers[pair.labels[0]] = np.array(row["x"])
    return answers


def own_rows(plan: Plan, results: Results, table: str) -> Any:
    rows = of_pair(results._table(table), plan.pairs[0])
    if not len(rows):
        raise RaysoptError("max_time was over before the first observation. Allow more time.")
    return rows


def asked_points(plan: Plan, results: Results) -> pd.DataFrame:
    """The rows of the job's points, in the job's order, with the variables first."""
    pair = plan.pairs[0]
    own_rows(plan, results, "points")
    rows = results.points.loc[_asked_rows(pair, results)]
    columns = variable_columns(results.study["problems"], "points")
    first = [columns[name] for name in pair.problem.space.names]
    others = [
        c for c in rows if c not in {"problem", "solver", "run", "point", "x", *columns.values()}
    ]
    return rows[first + others].reset_index(drop=True)


def own_summary(plan: Plan, results: Results) -> pd.DataFrame:
    """The summary; of listed points, a row for each that the job gave, in the job's order."""
    if plan.job.study.points is None:
        return results.summary()
    return results.summary().loc[[i for pair in plan.pairs for i in _asked_rows(pair, results)]]


def _asked_rows(pair: Pair, results: Results) -> list[int]:
    procedure: Any = pair.procedure
    stored = results.points.x[results.points.problem == pair.labels[0]]
    rows = {x.tobytes(): i for i, x in stored.items()}
    asked = (x.tobytes() for x in procedure.points[procedure.mentions])
    return [rows[x] for x in asked if x in rows]
