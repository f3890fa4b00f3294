"""A series output as a long table, and as a curve for each point."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import declared_outputs
from raysopt.analysis.design import evenly
from raysopt.analysis.observations import (
    about_points,
    has_state,
    known_beside,
    no_observations,
    pieces_by_point,
)
from raysopt.errors import RaysoptError, unknown
from raysopt.model.outputs import Output, after_end_of
from raysopt.model.reductions import AfterEnd
from raysopt.model.shapes import Series, slack
from raysopt.stats.intervals import estimates
from raysopt.store.frames import beside, natural_order
from raysopt.store.shaped import entries, names_in, series_from

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
#: Event times are put on a grid of this many times.
GRID = 201
#: The most values that are held at once. A larger job's files are read several times.
_HELD_VALUES = 2 * 10**7
_VALUES_AT_ONCE = 10**6
_MOST_LONG_ROWS = 10**8


def series_names(data: Dataset, column: str = "series") -> list[str]:
    """The outputs that are series in the stored replications, or else those that are "labels"."""
    names: set[str] = set()
    for _, rows in pieces_by_point(data, [column]):
        names |= names_in(rows[column])
    return sorted(names, key=natural_order)


def replications_of(data: Dataset, name: str) -> Iterator[tuple[int, int, Series]]:
    """The point's row in `points`, the replication and the series, for each that has it."""
    has_rows = has_series = False
    for places, rows in pieces_by_point(data, ["series"]):
        has_rows, replications = has_rows or len(rows) > 0, rows["replication"].to_numpy()
        for _, at, items in entries(rows["series"], {name}):
            has_series = True
            found = places[at].tolist(), replications[at].tolist(), series_from(items)
            yield from zip(*found, strict=True)
    if not has_series:
        raise unknown("series", name, series_names(data)) if has_rows else no_observations()


def long_table(data: Dataset, name: str) -> pd.DataFrame:
    found, size = [], 0
    for replication in replications_of(data, name):
        found.append(replication)
        if (size := size + len(replication[2].values)) > _MOST_LONG_ROWS:
            raise RaysoptError(
                f"{name} has over {_MOST_LONG_ROWS:,} values, which is too many for a DataFrame. "
                "Use `curves`, or query the folder's observations with DuckDB."
            )
    found.sort(key=lambda replication: replication[:2])
    points, replications, series = zip(*found, strict=True)
    lengths = [len(one.values) for one in series]
    own = {
        "replication": np.repeat(replications, lengths),
        "index": _shown([one.index for one in series]),
        "value": np.concatenate([one.values for one in series]),
    }
    return beside(about_points(data).take(np.repeat(points, lengths)), own)


@dataclass
class _Curve:
    """What a first reading has shown of one point's replications."""

    after_end: AfterEnd
    count: int = 0
    #: The latest start, the earliest end and the latest end. None before the first value.
    start: Any = None
    shortest: Any = None
    longest: Any = None
    has_empty: bool = False

    def see(self, series: Series) -> None:
        self.count += 1
        if not len(series.values):
            self.has_empty = True
        elif series.index_kind != "names":
            first, last = series.index[0], series.index[-1]
            if self.start is None:
                self.start, self.shortest, self.longest = first, last, last
            self.start, self.longest = max(self.start, first), max(self.longest, last)
            self.shortest = min(self.shortest, last)

    @property
    def end(self) -> Any:
        """None if the curve has no place at all."""
        if self.after_end is None:
            return None if self.has_empty else self.shortest
        return self.longest


@dataclass
class _Survey:
    """A first reading of a series: each point's extent, and all the places of the index."""

    curves: dict[int, _Curve] = field(default_factory=dict)
    places: np.ndarray = field(default_factory=lambda: np.empty(0))
    #: Whether the replications have times of their own, too many for a curve to have them all.
    has_events: bool = False
    least: float = 0.0
    greatest: float = 0.0
    _longest: int = 0

    def see(self, series: Series) -> None:
        index = series.index
        if not len(index):
            return
        finite = series.values[np.isfinite(series.values)]
        self.least, self.greatest = (
            finite.min(initial=self.least),
            finite.max(initial=self.greatest),
        )
        self._longest = max(self._longest, len(index))
        if not len(self.places):
            self.places = index.copy()
        elif index.dtype != self.places.dtype:
            raise RaysoptError("The series has different kinds of index, so it has no one curve.")
        elif not (self.has_events or np.array_equal(index, self.places[: len(index)])):
            self._add(index)

    def _add(self, index: np.ndarray) -> None:
        if index.dtype == object:
            self.places = pd.unique(np.concatenate([self.places, index]))
            return
        places = np.union1d(self.places, index)
        self.places = places[np.append(True, np.diff(places) > slack(places[1:]))]
        self.has_events = len(self.places) > max(2 * self._longest, GRID)

    def grid(self) -> np.ndarray:
        if self.places.dtype == object:
            return self.places
        ends = [curve.end for curve in self.curves.values() if curve.end is not None]
        if not (self.has_events and ends):
            return self.places
        start = min(curve.start for curve in self.curves.values() if curve.start is not None)
        grid = start + (max(ends) - start) * np.linspace(0, 1, GRID)
        return np.unique(np.round(grid)) if _is_whole(self.places) else np.unique(grid)


def curves(data: Dataset, name: str, at: Any = None, after_end: AfterEnd = None) -> pd.DataFrame:
    own = curve_rows(data, name, at, after_end)
    return beside(about_points(data).take(own.index), {k: own[k].to_numpy() for k in own})


