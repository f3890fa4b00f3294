"""A selection's run: a pilot that finds likely winners, the race, and a fresh look at the pick."""

from collections.abc import Generator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import Requests, Run
from raysopt.kinds.select.pilot import pilot, standing
from raysopt.kinds.select.race import Race
from raysopt.procedures.observed_points import ObservedPoints, status_of, streams_of, totals
from raysopt.procedures.point import Point
from raysopt.procedures.record import Common, Row, RunFailed, RunLog
from raysopt.procedures.scoring import Scorer
from raysopt.store.rows import unkeyed_table
from raysopt.store.schema import conform, list_column, with_column

#: With more candidates than this, a pilot of a few observations each pays for itself.
_PILOT_FROM, _PILOT_EACH = 200, 4
#: A small budget may shorten the first stage to this.
_LEAST_FIRST_STAGE = 10
#: The pilot and the fresh estimate have replications of their own, from so many blocks on.
_PILOT_START, _FRESH_START = 2**40, 2**41
#: Beyond the best so many, a candidate's row has only its mean.
_MOST_DETAILED = 5000
_CHECKED_FOR_DEPENDENCE = 20
NOT_A_MEAN = (
    "A selection's guarantee is for means, and the objective is {}. Evaluate the points instead, "
    "and compare their intervals."
)


@dataclass(frozen=True)
class Selection:
    common: Common
    points: np.ndarray
    #: For each point as the job lists it, its row in `points`.
    mentions: np.ndarray
    labels: list[str | None]
    delta: float
    alpha: float
    first_stage: int
    crn: bool
    #: The least number of observations in a round.
    parallelism: int
    budget: int | None
    #: The part of it that tells how sure the pick is, given the uncertain inputs.
    nested_replications: int = 0

    def __call__(self, run: Run) -> Requests:
        progress = _Progress(self, run)
        row = yield from status_of(progress.perform())
        found, points = progress.rows()
        labels = pa.array(self.labels, pa.string()).take(points["point"])
        points = with_column(points, "label", labels)
        return progress.log.record(row | found, point_table=points)


