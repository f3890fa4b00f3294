"""Makes an evaluation's replications, and hands them on to be stored as they come."""

from collections.abc import Callable, Generator, Sequence
from time import monotonic

import numpy as np

from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import Run
from raysopt.errors import RaysoptError
from raysopt.kinds.evaluate.kept import Kept, without_series
from raysopt.model.streams import stream_key
from raysopt.procedures.observed_points import streams_of
from raysopt.procedures.point import Point
from raysopt.procedures.record import Common, Row, RunFailed, RunLog, RunRows
from raysopt.procedures.scoring import first_state
from raysopt.stats.terms import Term
from raysopt.store.parts import part_size
from raysopt.system import memory_bytes

#: Points take turns in this many slices, so that a stop leaves them evenly observed.
_TURNS = 8
#: The results so far are summarised this often, unless that would take over 5% of the time.
SUMMARY_SECONDS = 2.0
#: The most values that an evaluation's series may have in all.
MAX_SERIES_VALUES = 10**11
#: What a replication, and each of its numbers, takes of memory while they are summarised.
_REPLICATION_BYTES, _NUMBER_BYTES = 40, 24

#: Gives the run's row and the points' rows.
Summary = Callable[["Replicating", list[Point]], tuple[Row, list[Row]]]


class Replicating:
    """Replication j of a point is always the same one."""

    def __init__(
        self,
        run: Run,
        common: Common,
        points: np.ndarray,
        crn: bool,
        terms: Sequence[Term],
        summary: Summary,
    ) -> None:
        self._run, self._seed, self._points = run, common.seed, points
        self._terms, self._summary = terms, summary
        self._streams = streams_of(points, crn)
        self._log = RunLog(run, common, 0)
        # New points come rounded, and stored ones must keep the x that their observations have.
        self._log.as_stored = lambda points: points
        self.kept = Kept(run.problem, points, self._streams)
        #: What a simulator with state has charged beyond one for each observation.
        self._surcharge = 0
        #: The observations that were made, their series' values, and the rows that were handed on.
        self._made = self._series_values = self._handed_on = 0
        self._may_hand_on = self._has_summary = False
        self._summary_due = monotonic() + SUMMARY_SECONDS

    @property
    def cost(self) -> int:
        return int(self.kept.counts.sum()) + self._surcharge

    def in_blocks(self, sizes: np.ndarray) -> np.ndarray:
        return sizes + -sizes % self._run.problem.block

    def extend(
        self, start: np.ndarray, stop: np.ndarray, stoppable: bool = True
    ) -> Generator[Request, Outcome, None]:
        """Make each point's replications from `start` to `stop`, less those that it has.

        Their order does not depend on which it has, so a resumed job stores the same files.
        """
        problem, block = self._run.problem, self._run.problem.block
        turns = 1 if problem.state is not None else _TURNS
        blocks = (self.in_blocks(stop) - start) // block
        edges = start + block * (np.arange(turns + 1)[:, None] * blocks // turns)
        edges = np.maximum(edges, self.kept.counts)
        turn, owners = np.nonzero(np.diff(edges, axis=0))
        counts = edges[turn + 1, owners] - edges[turn, owners]
        request = Request(
            "score",
            stream_key(self._seed, problem.name, 0, "score"),
            self._points[owners],
            self._streams[owners],
            edges[turn, owners],
            counts,
            int(counts.sum()),
            stoppable,
            state=first_state(problem, self._seed, 0, 1),
            fork=True,
            needs_objective=False,
            in_parts=True,
        )
        self._may_hand_on = stoppable
        self._check_size(request.size, 0)
        ends, taken = counts.cumsum(), 0
        while taken < request.size:
            part = yield request
            size = len(part.values)
            places = ends.searchsorted(np.arange(taken, taken + size), "right")
            self._take(request.cut(taken, taken + size), owners[places], part)
            taken = taken + size if request.state is None else request.size
            self._check_size(request.size - taken, len(part.outputs))
            if monotonic() > self._summary_due or self._log.size >= part_size() / 2:
                self.hand_on(with_summary=monotonic() > self._summary_due)

    def _take(self, piece: Request, owners: np.ndarray, part: Outcome) -> None:
        """What is wrong with a part is raised only once it is both kept and logged."""
        self._made += len(part.values)
        self._series_values += part.series_values
        self._surcharge += (part.cost or len(part.values)) - len(part.values)
        fault, problem = None, self._run.problem
        try:
            numbers = without_series(part, problem, self._terms)
        except RaysoptError as error:
            fault, numbers = error, without_series(part, problem, ())
        try:
            self.kept.add(owners, numbers)
        except RaysoptError as error:
            fault = error
        self._log.see(piece, part)
        if fault:
            raise RunFailed(str(fault))

    def _check_size(self, to_come: int, outputs: int) -> None:
        """Refuse a job that is too large as soon as its first replications show that."""
        total = self.cost - self._surcharge + to_come
        needed = total * (_REPLICATION_BYTES + _NUMBER_BYTES * (1 + outputs))
        if to_come and needed > memory_bytes():
            raise RunFailed(
                f"Summarising {total:,} replications would take {needed / 1e9:,.0f} GB of memory, "
                f"and this machine has {memory_bytes() / 1e9:,.0f}. Ask for fewer `replications`, "
                "or return numbers that belong together as a series, which stays on disk."
            )
        values = self._series_values * (1 + to_come / max(self._made, 1))
        if to_come and values > MAX_SERIES_VALUES:
            raise RunFailed(
                f"The series would have about {values:.1e} values in all, and an evaluation may "
                f"have {MAX_SERIES_VALUES:.0e}. Ask for fewer `replications`, or shorter series."
            )

    def hand_on(self, with_summary: bool) -> None:
        """Give the new observations to be stored, so that they need not be held."""
        if not (self._may_hand_on and self._made):
            return
        if with_summary or not self._has_summary:
            began = monotonic()
            totals, rows = self._summary(self, self.kept.points(self.kept.counts))
            self._run.partial.append(self.record(totals | {"status": "stopped"}, rows))
            self._summary_due = monotonic() + max(SUMMARY_SECONDS, 20 * (monotonic() - began))
            self._has_summary = True
        else:
            self._run.partial.append(self.record({}, []))

    def record(self, run: Row, points: list[Row]) -> RunRows:
        record = self._log.record(run, points=points, offset=self._handed_on)
        self._handed_on += len(record.observations or ())
        return record
