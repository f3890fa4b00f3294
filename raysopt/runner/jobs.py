"""Builds the job behind a call or a command, runs it, and finds its rows in the results."""

import os
from dataclasses import replace
from typing import Any, Literal

from raysopt.analysis.described import of_pair
from raysopt.analysis.results import Results
from raysopt.engine.interrupts import interrupts_noted
from raysopt.errors import RaysoptError, SimulatorError, warn
from raysopt.inputs.files import typed_path
from raysopt.model.problem import Problem
from raysopt.procedures.record import Row
from raysopt.registry import wildcard_names
from raysopt.runner.plan import Plan, is_job_reference, make_plan, problem_of_job
from raysopt.runner.redone import say_what_redo_changed
from raysopt.runner.remarks import failures_of, remarks_on
from raysopt.runner.runner import run_plan
from raysopt.spec.jobfile import Job, read_job

Out = str | os.PathLike[str] | None
OnError = Literal["raise", "skip"]

#: The keys that may name a file or a folder.
_PATHS = ("points", "warm_start", "history", "data")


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
        for key in _PATHS:  # which the caller gave from where the caller is
            if isinstance(keys.get(key), str | os.PathLike) and "://" not in str(keys[key]):
                keys[key] = os.path.abspath(keys[key])
    job = read_job({"kind": kind, "name": name, "problems": entry} | keys)
    return replace(job, **origin)


def _check_is_another_folder(job: Job, out: Out) -> None:
    for key in ("warm_start", "history"):
        earlier = getattr(job.study, key, None)
        if out is None or not isinstance(earlier, str | os.PathLike):
            continue
        if os.path.realpath(job.folder / typed_path(earlier)) == os.path.realpath(typed_path(out)):
            raise RaysoptError(
                f"{key} is {earlier}, where this job's results would go too. Give it a new "
                "folder, with --out or out=."
            )


def run_job(
    job: Job, out: Out, workers: int | None, address: str | None, progress: bool, diff: bool = True
) -> tuple[Plan, Results]:
    """`diff` says whether to print what `redo` changed. A command prints that last, by itself."""
    _check_is_another_folder(job, out)
    with interrupts_noted():
        plan = make_plan(job)

        def further_plan(results: Results) -> Plan | None:
            nonlocal plan
            if not (answers := _answers(plan, results)):
                return None
            plan = make_plan(job, answers)
            return plan

        follow = further_plan if plan.kind.goes_on else None
        results, cause = run_plan(plan, out, workers, address, progress, follow)
    results._problems = plan.instances
    failure, all_failed = failures_of(plan, results)
    if all_failed:
        error = SimulatorError(failure)
        error.results = results  # type: ignore[attr-defined]
        raise error from cause
    for remark in filter(None, [failure, *remarks_on(plan, results)]):
        warn(remark)
    if progress and diff:
        say_what_redo_changed(plan.redo, results)
    return plan, results


def _answers(plan: Plan, results: Results) -> dict[str, Row]:
    """Each problem's finished run. Of several solvers, the first one's counts."""
    answers = {}
    for pair in reversed(plan.pairs):
        for row in of_pair(results._table("runs"), pair.labels).to_pylist():
            if row["status"] == "done":
                answers[pair.labels[0]] = row
    return answers


def own_rows(plan: Plan, results: Results, table: str) -> Any:
    rows = of_pair(results._table(table), plan.pairs[0].labels)
    if not len(rows):
        raise RaysoptError("max_time was over before the first observation. Allow more time.")
    return rows
