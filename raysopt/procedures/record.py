"""What a run leaves behind."""

import platform
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from raysopt.engine.log import Log
from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import Run
from raysopt.errors import RaysoptError
from raysopt.procedures.evidence import Evidence
from raysopt.procedures.kept_files import KeptFiles
from raysopt.procedures.repeats import ObservationKeeper
from raysopt.procedures.shape_check import ShapeCheck, check_limit_names
from raysopt.store.layout import FAILURES

Row = dict[str, Any]

_FAILURES_WITH_FILES = 20


@dataclass
class RunRows:
    """A run's rows in each table, without their keys."""

    run: dict[str, Any]
    trace: list[dict[str, Any]] = field(default_factory=list)
    points: list[dict[str, Any]] = field(default_factory=list)
    #: In place of `points`, for very many of them.
    point_table: pa.Table | None = None
    observations: pa.Table | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    #: A few observations, by which a later job can tell whether the model has changed.
    samples: list[Any] = field(default_factory=list)
    #: The simulator's own exception, if the run failed in the driver's process.
    cause: BaseException | None = None
    #: Whether this replaces only the scoring of a stored run.
    rescored: bool = False
    #: For a run that hands its observations on as they come: how many came before these.
    offset: int | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"cause": None}


class RunFailed(Exception):
    """Ends a run with the status "failed". The other runs go on."""


@dataclass(frozen=True)
class Common:
    """What every procedure needs to know."""

    seed: int
    record_all: bool
    #: Python that gives the problem, for the line that repeats a failed observation.
    problem_code: str


class RunLog:
    """Sees each of a run's outcomes: keeps what is to be stored, and raises for failures."""

    def __init__(self, run: Run, common: Common, address: int | None = None) -> None:
        self._run, self._common = run, common
        self._address = run.index if address is None else address
        self._log = Log()
        self._files: dict[str, bytes] = {}
        self._with_files = 0
        self.kept = KeptFiles(run.problem)
        #: Gives points as they are to be stored.
        self.as_stored = run.problem.as_simulated
        self.failures = {"search": 0, "score": 0}
        self.failures_by_kind: Counter[str] = Counter()
        self.last_failure = ""
        self._keeper = ObservationKeeper()
        self._has_unchecked_limits = bool(run.problem.limits or run.problem.further_objectives)
        self._shapes = ShapeCheck()
        self.evidence = Evidence(run.problem)
        self._cause: BaseException | None = None

    def see(self, request: Request, outcome: Outcome) -> None:
        self._keeper.see(request, outcome)
        if (points := self.as_stored(request.points)) is not request.points:
            request = replace(request, points=points)
        if outcome.files:
            self.kept.see(request, outcome)
        if self._common.record_all:
            self._log.add(request, outcome)
        if outcome.failures:
            self._see_failures(request, outcome)
        self._check(request, outcome)

    @property
    def size(self) -> int:
        return self._log.size

    def keep(self, request: Request, outcome: Outcome) -> None:
        """Store observations that this run did not make."""
        self._log.add(request, outcome)

    def _check(self, request: Request, outcome: Outcome) -> None:
        try:
            self._shapes.see(outcome)
            if self._has_unchecked_limits and len(outcome.failures) < len(outcome.values):
                self._has_unchecked_limits = False
                check_limit_names(self._run.problem, outcome)
            self.evidence.see(request, outcome)
        except RaysoptError as error:
            raise RunFailed(str(error)) from None

    def _see_failures(self, request: Request, outcome: Outcome) -> None:
        if not self._common.record_all:
            self._log.add_failures(request, outcome)
        self.failures[request.purpose] += len(outcome.failures)
        self.failures_by_kind.update(failure.kind for failure in outcome.failures.values())
        for i in sorted(outcome.failures)[:: self._run.problem.block]:
            failure = outcome.failures[i]
            if failure.files and self._with_files < _FAILURES_WITH_FILES:
                one = request.cut(i, i + 1)
                call = f"{self._with_files}-{one.purpose}-{one.streams[0]}-{one.first[0]}"
                for name, data in failure.files.items():
                    self._files[f"{FAILURES}/{call}/{name}"] = data
                self._with_files += 1
        first = min(outcome.failures)
        self.last_failure = self._describe(
            request.cut(first, first + 1), outcome.failures[first].message
        )
        if not self._run.skip:
            self._cause = outcome.failures[first].exception
            raise RunFailed(
                f"{self.last_failure}\n\nTo record failures and go on, set on_error to 'skip'."
            )

    def _describe(self, one: Request, message: str) -> str:
        problem = self._run.problem
        point = problem.space.plain(one.points[0])
        repeat = (
            f"ro.observe({self._common.problem_code}, {point!r}, seed={self._common.seed}, "
            f"run={self._address}, purpose={one.purpose!r}, stream={one.streams[0]}, "
            f"replication={one.first[0]})"
        )
        if problem.state is not None:
            repeat = "(it depends on the run's state, so run the job again with workers=0)"
        return (
            f"The simulator failed at {point!r}:\n\n{message}\n\n"
            f"To repeat this observation in your own process:\n    {repeat}"
        )

    def record(self, run: dict[str, Any], **tables: Any) -> RunRows:
        observations = self._log.drain() if self._log else None
        row = {"platform": this_platform()} | run
        for placed in (row, *tables.get("trace", ()), *tables.get("points", ())):
            if placed.get("x") is not None:
                [placed["x"]] = self.as_stored(np.asarray(placed["x"])[None])
        return RunRows(
            row,
            observations=observations,
            files=self._files | self.kept.by_path(),
            samples=self._keeper.rows(),
            cause=self._cause,
            **tables,
        )


@cache
def this_platform() -> str:
    """What the bits of a result may depend on."""
    from importlib.metadata import version

    from llvmlite.binding import get_host_cpu_name

    return (
        f"{platform.system()} {platform.machine()} {get_host_cpu_name()}, "
        f"Python {platform.python_version()}, numpy {np.__version__}, numba {version('numba')}"
    )
