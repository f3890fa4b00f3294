"""An optimization's keys, its search, and the jobs that go on from its answer."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from raysopt.analysis.results import Results
from raysopt.errors import within
from raysopt.identity.fingerprint import as_json
from raysopt.kinds.optimize.procedure import Optimization
from raysopt.kinds.sensitivity.job import SensitivityJob
from raysopt.kinds.tradeoff.job import Limits, TradeoffJob
from raysopt.model.problem import Problem
from raysopt.model.settings import Count
from raysopt.model.solving.solver import Solver
from raysopt.procedures.record import Row
from raysopt.runner.judged_searches import JudgedSearches, final_share
from raysopt.runner.kind import Plan, Planning, Work
from raysopt.runner.remarks import on_constraints, on_points
from raysopt.runner.searches import TracedSearches, given, point_to_observe
from raysopt.runner.uncertainty import NestedReplications
from raysopt.spec.entries import Resolved, Skipped
from raysopt.spec.values import Location, Text
from raysopt.store.description import Labels, StoredPair
from raysopt.system import join_command


class OptimizeJob(NestedReplications, JudgedSearches, TracedSearches):
    """Finds one best point, and judges it by observations that the search never saw."""

    recommends: ClassVar[bool] = True

    kind: str = "optimize"
    warm_start: Location | None = None
    """The folder of an earlier optimization, whose result this one starts from."""
    baseline: Any = None
    """Today's point, with which the answer is compared. It may break the constraints."""
    asynchronous: bool = False
    """Whether the solver gets results as they finish, so that a slow call idles no worker. The
    answer then depends on that order, which is stored."""
    sensitivity: bool = False
    """Whether to go on and move each variable of the answer a step each way."""
    scenarios: dict[Text, Any] = {}
    """Other cases in which to observe the answer. By name: the problem's settings that change, or
    another problem."""
    replications: Count | None = None
    """Observations of each move and scenario."""
    tradeoff: Limits | None = None
    """Go on to a trade-off, as in {output: service, limits: [0.8, 0.9]}. It has a budget of its
    own, by default as large as the job's."""

    def work(self, planning: Planning, problem: Resolved[Problem]) -> Iterator[Work | Skipped]:
        works = list(super().work(planning, problem))
        # What goes on from the answer is checked now, before the search is paid for.
        self._sensitivity_at(None).scenarios_of(planning, problem)
        if first := next((work for work in works if isinstance(work, Work)), None):
            list(self._tradeoff(planning, problem, first.label))
        yield from works

    def search(
        self, planning: Planning, problem: Resolved[Problem], solver: Resolved[Solver]
    ) -> Work:
        budget, compared = self.budget_of(problem, solver), self.baseline is not None
        final = final_share(self.final_replications, problem.instance, budget, compared)
        nested = self.nested_share(problem.instance, budget, final)
        with within("baseline"):
            baseline = point_to_observe(problem.instance, self.baseline) if compared else None
        work = self.judged_search(
            planning,
            problem,
            solver,
            budget,
            final,
            self.checkpoints,
            self.warm_start,
            Optimization,
            nested=nested,
            baseline=baseline,
            rules=self.rules,
            asynchronous=self.asynchronous,
        )
        own = given(baseline=as_json(baseline), asynchronous=self.asynchronous or None)
        return replace(work, fingerprint=work.fingerprint | own)

    @property
    def goes_on(self) -> bool:
        return bool(self.sensitivity or self.scenarios or self.tradeoff)

    def further_work(
        self, planning: Planning, problem: Resolved[Problem], answer: Row
    ) -> Iterator[Work]:
        if self.sensitivity or self.scenarios:
            x = np.array(answer["x"])
            yield from self._sensitivity_at(x).work_at(planning, problem, x, self.sensitivity)
        yield from self._tradeoff(planning, problem, answer["solver"])

    def _sensitivity_at(self, x: np.ndarray | None) -> SensitivityJob:
        keys = {"scenarios": self.scenarios, "replications": self.replications}
        return self.as_kind(SensitivityJob, x=[] if x is None else x, **keys)

    def _tradeoff(
        self, planning: Planning, problem: Resolved[Problem], solver: str
    ) -> Iterator[Work]:
        if self.tradeoff is None:
            return
        shared = {"budget", "parallelism", "max_failure_rate", "history"}
        keys = {key: getattr(self, key) for key in shared} | given(**dict(self.tradeoff))
        with within("tradeoff"):
            for work in self.as_kind(TradeoffJob, **keys).work(planning, problem):
                if isinstance(work, Work) and work.label == solver:
                    yield replace(work, label=work.kind.kind)

    def remarks(self, plan: Plan, results: Results) -> Iterator[str]:
        yield from on_points(plan, results)
        yield from on_constraints(plan, results)

    def how_to_go_on(self, plan: Plan, stored: Mapping[Labels, StoredPair], location: str) -> str:
        """For an optimization that is asked again with a larger budget."""
        pair = plan.pairs[0]
        if pair.labels not in stored:
            return ""
        more = pair.description["budget"] - stored[pair.labels]["budget"]
        if more <= 0:
            return ""
        out = f"{location.rstrip('/')}-more"
        if plan.job.file:
            earlier = location if "://" in location else os.path.abspath(location)
            keys = ["--set", f"warm_start={earlier}", "--set", f"budget={more}", "--out", out]
            command = join_command(["raysopt", "run", str(plan.job.file), *keys])
            return f"\nTo go on from its result: {command}"
        options = join_command(["--warm-start", location, "--budget", str(more), "--out", out])
        return (
            f"\nTo go on from its result, give warm_start={location!r}, budget={more} and "
            f"out={out!r}, or on the command line {options}"
        )
