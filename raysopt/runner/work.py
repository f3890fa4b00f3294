"""What every kind of job turns a problem into."""

from dataclasses import dataclass
from typing import Any

from raysopt.engine.run import Procedure
from raysopt.model.problem import Problem
from raysopt.procedures.record import Common
from raysopt.spec.entries import Resolved
from raysopt.spec.jobfile import Job


@dataclass(frozen=True)
class Work:
    problem: Resolved[Problem]
    label: str
    procedure: Procedure
    observations: int
    description: dict[str, Any]
    fingerprint: dict[str, Any]


def common_of(job: Job, problem: Resolved[Problem], record: str) -> Common:
    if file := job.file or job.borrows_from:
        code = f"ro.get_problem({f'{file}:{problem.label}'!r})"
    elif isinstance(problem.entry.use, str) and problem.entry.variables is None:
        arguments = [repr(problem.use), *(f"{k}={v!r}" for k, v in problem.settings.items())]
        code = f"ro.get_problem({', '.join(arguments)})"
    else:
        code = "problem"
    return Common(job.study.seed, record == "all", code)
