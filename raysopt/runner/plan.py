"""Checks a job, and expands it into pairs of a problem and a procedure, before any work starts."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from raysopt.engine.run import Procedure
from raysopt.errors import RaysoptError, unknown, within
from raysopt.identity.fingerprint import as_json, file_digests, problem_fingerprint, solver_source
from raysopt.identity.sources import digest
from raysopt.inputs.files import data_files
from raysopt.kinds.planning import Work, work_of
from raysopt.kinds.tradeoff.procedure import Tradeoff
from raysopt.model.problem import Problem
from raysopt.model.solving.solver import Solver
from raysopt.procedures.search import SearchRun
from raysopt.spec.entries import Resolved, Skipped, grid_size, make_problems
from raysopt.spec.entry import ProblemEntry
from raysopt.spec.job import Study
from raysopt.spec.jobfile import Job, read_job
from raysopt.spec.user_code import UserCode
from raysopt.store.description import Labels, StoredPair, StoredProblem, labels_of, numbers_of
from raysopt.store.schema import storable

_JOB_REFERENCE = re.compile(r"^(.+?\.ya?ml)(?::(.*))?$")
MAX_PAIRS = 10_000
MAX_RUNS = 2_000_000
MAX_RUN_NUMBER = 2_000_000_000
MAX_TRACE_ROWS = 100_000_000
#: With `record: all`, a run's observations are held in memory until it ends.
MAX_RECORDED = 20_000_000


@dataclass(frozen=True)
class Pair:
    """A problem and what is done to it, `runs` times."""

    problem: Problem
    procedure: Procedure
    runs: int
    #: About how many observations one run makes, scoring included.
    observations: int
    skip: bool
    #: Its entry in study.json.
    description: StoredPair
    #: Whether another pair of the job has its id. They may differ in what no fingerprint sees.
    has_twin: bool = False

    @property
    def labels(self) -> Labels:
        return labels_of(self.description)

    @property
    def numbers(self) -> range:
        return numbers_of(self.description)

    @property
    def solver(self) -> Solver | None:
        return _solver_of(self.procedure)

    def owner(self, run: int) -> str:
        """A run's name in the journal."""
        name = f"{self.description['id']}/{run}"
        return f"{name}/{digest(self.labels)}" if self.has_twin else name


@dataclass(frozen=True)
class Plan:
    job: Job
    #: The problems' entries in study.json, by label.
    problems: dict[str, StoredProblem]
    pairs: list[Pair]
    #: The data files that the job declares, relative to its folder.
    files: list[Path]
    #: A wildcard's pairs that cannot run.
    skipped: list[Skipped]
    #: The problems themselves, by label.
    instances: dict[str, Problem]
    #: The labels whose stored runs are to be set aside.
    redo: list[str]


def make_plan(job: Job, answers: Mapping[str, Any] | None = None) -> Plan:
    """With the `answers` of an optimization, by problem, it plans what follows from them too."""
    study, code = job.study, UserCode()
    with job.checking():
        _check_size(study)
        problems = make_problems(study.problems, code)
        contents: dict[Path, str] = {}
        described = {}
        for resolved in problems:
            with within("problems", resolved.index):
                if resolved.label in described:
                    raise RaysoptError(
                        f"Two problems are labelled {resolved.label!r}: give one a `label`."
                    )
            described[resolved.label] = _describe(resolved, study, contents)
        works = list(work_of(job, problems, code, answers, described))
        for work in works:
            if isinstance(work, Work) and work.problem.label not in described:  # a scenario
                described[work.problem.label] = _describe(work.problem, study, contents)
                problems.append(work.problem)
        skipped = [work for work in works if isinstance(work, Skipped)]
        pairs = [
            _pair(work, described[work.problem.label], study)
            for work in works
            if isinstance(work, Work)
        ]
        if not pairs:
            problem, solver, reason = skipped[0]
            raise RaysoptError(
                "No solver of this job can search any of its problems. "
                f"{solver} cannot search {problem}: {reason}."
            )
        _check_rows(pairs)
    ids = Counter(pair.description["id"] for pair in pairs)
    pairs = [replace(pair, has_twin=ids[pair.description["id"]] > 1) for pair in pairs]
    instances = {resolved.label: resolved.instance for resolved in problems}
    return Plan(job, described, pairs, list(contents), skipped, instances, list(study.redo))


def _check_size(study: Study) -> None:
    problems, solvers = (sum(map(grid_size, part)) for part in (study.problems, study.solvers))
    pairs = problems * max(solvers, 1)
    if pairs > MAX_PAIRS or pairs * study.runs > MAX_RUNS:
        with within(
            "runs" if pairs <= MAX_PAIRS else "problems" if problems > solvers else "solvers"
        ):
            raise RaysoptError(
                f"This job expands to {pairs:,} problem-solver pairs and {pairs * study.runs:,} "
                f"runs. The limits are {MAX_PAIRS:,} and {MAX_RUNS:,}: shrink it, or split it."
            )
    if study.first_run + study.runs > MAX_RUN_NUMBER:
        with within("first_run"):
            raise RaysoptError(f"Runs are numbered up to {MAX_RUN_NUMBER:,}: lower first_run.")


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
    resolved: Resolved[Problem], study: Study, contents: dict[Path, str]
) -> StoredProblem:
    problem = resolved.instance
    with within("files"):
        files = data_files(study.files)
    with within("problems", resolved.index, "files"):
        files += data_files([*resolved.entry.files, *problem.files])
    fingerprint, sources = problem_fingerprint(
        problem, resolved.settings, file_digests(files, contents)
    )
    return {
        "name": problem.name,
        "use": resolved.use,
        "settings": storable(as_json(resolved.settings)),
        "grid": as_json(resolved.grid),
        "sense": problem.sense,
        "optimum": as_json(problem.optimum),
        "space": as_json(problem.space.describe()),
        "fingerprint": fingerprint,
        "sources": sources,
    }


def _pair(work: Work, problem: StoredProblem, study: Study) -> Pair:
    fingerprint = {"kind": study.kind, "seed": study.seed} | work.fingerprint
    description = {
        "problem": work.problem.label,
        "solver": work.label,
        "runs": study.runs,
        **work.description,
        "record": fingerprint["record"],
        "fingerprint": fingerprint,
        "id": digest([problem["fingerprint"], fingerprint]),
    }
    if study.first_run:
        description["first_run"] = study.first_run
    solver = _solver_of(work.procedure)
    if solver and "source" in fingerprint:
        description["source"] = solver_source(solver)
    skip = study.on_error == "skip" or work.problem.instance.failure_value is not None
    return Pair(
        work.problem.instance,
        work.procedure,
        study.runs,
        work.observations,
        skip,
        cast(StoredPair, description),
    )


def _solver_of(procedure: Procedure) -> Solver | None:
    search = procedure.first_search if isinstance(procedure, Tradeoff) else procedure
    return search.solver if isinstance(search, SearchRun) else None


def get_problem(name: str, /, **settings: Any) -> Problem:
    """A problem by name.

    Args:
        name: A bundled problem, `simopt:NAME`, `bbob:NUMBER`, `file.py:name`, or `job.yaml:label`
            for one of a job's problems.
        **settings: The problem's own settings, as under `with` in a job file.

    Example:
        >>> get_problem("inventory", case=2).space.dimension
        2
    """
    if is_job_reference(name):
        return problem_of_job(name, settings)[1].instance
    problem, *others = make_problems([ProblemEntry(use=name, settings=settings)], UserCode())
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
