"""Observes given points, a fixed number of times or until their intervals are narrow enough."""

from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import OutOfTime, Requests, Run
from raysopt.errors import warn
from raysopt.kinds.evaluate.precision import Target, excess, sample_sizes
from raysopt.kinds.evaluate.replicating import Replicating
from raysopt.procedures.point import Point, gap
from raysopt.procedures.record import Common, Row, RunFailed
from raysopt.store.estimates import named_columns

_CHECKED_FOR_DEPENDENCE = 20
#: The columns of `points` that a simulator without an objective fills.
_WITHOUT_OBJECTIVE = ("x", "n", "failures", "verdict", "constraints", "outputs")


@dataclass(frozen=True)
class Evaluation:
    common: Common
    points: np.ndarray
    #: Each point's name, if it has one.
    labels: list[str | None]
    #: Each point's replications; with `targets`, its first ones.
    replications: np.ndarray
    crn: bool
    targets: tuple[Target, ...]
    max_replications: int
    #: For each point as the job lists it, its row in `points`. Only these have the targets.
    mentions: np.ndarray
    #: The replications that the folder has, and that must be made again to go on from them.
    remade: np.ndarray | None = None
    #: Or else, its observations without their series, each with its point. They stay stored.
    stored: tuple[np.ndarray, Outcome] | None = None

    def __call__(self, run: Run) -> Requests:
        terms = [term for t in self.targets if t.statistic for term in t.statistic.terms]
        work = Replicating(run, self.common, self.points, self.crn, terms, self._summary)
        none = np.zeros(len(self.points), np.int64)
        row: Row = {"status": "done"}
        try:
            if self.stored is not None:
                work.kept.add(*self.stored)
            if self.remade is not None:  # first, so that no stop or failure can lose them
                yield from work.extend(none, self.remade, stoppable=False)
            yield from work.extend(none, self.replications)
            if self.targets:
                yield from self._reach_targets(work)
        except OutOfTime:
            row["status"] = "stopped"
        except RunFailed as failure:
            row |= {"status": "failed", "error": str(failure)}
        except GeneratorExit:
            work.hand_on(with_summary=True)
            raise
        points = work.kept.points(work.kept.counts)
        if row["status"] == "done" and work.kept.contradiction:
            row |= {"status": "failed", "error": work.kept.contradiction}
        for point in points[:_CHECKED_FOR_DEPENDENCE]:
            point.warn_if_dependent()
        if row["status"] == "done" and self.targets:
            self._warn_if_wide(points)
        totals, rows = self._summary(work, points)
        return work.record(totals | row, rows)

    def _reach_targets(self, work: Replicating) -> Generator[Request, Outcome, None]:
        """The looks depend only on the replications so far, so a resumed job takes the same."""
        kept, sizes = work.kept, work.in_blocks(self.replications)
        looks = {
            i: sample_sizes(self.targets, sizes[i], kept.counts[i], self.max_replications)
            for i in np.unique(self.mentions).tolist()
        }
        for look in looks.values():
            next(look)
        while looks:
            points, before = kept.points(np.minimum(sizes, kept.counts)), sizes.copy()
            self._check_targets(work, points)
            for i in list(looks):
                with suppress(StopIteration):
                    sizes[i] = looks[i].send(points[i])
                if sizes[i] == before[i] or len(points[i].values) < before[i]:
                    del looks[i]
            sizes = work.in_blocks(sizes)
            yield from work.extend(before, sizes)

    def _check_targets(self, work: Replicating, points: list[Point]) -> None:
        if work.kept.has_objective is None:
            return
        outputs = points[0].replications.columns if work.kept.has_objective else points[0].outputs
        for target in self.targets:
            if target.statistic is None and not work.kept.has_objective:
                cause = "the objective, and the simulator has none"
            elif target.statistic and (lacking := target.statistic.lacking(outputs)):
                cause = f"{lacking[0]}, which the simulator does not return"
            else:
                continue
            raise RunFailed(
                f'half_width is about {cause}. Name its outputs, as in {{"wait": "5%"}}. Its '
                f"numbers are: {', '.join(outputs)[:500] or 'none'}."
            )

    def _warn_if_wide(self, points: list[Point]) -> None:
        asked = [points[i] for i in np.unique(self.mentions)]
        ended = [point for point in asked if len(point.values) >= self.max_replications]
        if wide := sum(excess(self.targets, point) > 1 for point in ended):
            remedy = "raise max_replications"
            if any(target.is_relative for target in self.targets):
                remedy += ", or give a number in place of a share if the mean may be 0"
            warn(f"{wide} points did not reach their half_width: {remedy}.")

    def _summary(self, work: Replicating, points: list[Point]) -> tuple[Row, list[Row]]:
        """The run's row, and a row for each point. The best point stands for the run."""
        best = min(points, key=Point.rank)
        totals: Row = {
            "observations": work.cost,
            "failures": sum(int(np.isnan(point.observed).sum()) for point in points),
        }
        rows = [self._row(point, best) for point in points]
        if work.kept.has_objective is False:
            rows = [{k: v for k, v in row.items() if _is_kept(k)} for row in rows]
        else:
            found, problem = best.objective, best.problem
            totals |= {"x": best.x, "objective": found.mean, "objective_se": found.std_error}
            totals |= {"gap": gap(problem, found.mean, problem.optimum), "verdict": best.verdict}
        named = zip(rows, self.labels, strict=True)
        return totals, [row | {"point": i, "label": label} for i, (row, label) in enumerate(named)]

    def _row(self, point: Point, best: Point) -> Row:
        """A target such as a quantile gets columns as an output does."""
        row = point.row(best)
        found = {
            target.statistic.text: target.estimate(point)
            for target in self.targets
            if target.statistic and target.statistic.text not in point.replications.columns
        }
        return row | {k: row[k] | v for k, v in named_columns("outputs", found).items()}


def _is_kept(column: str) -> bool:
    return column in _WITHOUT_OBJECTIVE or column.startswith("outputs_")
