"""What the runner asks of a kind of job, and what the kind hands back."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from raysopt.analysis.results import Results
from raysopt.engine.run import Procedure, Series
from raysopt.identity.fingerprint import Reached
from raysopt.model.problem import Problem
from raysopt.model.solving.solver import Solver
from raysopt.procedures.record import Common, Row
from raysopt.procedures.search import SearchRun
from raysopt.runner.stored_runs import StoredRuns
from raysopt.spec.entries import Resolved, Skipped
from raysopt.spec.job import Study
from raysopt.spec.jobfile import Job
from raysopt.spec.user_code import UserCode
from raysopt.store.description import Labels, StoredPair, StoredProblem, labels_of, numbers_of

K = TypeVar("K", bound="Kind")


class Kind(Study):
    """A kind's keys, and what it makes of them. Only `work` has no default."""

    #: Whether it ends in one answer, so that a broken constraint is the job's own verdict.
    recommends: ClassVar[bool] = False
    #: Whether its simulator must give the objective.
    needs_objective: ClassVar[bool] = True
    #: The tables in which each of its finished runs has rows, so that damage shows.
    makes: ClassVar[tuple[str, ...]] = ("points",)
    #: Whether a row of `observations` gives its whole address, so that it can be made again.
    has_plain_addresses: ClassVar[bool] = False
    #: What skipped failures mean for its results.
    after_failures: ClassVar[str] = "means and intervals describe only those that worked"

    @property
    def is_open_ended(self) -> bool:
        """Whether its work's `observations` are the least that it makes, and not the most."""
        return False

    def posed(self, problem: Resolved[Problem]) -> Resolved[Problem]:
        """One of the job's problems, as this kind runs it and study.json describes it."""
        return problem

    def work(self, planning: "Planning", problem: Resolved[Problem]) -> Iterator["Work | Skipped"]:
        """What to do with one of the job's problems. Bad input is refused here."""
        raise NotImplementedError

    def further_work(
        self, planning: "Planning", problem: Resolved[Problem], answer: Row
    ) -> Iterator["Work"]:
        """What goes on from a problem's answer, which is the row in `runs` of its first pair."""
        yield from ()

    @property
    def goes_on(self) -> bool:
        """Whether it has `further_work`."""
        return False

    def todo(self, pair: "Pair", stored: StoredRuns) -> Iterator["Todo"]:
        """What a folder lacks of a pair."""
        yield pair.todo(
            stored, pair.procedure, stored.lacking(pair.labels, pair.numbers), pair.observations
        )

    def remarks(self, plan: "Plan", results: Results) -> Iterator[str]:
        """Warnings about the finished job."""
        yield from ()

    def own_summary(self, plan: "Plan", results: Results) -> pd.DataFrame:
        """What the command prints. The folder may hold more than this job asked for."""
        return results.summary()

    def how_to_go_on(self, plan: "Plan", stored: Mapping[Labels, StoredPair], location: str) -> str:
        """Advice to add when the folder's results conflict with the job."""
        return ""

    def as_kind(self, other: type[K], **keys: Any) -> K:
        """A job of another kind, with the keys that all jobs have taken from this one."""
        common = self.model_fields_set & Study.model_fields.keys()
        return other(**{key: getattr(self, key) for key in common} | keys)


@dataclass(frozen=True)
class Planning:
    """What a kind is told while its job is planned."""

    job: Job
    code: UserCode
    problems: list[Resolved[Problem]]
    #: The problems' entries in study.json, by label.
    described: dict[str, StoredProblem]
    #: The job's solvers, once a kind has made them. All problems share them.
    solvers: list[Resolved[Solver]] = field(default_factory=list)

    def common(self, problem: Resolved[Problem], record: str) -> Common:
        if file := self.job.file or self.job.borrows_from:
            code = f"ro.get_problem({f'{file}:{problem.label}'!r})"
        elif isinstance(problem.entry.use, str) and problem.entry.variables is None:
            arguments = [repr(problem.use), *(f"{k}={v!r}" for k, v in problem.settings.items())]
            code = f"ro.get_problem({', '.join(arguments)})"
        else:
            code = "problem"
        return Common(self.job.study.seed, record == "all", code)


@dataclass(frozen=True)
class Work:
    """A procedure to run on a problem. Its rows have `label` in the column `solver`."""

    kind: Kind
    problem: Resolved[Problem]
    label: str
    procedure: Procedure
    #: About how many observations one run makes, scoring included.
    observations: int
    #: What study.json says of it.
    description: dict[str, Any]
    #: All that decides its results besides the problem and the seed. It must have `record`.
    fingerprint: dict[str, Any]
    runs: range = range(1)
    #: Its first search, if it has a solver.
    search: SearchRun | None = None


@dataclass(frozen=True)
class Pair:
    """A problem and what is done to it, once its work has a place in the plan."""

    kind: Kind
    problem: Problem
    procedure: Procedure
    observations: int
    search: SearchRun | None
    skip: bool
    #: Its entry in study.json.
    description: StoredPair

    @property
    def labels(self) -> Labels:
        return labels_of(self.description)

    @property
    def numbers(self) -> range:
        return numbers_of(self.description)

    @property
    def runs(self) -> int:
        return len(self.numbers)

    @property
    def solver(self) -> Solver | None:
        return self.search.solver if self.search else None

    def todo(
        self, stored: StoredRuns, procedure: Procedure, runs: Sequence[int], observations: int
    ) -> "Todo":
        series = Series(self.problem, procedure, runs, observations, self.skip)
        return Todo(self, series, stored.runs_of(self.labels))


@dataclass(frozen=True)
class Todo:
    """Runs that a folder lacks."""

    pair: Pair
    series: Series
    #: The pair's stored runs, in order. A new run replaces the one with its number.
    stored_runs: np.ndarray
    #: Stored observations for its run to replay.
    stored: pa.Table | None = None
    #: Whether its observations add to those of the stored run, and do not replace them.
    adds: bool = False

    def stored_run(self, run: int) -> np.void | None:
        numbers = self.stored_runs["run"]
        if not len(numbers) or run > numbers[-1]:
            return None
        found = self.stored_runs[numbers.searchsorted(run)]
        return found if found["run"] == run else None


@dataclass(frozen=True)
class Plan:
    job: Job
    kind: Kind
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
    #: What each problem's code reaches, by label.
    reached: dict[str, Reached]

    @property
    def secrets(self) -> set[str]:
        """The passwords and keys of its problems, which nothing stored may hold."""
        return set().union(*(reached.secrets for reached in self.reached.values()))
