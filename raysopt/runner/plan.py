"""Checks a job, and expands it into pairs of a problem and a procedure, before any work starts."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from raysopt.errors import RaysoptError, unknown, within
from raysopt.identity.fingerprint import (
    Reached,
    as_json,
    file_digests,
    problem_fingerprint,
    walk_problem,
)
from raysopt.identity.sources import digest
from raysopt.inputs.files import data_files
from raysopt.model.problem import Problem
from raysopt.procedures.record import Row
from raysopt.redaction import redacted, secrets_in
from raysopt.runner.kind import Kind, Pair, Plan, Planning, Work
from raysopt.spec.entries import Resolved, Skipped, grid_size, make_problems
from raysopt.spec.entry import ProblemEntry
from raysopt.spec.job import Study
from raysopt.spec.jobfile import Job, read_job
from raysopt.spec.user_code import UserCode
from raysopt.store.description import StoredPair, StoredProblem
from raysopt.store.schema import storable

_JOB_REFERENCE = re.compile(r"^(.+?\.ya?ml)(?::(.*))?$")
MAX_PAIRS = 10_000
MAX_RUNS = 2_000_000
MAX_TRACE_ROWS = 100_000_000
#: With `record: all`, a run's observations are held in memory until it ends.
MAX_RECORDED = 20_000_000


def make_plan(job: Job, answers: Mapping[str, Row] | None = None) -> Plan:
    """With a finished job's `answers`, by problem, it plans what goes on from them too."""
    kind, code = cast(Kind, job.study), UserCode()
    with job.checking():
        with within("problems"):
            check_size(sum(map(grid_size, kind.problems)), 1)
        problems = [*map(kind.posed, make_problems(kind.problems, code))]
        contents: dict[Path, str] = {}
        reached: dict[str, Reached] = {}
        described = {}
        for resolved in problems:
            with within("problems", resolved.index):
                if resolved.label in described:
                    raise RaysoptError(
                        f"Two problems are labelled {resolved.label!r}: give one a `label`."
                    )
            described[resolved.label] = _describe(resolved, kind, contents, reached)
        instances = {resolved.label: resolved.instance for resolved in problems}
        pairs, skipped = [], []
        for work in _works(kind, Planning(job, code, problems, described), answers or {}):
            if isinstance(work, Skipped):
                skipped.append(work)
                continue
            if work.problem.label not in described:  # a variant of one, such as a scenario
                described[work.problem.label] = _describe(work.problem, kind, contents, reached)
                instances[work.problem.label] = work.problem.instance
            pairs.append(_pair(work, described[work.problem.label], kind))
        if not pairs:
            problem, solver, reason = skipped[0]
            raise RaysoptError(
                "No solver of this job can search any of its problems. "
                f"{solver} cannot search {problem}: {reason}."
            )
        _check_rows(pairs)
    return Plan(
        job, kind, described, pairs, list(contents), skipped, instances, list(kind.redo), reached
    )


def _works(kind: Kind, planning: Planning, answers: Mapping[str, Row]) -> Iterator[Work | Skipped]:
    for problem in planning.problems:
        yield from kind.work(planning, problem)
        if answer := answers.get(problem.label):
            for work in kind.further_work(planning, problem, answer):
                yield replace(work, description=work.description | {"follows": answer["solver"]})


def check_size(pairs: int, runs: int) -> None:
    if pairs > MAX_PAIRS or pairs * runs > MAX_RUNS:
        raise RaysoptError(
            f"This job expands to {pairs:,} problem-solver pairs and {pairs * runs:,} runs. "
            f"The limits are {MAX_PAIRS:,} and {MAX_RUNS:,}: shrink it, or split it."
        )


