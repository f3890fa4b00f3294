"""Finds what a folder lacks of a job: runs to make, runs to score again, points to add."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.engine.run import Procedure, Series
from raysopt.errors import RaysoptError
from raysopt.kinds.evaluate.procedure import Evaluation
from raysopt.procedures.scoring import Rescore
from raysopt.procedures.search import SearchRun
from raysopt.runner.plan import Pair
from raysopt.store.description import Labels, pairs_of
from raysopt.store.keys import places_of
from raysopt.store.reader import Reader
from raysopt.store.schema import KEYS, LOG, conform, matrix_from

_RESCORED_TOGETHER = 50
#: What is kept in memory of a stored run. `post_replications` is -1 if its score is exact.
_RUN = np.dtype(
    [
        ("run", np.int64),
        ("done", bool),
        ("failed", bool),
        ("observations", np.int64),
        ("post_replications", np.int64),
    ]
)


@dataclass(frozen=True)
class Todo:
    pair: Pair
    series: Series
    #: The pair's stored runs, in order. A new run replaces the one with its number.
    stored_runs: np.ndarray
    #: Stored observations for its run to replay.
    stored: pa.Table | None = None

    def stored_run(self, run: int) -> np.void | None:
        numbers = self.stored_runs["run"]
        if not len(numbers) or run > numbers[-1]:
            return None
        found = self.stored_runs[numbers.searchsorted(run)]
        return found if found["run"] == run else None


class Holdings:
    """The runs that a folder holds."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        pairs = list(pairs_of(reader.description))
        runs, places = [np.empty(0, _RUN)], [np.empty(0, np.int64)]
        for rows in reader.pieces("runs", [*KEYS, "status", "observations", "post_replications"]):
            runs.append(_as_records(rows))
            places.append(places_of(rows, pairs))
        every, place = np.concatenate(runs), np.concatenate(places)
        order = np.lexsort([every["run"], place])
        ends = np.bincount(place, minlength=len(pairs)).cumsum()
        self._runs = dict(zip(pairs, np.split(every[order], ends), strict=False))

    def runs_of(self, labels: Labels) -> np.ndarray:
        return self._runs.get(labels, np.empty(0, _RUN))

    def has_results(self, labels: Labels) -> bool:
        return not self.runs_of(labels)["failed"].all()

    def lacking(self, pair: Pair) -> Sequence[int]:
        """The numbers of the pair's runs that are not done."""
        stored, wanted = self.runs_of(pair.labels), pair.numbers
        if not stored["done"].any():
            return wanted
        numbers = np.arange(wanted.start, wanted.stop)
        return np.setdiff1d(numbers, stored["run"][stored["done"]], assume_unique=True).tolist()

    def todo(self, pair: Pair) -> Iterator[Todo]:
        stored, procedure = self.runs_of(pair.labels), pair.procedure
        if isinstance(procedure, Evaluation) and len(stored):
            yield from self._more_points(pair, procedure, bool(stored["done"].any()))
            return
        yield self._todo(pair, procedure, self.lacking(pair), pair.observations)
        if isinstance(procedure, SearchRun) and procedure.post_replications:
            scored = np.isin(stored["post_replications"], [-1, procedure.post_replications])
            runs = stored["run"][stored["done"] & ~scored]
            yield from self._rescored(pair, procedure, runs.tolist())

    def _todo(
        self, pair: Pair, procedure: Procedure, runs: Sequence[int], observations: int
    ) -> Todo:
        series = Series(pair.problem, procedure, runs, observations, pair.skip)
        return Todo(pair, series, self.runs_of(pair.labels))

    def _rescored(self, pair: Pair, search: SearchRun, runs: list[int]) -> Iterator[Todo]:
        if not runs:
            return
        tables = [of_pair(table, pair).combine_chunks() for table in self._scored]
        for start in range(0, len(runs), _RESCORED_TOGETHER):
            some = runs[start : start + _RESCORED_TOGETHER]
            spans = [
                table["run"].to_numpy().searchsorted([some[0], some[-1] + 1]) for table in tables
            ]
            rows = [table.take(np.arange(*span)) for table, span in zip(tables, spans, strict=True)]
            procedure = Rescore(search.common, search.post_replications, *rows)
            yield self._todo(
                pair, procedure, some, search.post_replications * len(search.checkpoints)
            )

    def _more_points(self, pair: Pair, asked: Evaluation, done: bool) -> Iterator[Todo]:
        """The stored points keep their rows and their observations; new ones follow."""
        rows = of_pair(self._reader.read("points"), pair)
        points, counts = matrix_from(rows["x"]), rows["n"].to_numpy()
        failures = rows["failures"].to_numpy()
        if done and failures.any() and not pair.skip:
            raise RaysoptError(
                f"{self._reader.folder.location} holds failed observations that were skipped. "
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
        log = conform(of_pair(self._reader.read("observations"), pair), LOG)
        yield replace(self._todo(pair, union, [0], int(replications.sum())), stored=log)

    @cached_property
    def _scored(self) -> list[pa.Table]:
        return [self._reader.read(name) for name in ("runs", "trace")]


def _as_records(rows: pa.Table) -> np.ndarray:
    records = np.empty(len(rows), _RUN)
    records["run"] = rows["run"].to_numpy()
    for status in ("done", "failed"):
        records[status] = pc.equal(rows["status"], status).to_numpy()
    for name in ("observations", "post_replications"):
        records[name] = rows[name].fill_null(-1).to_numpy()
    return records


def of_pair(table: pa.Table, pair: Pair) -> pa.Table:
    problem, solver = pair.labels
    return table.filter((pc.field("problem") == problem) & (pc.field("solver") == solver))
