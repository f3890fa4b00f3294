"""An evaluation's keys, its work, and what it adds to stored points."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc
from pydantic import Field

from raysopt.analysis.described import of_pair
from raysopt.analysis.results import Results
from raysopt.errors import RaysoptError, within
from raysopt.kinds.evaluate.procedure import Evaluation
from raysopt.model.problem import Problem
from raysopt.model.settings import Count
from raysopt.runner.kind import Pair, Plan, Planning, Todo, Work
from raysopt.runner.lists import FIRST_STAGE, ListedPoints, refuse_budgets
from raysopt.runner.remarks import on_points
from raysopt.runner.stored_runs import StoredRuns
from raysopt.spec.entries import Resolved
from raysopt.store.schema import LOG, conform, matrix_from

_MAX_EVALUATED = 10**10


class EvaluateJob(ListedPoints):
    """Observes given points."""

    kind: str = "evaluate"
    replications: Count | None = None
    """Observations of each point; with half_width, the first ones (20)."""
    half_width: float | None = Field(None, gt=0)
    """Observe each point until its 95% interval is this narrow on either side."""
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
        points, mentions = self.points_of(problem)
        n = 1 if deterministic else self.replications or FIRST_STAGE
        if n * len(points) > _MAX_EVALUATED:
            with within("replications"):
                raise RaysoptError(
                    f"An evaluation keeps its values in memory, and so makes at most "
                    f"{_MAX_EVALUATED:,} observations. Ask for fewer `replications`."
                )
        record = self.record or "all"
        procedure = Evaluation(
            planning.common(problem, record),
            points,
            np.full(len(points), n),
            self.crn,
            np.full(len(points), self.half_width or np.inf),
            self.max_replications,
            np.zeros(len(points), np.int64),
            mentions,
        )
        description = {"replications": n, "half_width": self.half_width, "crn": self.crn}
        fingerprint = {"crn": self.crn, "record": record}
        yield Work(self, problem, self.kind, procedure, n * len(points), description, fingerprint)

    def todo(self, pair: Pair, stored: StoredRuns) -> Iterator[Todo]:
        if len(stored.runs_of(pair.labels)):
            return _more_points(pair, stored)
        return super().todo(pair, stored)

    def remarks(self, plan: Plan, results: Results) -> Iterator[str]:
        if self.half_width and (results._outcomes["status"] != "stopped").all():
            points = results.points
            is_wide = points.ci_high - points["mean"] > self.half_width
            if wide := ((points.n >= self.max_replications) & is_wide).sum():
                yield f"{wide} points did not reach their half_width: raise max_replications."
        yield from on_points(plan, results)


def _more_points(pair: Pair, held: StoredRuns) -> Iterator[Todo]:
    """The stored points keep their rows and their observations; new ones follow."""
    asked, done = pair.procedure, held.runs_of(pair.labels)["done"].any()
    assert isinstance(asked, Evaluation)
    rows = of_pair(held.table("points"), pair.labels)
    points, counts = matrix_from(rows["x"]), rows["n"].to_numpy()
    failures = rows["failures"].to_numpy()
    if done and failures.any() and not pair.skip:
        raise RaysoptError(
            f"{held.reader.folder.location} holds failed observations that were skipped. "
            "Set on_error to 'skip' to add to it, or use another folder."
        )
    counts = counts + (failures if pair.skip and pair.problem.failure_value is None else 0)
    counts -= counts % pair.problem.block
    places = {point.tobytes(): i for i, point in enumerate(points)}
    at = np.array([places.setdefault(point.tobytes(), len(places)) for point in asked.points])
    stored = np.concatenate([counts, np.zeros(len(places) - len(counts), np.int64)])
    replications, half_widths = stored.copy(), np.full(len(places), np.inf)
    replications[at], half_widths[at] = (
        np.maximum(stored[at], asked.replications),
        asked.half_widths,
    )
    widths = np.nan_to_num(pc.subtract(rows["ci_high"], rows["mean"]).to_numpy(), nan=np.inf)
    wide = (widths > half_widths[: len(widths)]) & (counts < asked.max_replications)
    if done and (replications == stored).all() and not wide.any():
        return
    union = replace(
        asked,
        points=np.concatenate([points, asked.points[at >= len(points)]]),
        replications=replications,
        half_widths=half_widths,
        stored=stored * (pair.problem.state is None),  # a run with state starts again
    )
    log = conform(of_pair(held.table("observations"), pair.labels), LOG)
    yield replace(pair.todo(held, union, [0], int(replications.sum())), stored=log)
