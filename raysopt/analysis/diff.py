"""`ro.diff`: what an edit of a model did to each output."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import is_deterministic, of_pair, pairs_of
from raysopt.analysis.design import Design
from raysopt.analysis.kind_tables import tables_of
from raysopt.analysis.listed_points import PointTables
from raysopt.analysis.observations import has_state
from raysopt.analysis.replication_table import Replications, replications_of_pair
from raysopt.analysis.results import Location, Results, load
from raysopt.analysis.tables import interval, number
from raysopt.analysis.views import location_of
from raysopt.errors import RaysoptError, warn
from raysopt.stats.intervals import Estimate, estimate
from raysopt.stats.known import Known
from raysopt.stats.pairing import is_clear
from raysopt.store.description import Labels
from raysopt.text import table

_MOST_LINES = 40


class Change(NamedTuple):
    labels: Labels
    output: str
    #: The point's number and name in the later folder. Whole runs have None and "".
    point: int | None
    name: str
    difference: Estimate
    change: str


def diff(before: Location | Results, after: Location | Results) -> pd.DataFrame:
    """Say for each output whether an edit of the model left it identical or moved it.

    It compares the replications that both have, and has a row for each `output` and `point`. That
    holds the `difference` (after less before) with its paired 95% interval, and the `change`:
    "identical", "shifted", "unclear", "new" or "gone". A series is compared in full, and its
    difference is that of its mean. Searches are compared by the `objective` of their runs.

    Args:
        before: A results folder, or `Results`.
        after: Another, of the same seed.

    Example:
        >>> first, second = (sweep("epidemic", {"r0": [2], "distancing": [0]}, n, workers=0)
        ...                  for n in (5, 8))
        >>> set(diff(first, second).change)
        {'identical'}
    """
    return frame_of(changes(before, after))


def changes(before: Location | Results, after: Location | Results) -> list[Change]:
    if isinstance(before, pd.DataFrame) or isinstance(after, pd.DataFrame):
        raise RaysoptError("A table has no replications. Give two folders, or what sweep returns.")
    old, new = (each if isinstance(each, Results) else load(each) for each in (before, after))
    pairs = _common_pairs(old, new)
    if not (found := [change for pair in pairs for change in changes_of_pair(old, new, *pair)]):
        raise RaysoptError(
            f"{location_of(old._reader)} and {location_of(new._reader)} have no replication or run "
            "in common. Run the same points, under the same labels and with `record: all`. A "
            "calibration or a global sensitivity has no replicated points to compare."
        )
    if any(_address(old, was) != _address(new, now) for was, now in pairs):
        warn(
            "The two jobs met different random numbers, so the intervals are wide and only a "
            "constant can be identical. Give them the same seed and `crn`, and their problems "
            "(or swept functions) the same name."
        )
    return found


def _common_pairs(old: Dataset, new: Dataset) -> list[tuple[Labels, Labels]]:
    """A problem may have another label if it is the only one."""
    was, now = pairs_of(old.study), pairs_of(new.study)
    if len(old.study["problems"]) == len(new.study["problems"]) == 1:
        return [(one, other) for one in was for other in now if one[1] == other[1]]
    return [(labels, labels) for labels in now if labels in was]


def _address(data: Dataset, labels: Labels) -> tuple[Any, ...] | None:
    problem, crn = data.study["problems"][labels[0]], pairs_of(data.study)[labels].get("crn")
    return None if is_deterministic(problem) else (data.study["job"]["seed"], problem["name"], crn)


def changes_of_pair(old: Dataset, new: Dataset, was: Labels, now: Labels) -> Iterator[Change]:
    exact = is_deterministic(new.study["problems"][now[0]])
    if not isinstance(tables_of(new), PointTables):
        runs = pd.concat([_objectives(old, was), _objectives(new, now)], axis=1, join="inner")
        if runs.notna().any(axis=None):
            before, after = runs.to_numpy().T
            yield Change(now, "objective", None, "", *_compared(before, after, exact))
    if not (len(of_pair(old._point_rows, was)) and len(of_pair(new._point_rows, now))):
        return
    design, correlated = Design(new, now[0]), has_state(new, now[0])
    before, after = replications_of_pair(old, was), replications_of_pair(new, now)
    outputs = list(dict.fromkeys([*after.outputs, *before.outputs]))
    for row, mine, theirs in _common_replications(before, after, Design(old, was[0]), design):
        point = int(design.numbers[row]), design.name(row)
        for output in outputs:
            a, b = before.values(output, mine), after.values(output, theirs)
            if a is None or b is None:
                yield Change(
                    now, output, *point, Estimate(0, np.nan), "new" if a is None else "gone"
                )
                continue
            found, change = _compared(a, b, exact, correlated)
            if change == "identical" and before.digest(output, mine) != after.digest(
                output, theirs
            ):
                change = "shifted" if exact else "unclear"
            yield Change(now, output, *point, found, change)


def _objectives(data: Dataset, labels: Labels) -> pd.Series:
    runs = of_pair(data._run_rows, labels)
    return pd.Series(runs["objective"].to_numpy(), runs["run"].to_numpy())


def _common_replications(
    before: Replications, after: Replications, old: Design, new: Design
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each point's row in the later `points`, and where both have its replications.

    Points are known by their values, and by those variables that both problems have.
    """
    names = [name for name in new.values if name in old.values]
    earlier = defaultdict(list)
    for row, key in _keys(old, names):
        if row in before.places:
            earlier[key].append(row)
    for row, key in _keys(new, names):
        if row in after.places and len(same := earlier[key]) == 1:
            mine, theirs = before.places[same[0]], after.places[row]
            numbers = before.numbers[mine], after.numbers[theirs]
            _, i, j = np.intersect1d(*numbers, return_indices=True)
            yield row, mine[i], theirs[j]