def _check_rows(pairs: list[Pair]) -> None:
    rows = sum(pair.runs * len(pair.description.get("checkpoints", ())) for pair in pairs)
    if rows > MAX_TRACE_ROWS:
        with within("checkpoints"):
            raise RaysoptError(
                f"The trace would have {rows:,} rows, and the limit is {MAX_TRACE_ROWS:,}. "
                "Use fewer checkpoints."
            )
    for pair in pairs:
        if pair.description["record"] == "all" and pair.observations > MAX_RECORDED:
            with within("record"):
                raise RaysoptError(
                    f"One run would record {pair.observations:,} observations, and the limit is "
                    f"{MAX_RECORDED:,}. Set record to 'summary'."
                )


def _describe(
    resolved: Resolved[Problem],
    study: Study,
    contents: dict[Path, str],
    reached: dict[str, Reached],
) -> StoredProblem:
    problem = resolved.instance
    with within("files"):
        files = data_files(study.files)
    with within("problems", resolved.index, "files"):
        files += data_files([*resolved.entry.files, *problem.files])
    secrets = secrets_in([resolved.settings, list(resolved.entry.command or ())])
    reached[resolved.label] = walk_problem(problem, secrets)
    return {
        "name": problem.name,
        "use": resolved.use,
        "settings": redacted(storable(as_json(resolved.settings))),
        "grid": as_json(resolved.grid),
        "sense": problem.sense,
        "optimum": as_json(problem.optimum),
        "space": as_json(problem.space.describe()),
        "fingerprint": problem_fingerprint(
            problem, resolved.settings, file_digests(files, contents)
        ),
        "digests": reached[resolved.label].digests,
    }


def _pair(work: Work, problem: StoredProblem, study: Study) -> Pair:
    fingerprint = {"kind": study.kind, "seed": study.seed} | work.fingerprint
    description: dict[str, Any] = {
        "problem": work.problem.label,
        "solver": work.label,
        "kind": work.kind.kind,
        "makes": list(work.kind.makes),
        "runs": len(work.runs),
        **work.description,
        "record": fingerprint["record"],
        "fingerprint": fingerprint,
    }
    code = [entry["digests"]["id"] for entry in (problem, description) if "digests" in entry]
    description["id"] = digest([problem["fingerprint"], fingerprint, code])
    if work.runs.start:
        description["first_run"] = work.runs.start
    if work.problem.instance.state is not None:
        description["correlated"] = True
    skip = study.on_error == "skip" or work.problem.instance.failure_value is not None
    return Pair(
        work.kind,
        work.problem.instance,
        work.procedure,
        work.observations,
        work.search,
        skip,
        cast(StoredPair, description),
    )


def get_problem(name: str, /, *, uncertain: Any = None, **settings: Any) -> Problem:
    """A problem by name.

    Args:
        name: A bundled problem, `simopt:NAME`, `bbob:NUMBER`, `file.py:name`, or `job.yaml:label`
            for one of a job's problems.
        uncertain: Settings that are not known, in any form that `Problem` takes.
        **settings: The problem's own settings, as under `with` in a job file.

    Example:
        >>> get_problem("inventory", case=2).space.dimension
        2
    """
    if is_job_reference(name):
        given = settings if uncertain is None else {"uncertain": uncertain}
        return problem_of_job(name, given)[1].instance
    entry = ProblemEntry(use=name, settings=settings, uncertain=uncertain)
    problem, *others = make_problems([entry], UserCode())
    if others:
        raise RaysoptError(
            f"{name} stands for {1 + len(others)} problems: name one, such as {problem.use}."
        )
    return problem.instance


def is_job_reference(name: str) -> bool:
    return bool(_JOB_REFERENCE.fullmatch(name))


def problem_of_job(reference: str, settings: Mapping[str, Any]) -> tuple[Job, Resolved[Problem]]:
    """The label can be left out if the job has only one problem."""
    file, label = _JOB_REFERENCE.findall(reference)[0]
    if settings:
        raise RaysoptError(f"The settings of a problem in {file} belong in that file.")
    job = read_job(file)
    with job.checking():
        problems = {
            resolved.label: resolved for resolved in make_problems(job.study.problems, UserCode())
        }
    if not label and len(problems) == 1:
        [label] = problems
    if label not in problems:
        raise unknown(f"problem in {file}:", label, problems)
    return job, problems[label]
