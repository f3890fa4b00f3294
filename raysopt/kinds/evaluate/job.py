"""An evaluation's keys and its work."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from raysopt.analysis.curves import series_names
from raysopt.analysis.results import Results
from raysopt.errors import RaysoptError, within
from raysopt.kinds.evaluate.precision import read_targets
from raysopt.kinds.evaluate.procedure import Evaluation
from raysopt.kinds.evaluate.stored import more_points
from raysopt.model.problem import Problem
from raysopt.model.settings import Count
from raysopt.runner.kind import Pair, Plan, Planning, Todo, Work
from raysopt.runner.lists import FIRST_STAGE, ListedPoints, refuse_budgets
from raysopt.runner.remarks import on_noise, on_points, rows_of
from raysopt.runner.stored_runs import StoredRuns
from raysopt.spec.entries import Resolved

_MAX_EVALUATED = 10**10


class EvaluateJob(ListedPoints):
    """Observes given points."""

    needs_objective: ClassVar[bool] = False

    kind: str = "evaluate"
    replications: Count | None = None
    """Observations of each point; with half_width, the first ones (20)."""
    half_width: float | str | dict[str, float | str] | None = None
    """Observe each point until its 95% interval is this narrow on either side. It is a number, a
    share such as "5%", or one of these for each of some outputs, as in {wait: 5%, cost: 10}."""
    max_replications: Count = 100_000
    """Where half_width gives up."""

    @property
    def is_open_ended(self) -> bool:
        return self.half_width is not None

    def work(self, planning: Planning, problem: Resolved[Problem]) -> Iterator[Work]:
        refuse_budgets(problem)
        deterministic = problem.instance.deterministic
        if self.replications is None and self.half_width is None and not deterministic:
            raise RaysoptError(
                "An evaluation needs `replications`, or a `half_width` to reach: add one."
            )
        points, mentions, labels = self.points_of(problem)
        n = 1 if deterministic else self.replications or FIRST_STAGE
        if n * len(points) > _MAX_EVALUATED:
            with within("replications"):
                raise RaysoptError(
                    f"An evaluation makes at most "
                    f"{_MAX_EVALUATED:,} observations. Ask for fewer `replications`."
                )
        record = self.record or "all"
        with within("half_width"):
            targets = read_targets(self.half_width, problem.instance.sign)
        procedure = Evaluation(
            planning.common(problem, record),
            points,
            labels,
            np.full(len(points), n),
            self.crn,
            () if deterministic else targets,
            self.max_replications,
            mentions,
        )
        description = {"replications": n, "half_width": self.half_width, "crn": self.crn}
        fingerprint = {"crn": self.crn, "record": record}
        yield Work(self, problem, self.kind, procedure, n * len(points), description, fingerprint)

    def todo(self, pair: Pair, stored: StoredRuns) -> Iterator[Todo]:
        if len(stored.runs_of(pair.labels)):
            return more_points(pair, stored)
        return super().todo(pair, stored)

    def remarks(self, plan: Plan, results: Results) -> Iterator[str]:
        yield from on_points(plan, results)
        yield from on_noise(plan, results, _no_output_varies)


def _no_output_varies(pair: Pair, results: Results) -> bool:
    """Whether a simulator without an objective gave the same in all of each point's calls."""
    rows = rows_of(pair, results, "points", ["mean", "outputs_se"])
    errors = {error for row in rows for _, error in row["outputs_se"] or ()}
    is_constant = errors == {0} and all(row["mean"] is None for row in rows)
    return is_constant and not series_names(results)