def _keys(design: Design, names: list[str]) -> Iterator[tuple[int, Any]]:
    values = design.values[names].itertuples(index=False)
    return zip(design.rows.tolist(), map(_key, values), strict=False)


def _key(values: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(value if isinstance(value, int | float) else repr(value) for value in values)


def _compared(
    before: np.ndarray, after: np.ndarray, exact: bool, correlated: bool = False
) -> tuple[Estimate, str]:
    same = (before == after) | (np.isnan(before) & np.isnan(after))
    if same.all():
        return Estimate(len(same), 0.0, 0.0), "identical"
    differences = np.subtract(after, before, out=np.zeros(len(same)), where=before != after)
    size = float(np.abs(after[np.isfinite(after)]).max(initial=0.0))
    found = estimate(
        differences, known=Known(deterministic=exact, subtracted=size), correlated=correlated
    )
    is_rounding = np.isclose(before, after, rtol=1e-11, atol=0, equal_nan=True).all()
    return found, "shifted" if is_clear(found) and not is_rounding else "unclear"


def frame_of(found: list[Change]) -> pd.DataFrame:
    rows = [
        (*one.labels, one.output, one.point, one.difference.mean, *one.difference[-2:], one.change)
        for own in _by_output(found).values()
        for one in own
    ]
    columns = ["problem", "solver", "output", "point", "difference", "ci_low", "ci_high", "change"]
    frame = pd.DataFrame(rows, columns=columns).astype({"point": "Int64"})
    return frame if len({one.labels for one in found}) > 1 else frame[columns[2:]]


def _by_output(found: list[Change]) -> dict[tuple[Labels, str], list[Change]]:
    """A run's objective stays apart from an output of that name."""
    groups = defaultdict(list)
    for one in found:
        groups[one.labels, one.output if one.name else f"{one.output} of the runs"].append(one)
    return groups


def summary_of(found: list[Change]) -> str:
    """A line for each output. Of many points some seem shifted by chance, which it allows for."""
    several, lines = len({one.labels for one in found}) > 1, []
    for (labels, output), own in _by_output(found).items():
        moved = [one for one in own if one.change != "identical"]
        shifted = [one for one in moved if one.change == "shifted"]
        change, counted = ("unclear", moved) if moved else ("identical", own)
        if any(
            is_clear(one.difference, len(moved)) or not one.difference.std_error for one in shifted
        ):
            change, counted = "shifted", shifted
        elif own[0].change in ("new", "gone"):
            change = own[0].change
        top = max(counted, key=lambda one: np.nan_to_num(abs(one.difference.mean)))
        _, mean, error, low, high = top.difference
        largest: list[object] = ["", "", ""]
        if change in ("shifted", "unclear"):
            largest = [number(mean, error), interval(low, high, error), top.point]
        share = f"{len(counted):,} of {len(own):,}" if top.name else ""
        lines.append([*labels * several, output, change, share, *largest])
    lines.sort(key=lambda line: line[-5] == "identical")
    header = [*("problem", "solver") * several, "output", "change", "points", "largest"]
    header += ["its 95% interval", "at point"]
    filled = [i for i in range(len(header)) if any(line[i] not in ("", None) for line in lines)]
    text = table(
        [header[i] for i in filled], [[line[i] for i in filled] for line in lines[:_MOST_LINES]]
    )
    return text + (f"\n... and {len(lines) - _MOST_LINES:,} more." * (len(lines) > _MOST_LINES))