def curve_rows(
    data: Dataset, name: str, at: Any = None, after_end: AfterEnd = None, most: int | None = None
) -> pd.DataFrame:
    """Indexed by the points' rows in `points`. A curve has at `most` so many places."""
    Output(after_end=after_end)  # type: ignore[arg-type]
    problems, labels = data.study["problems"], data._point_rows["problem"].to_pylist()
    declared = {label: after_end_of(name, declared_outputs(p)) for label, p in problems.items()}
    survey = _Survey()
    for point, _, series in replications_of(data, name):
        if point not in survey.curves:
            survey.curves[point] = _Curve(
                declared[labels[point]] if after_end is None else after_end
            )
        survey.curves[point].see(series)
        survey.see(series)
    grid = survey.grid() if at is None else _given_grid(at, survey.places.dtype)
    stretches = [(p, _places_of(survey.curves[p], grid)) for p in sorted(survey.curves)]
    if most:
        stretches = [(p, np.array(evenly(places, most), grid.dtype)) for p, places in stretches]

    known = {k: known_beside(p, name, survey.least, survey.greatest) for k, p in problems.items()}
    points, indexes, summaries = [], [], []
    for point, places, matrix in _matrices(data, name, survey, stretches):
        summary = _summary(matrix, known[labels[point]])
        if has_state(data, labels[point]):  # its replications are not independent
            summary[2:4] = np.nan
        if grid.dtype == object:  # a mean over only those that have a name is not the mean
            summary[1:, summary[0] < matrix.shape[1]] = np.nan
        points.append(np.full(len(places), point))
        indexes.append(places)
        summaries.append(summary)
    n, *columns = np.concatenate(summaries, axis=1)
    own = {"index": _shown(indexes), "n": n.astype(int)}
    own |= dict(zip(["mean", "ci_low", "ci_high", *QUANTILES], columns, strict=True))
    return pd.DataFrame(own, np.concatenate(points))


def _given_grid(at: Any, dtype: np.dtype) -> np.ndarray:
    try:
        return np.array(at, dtype).ravel()
    except (TypeError, ValueError):
        raise RaysoptError(f"`at` should list values of the series' index, not {at!r}.") from None


def _places_of(curve: _Curve, grid: np.ndarray) -> np.ndarray:
    """A curve is where all its replications are. With `after_end`, that is to the grid's end."""
    if grid.dtype == object:
        return grid
    if curve.after_end is None and curve.end is None:
        return grid[:0]
    if curve.start is not None:
        grid = grid[grid + slack(grid) >= curve.start]
    return grid if curve.after_end is not None else grid[grid - slack(grid) <= curve.end]


def _matrices(
    data: Dataset, name: str, survey: _Survey, stretches: list[tuple[int, np.ndarray]]
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Points, places of the index, and a row of replications for each place."""
    held: dict[int, np.ndarray] = {}
    size = 0
    for point, places in stretches:
        count = survey.curves[point].count
        for part in np.array_split(places, 1 + len(places) // max(_HELD_VALUES // count, 1)):
            if point in held or size + count * len(part) > _HELD_VALUES:
                yield from _filled(data, name, survey, held)
                held, size = {}, 0
            held[point], size = part, size + count * len(part)
    yield from _filled(data, name, survey, held)


def _filled(
    data: Dataset, name: str, survey: _Survey, wanted: dict[int, np.ndarray]
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    matrices = {p: np.empty((survey.curves[p].count, len(wanted[p]))) for p in wanted}
    unfilled = {point: iter(matrix) for point, matrix in matrices.items()}
    for point, _, series in replications_of(data, name) if wanted else ():
        if point in wanted:
            next(unfilled[point])[:] = series.at(wanted[point], survey.curves[point].after_end)
    for point, matrix in matrices.items():
        yield point, wanted[point], matrix.T


def _summary(matrix: np.ndarray, known: Any) -> np.ndarray:
    """A column for each row of the matrix: n, the mean, its interval, and the quantiles."""
    summary = np.full((4 + len(QUANTILES), len(matrix)), np.nan)
    step = max(_VALUES_AT_ONCE // matrix.shape[1], 1)
    for start in range(0, len(matrix), step):
        rows = np.ascontiguousarray(matrix[start : start + step])
        found = estimates(rows, known=known)
        ranks = np.outer(np.maximum(found.n - 1, 0), list(QUANTILES.values()))
        ordered = np.sort(rows, axis=1)  # with the missing ones last
        below, above = (
            np.take_along_axis(ordered, end(ranks).astype(int), 1) for end in (np.floor, np.ceil)
        )
        with np.errstate(invalid="ignore"):  # a value may be infinite
            quantiles = np.where(below == above, below, below + ranks % 1 * (above - below))
        columns = [found.n, found.mean, found.ci_low, found.ci_high, *quantiles.T]
        summary[:, start : start + step] = columns
    return summary


def _is_whole(index: np.ndarray) -> bool:
    return index.dtype == float and bool(((index % 1 == 0) & (abs(index) < 2**53)).all())


def _shown(indexes: list[np.ndarray]) -> np.ndarray:
    """As one column, with steps as whole numbers."""
    index = np.concatenate([index for index in indexes if len(index)] or indexes[:1])
    return index.astype(np.int64) if _is_whole(index) else index