class _Progress:
    """What a selection has observed so far, from which its rows can be made at any time."""

    def __init__(self, selection: Selection, run: Run) -> None:
        self._selection, self._problem = selection, run.problem
        self.log = RunLog(run, selection.common)
        streams, block = streams_of(selection.points, selection.crn), run.problem.block
        new = partial(
            ObservedPoints, run.problem, self.log, selection.points, streams, selection.common.seed
        )
        self._piloted, self._raced = new(first=_PILOT_START * block), new()
        self._fresh = new(first=_FRESH_START * block)
        #: The candidates, best first by the pilot.
        self._order = np.arange(len(selection.points))
        self._race: Race | None = None
        self._scorer = Scorer(run.problem, selection.common.seed, 0, self.log)
        self._findings: Row = {}

    def perform(self) -> Generator[Request, Outcome, None]:
        selection, block, k = self._selection, self._problem.block, len(self._order)
        first_stage = -(-selection.first_stage // block) * block
        budget = (selection.budget or 2**62) - selection.nested_replications
        kept_back = (
            0 if self._problem.deterministic else min(first_stage, (budget - k * block) // 10)
        )
        left = budget - kept_back
        n = min(first_stage, max(left // (2 * k), _LEAST_FIRST_STAGE))
        n = -(-n // block) * block
        if k * n > left:  # no guarantee is in reach, so all goes to a good guess
            yield from pilot(self._piloted, self._order, left)
        else:
            shares = np.full(k, 1 / max(k - 1, 1))  # the true best needs none
            allowance = min(_PILOT_EACH * k * block, (left - k * n) // 2)
            if k > _PILOT_FROM and allowance >= 2 * k * block and not self._problem.deterministic:
                yield from pilot(self._piloted, self._order, allowance)
                places = np.arange(1.0, k + 1)
                shares[self._order] = (1 / k + 1 / (places * (places + 1))) / 2
            settings = (selection.delta, selection.alpha, n, selection.parallelism)
            self._race = Race(self._raced, shares, *settings, left - self._piloted.cost)
            yield from self._race.perform()
        if self._seen.point(self._pick).lost:
            raise RunFailed(f"Every candidate mostly failed. {self.log.last_failure}")
        if not self._seen.point(self._pick).statistic.is_mean:
            raise RunFailed(NOT_A_MEAN.format(self._problem.objective))
        if not self._problem.deterministic:
            wanted = max(first_stage, min(self._cost // 50, int(self._seen.counts[self._pick])))
            n = min(wanted, budget - self._cost) // block * block
            yield from self._fresh.extend(np.array([self._pick]), n if n > 1 else 0)
        if nested := selection.nested_replications:
            n = int(self._fresh.counts[self._pick] or self._seen.counts[self._pick])
            x = selection.points[self._pick]
            self._findings = yield from self._scorer.nested(x, n, nested)

    @property
    def _cost(self) -> int:
        return self._piloted.cost + self._raced.cost + self._fresh.cost + self._scorer.observations

    @property
    def _seen(self) -> ObservedPoints:
        return self._raced if self._raced.cost else self._piloted

    @property
    def _pick(self) -> int:
        return self._race.leader if self._race and self._raced.cost else int(self._order[0])

    def rows(self) -> tuple[Row, pa.Table]:
        """The run's columns in `runs`, and its rows in `points`."""
        seen, pick, everyone = self._seen, self._pick, np.arange(len(self._order))
        costs = standing(seen, everyone)[0]
        is_open = self._race.is_open if self._race else np.isfinite(costs) | (seen.counts == 0)
        statuses = np.where(is_open, "survivor", "eliminated")
        statuses[pick] = "best"
        by_interest = np.lexsort((costs, -seen.counts, ~is_open, everyone != pick))
        detailed, others = by_interest[:_MOST_DETAILED].tolist(), by_interest[_MOST_DETAILED:]
        best = seen.point(pick)
        rows = [self._row(i, best) | {"status": statuses[i]} for i in detailed]
        for i in detailed[:_CHECKED_FOR_DEPENDENCE]:
            seen.point(i).warn_if_dependent()
        means = np.where(np.isfinite(costs), self._problem.sign * costs, np.nan)[others]
        table = unkeyed_table(rows, "points")
        short = {
            "point": others,
            "x": list_column(seen.points[others]),
            "n": seen.counts[others],
            "mean": pa.array(means, from_pandas=True),
            "failures": np.zeros_like(others),
            "status": statuses[others],
        }
        table = pa.concat_tables([table, conform(pa.table(short), table.schema)])
        found = totals(self.log, self._cost, rows[0], self._problem)
        return found | self._findings | {"margin": self._margin(best)}, table.sort_by("point")

    def _row(self, i: int, best: Point) -> Row:
        """The pick was chosen for its mean, so only fresh observations can give it an interval."""
        point = self._seen.point(i)
        row = point.row(best) | {"point": i}
        if self._fresh.counts[i]:
            fresh = self._fresh.point(i)
            row |= fresh.row(fresh)
        elif i == self._pick and not self._problem.deterministic:
            row |= dict.fromkeys(["std_error", "ci_low", "ci_high"], np.nan)
        judged = self._race.judged.get(i, point) if self._race else point
        return row | {"verdict": judged.verdict, "constraints": judged.constraints or None}

    def _margin(self, best: Point) -> float:
        """Copies of one observation, as from a simulator that seeds itself, guarantee nothing."""
        problem = self._problem
        if self._race is None or self.log.failures["score"]:
            return np.inf
        is_certain = problem.deterministic or problem.declared(problem.objective).deterministic
        varies = self._race.has_varied or any(
            np.ptp(v) > 0 for v in best.replications.columns.values()
        )
        return self._race.margin if is_certain or varies else np.inf
