"""Each variable's main effect on an output: the mean at each level, against the first level."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.design import Design, evenly, middle_text
from raysopt.analysis.observations import Measured, measure
from raysopt.model.expressions import read_statistic
from raysopt.stats.intervals import Estimate, estimate
from raysopt.stats.known import Known

COLUMNS = ["variable", "level", "mean", "difference", "ci_low", "ci_high"]
#: In a design such as Sobol's, a variable's values are put in this many ranges.
RANGES = 4
#: What stands for the variable where whole points are compared. Over so many are a design.
SCENARIO, _MOST_SCENARIOS = "point", 16


class Effect(NamedTuple):
    variable: str
    level: Any
    mean: float
    #: The level with which it is compared, and its difference from that.
    first: Any
    difference: Estimate


def effects(data: Dataset, output: str) -> pd.DataFrame:
    problems, rows = data.study["problems"], []
    for label in problems:
        measured, design = measure(data, read_statistic(output), label), Design(data, label)
        compare = scenario_effects if are_scenarios(design) else main_effects
        for variable, level, mean, _, found in compare(measured, design):
            rows.append((label, variable, level, mean, found.mean, found.ci_low, found.ci_high))
    table = pd.DataFrame(rows, columns=["problem", *COLUMNS])
    table["level"] = pd.Series([row[2] for row in rows], dtype=object)  # 8 stays 8 beside 0.04
    return table if len(problems) > 1 else table[COLUMNS]


def main_effects(measured: Measured, design: Design, most: int | None = None) -> Iterator[Effect]:
    """Of every level of each variable. A page has at `most` so many, and ranges' middles."""
    values, codes = _shared(measured), design.codes.loc[measured.points].to_numpy()
    for i, name in enumerate(design.codes):
        if np.ptp(codes[:, i]) == 0:
            continue
        matched, shown = _matched(codes, i), design.values[name][measured.points].tolist()
        groups = matched or ranges(codes[:, i], name in design.choices)
        for group in evenly(groups, most or len(groups)):
            low, high = shown[group[0]], shown[group[-1]]
            is_one = codes[group[0], i] == codes[group[-1], i]
            level = low if is_one else f"{low:.4g} to {high:.4g}"
            if most and not is_one:
                level = f"about {middle_text(low, high)}"
            if group is groups[0]:
                first, found = level, _none(values)
            else:
                compare = _paired if matched else _unmatched
                found = compare(values[group], values[groups[0]], measured)
            yield Effect(name, level, _mean(values[group], None), first, found)


def scenario_effects(measured: Measured, design: Design) -> Iterator[Effect]:
    """Each point against the first."""
    values, names = _shared(measured), [design.name(row) for row in measured.points]
    first = names[0]
    yield Effect(SCENARIO, first, _mean(values[0], None), first, _none(values))
    for name, own in zip(names[1:], values[1:], strict=True):
        found = _paired(own[None], values[:1], measured)
        yield Effect(SCENARIO, name, _mean(own, None), first, found)


def are_scenarios(design: Design) -> bool:
    """Whether the points are few, and have labels or cannot tell their variables apart."""
    codes = design.codes.to_numpy()
    if len(codes) > _MOST_SCENARIOS:
        return False
    return design.labels.any() or not all(_matched(codes, i) for i in range(codes.shape[1]))


def _none(values: np.ndarray) -> Estimate:
    """The first level's difference from itself."""
    return Estimate(values.shape[1], 0.0, 0.0, 0.0, 0.0)


def _shared(measured: Measured) -> np.ndarray:
    """A row for each point, of the replications that all of them have."""
    count = min(map(len, measured.values))
    return np.array([own[:count] for own in measured.values])


def _matched(codes: np.ndarray, i: int) -> list[np.ndarray]:
    """For each level of variable i, points that are alike in all the other variables.

    Levels are in the order of their first points. Without such points the list is empty.
    """
    levels, distinct = pd.factorize(codes[:, i])
    others = np.unique(np.delete(codes, i, axis=1), axis=0, return_inverse=True)[1].ravel()
    complete = np.flatnonzero(np.bincount(others)[others] == len(distinct))
    ordered = complete[np.lexsort([others[complete], levels[complete]])]
    return np.split(ordered, len(distinct)) if len(complete) else []


def ranges(codes: np.ndarray, is_choice: bool, count: int = RANGES) -> list[np.ndarray]:
    """The points at each of a few values, or in ranges that have about equally many."""
    order = codes.argsort(kind="stable")
    edges = np.unique(codes)
    if not is_choice and len(edges) > 2 * count:
        edges = np.unique(codes[order][np.arange(count) * len(codes) // count])
    return np.split(order, codes[order].searchsorted(edges[1:]))


def _paired(own: np.ndarray, first: np.ndarray, measured: Measured) -> Estimate:
    """A replication's differences are averaged over the points, which may share random numbers."""
    with np.errstate(invalid="ignore"):  # an output may be infinite
        differences = _mean(own - first, 0)
    known = measured.known.less(measured.known, _size(own))
    return estimate(differences, known=known, correlated=measured.correlated)


def _unmatched(own: np.ndarray, first: np.ndarray, measured: Measured) -> Estimate:
    """The other variables differ too, so the points are a sample, as the replications are.

    The interval is the wider of the two that these give.
    """
    known, count = Known(subtracted=_size(own)), min(len(own), len(first))
    # Points are paired in a fixed, scattered order, since they come sorted by the variable.
    mine, theirs = (
        np.random.default_rng(seed).permutation(_mean(rows, 1))[:count]
        for seed, rows in enumerate((own, first))
    )
    by_point = estimate(mine - theirs, known=known)
    by_replication = estimate(_mean(own, 0) - _mean(first, 0), known=known)
    mean = by_replication.mean
    low, high = np.array(by_point[-2:]) + (mean - by_point.mean)
    if not np.isnan(low):
        low, high = np.fmin(low, by_replication.ci_low), np.fmax(high, by_replication.ci_high)
    return by_replication.between(low, high)


def _mean(values: np.ndarray, axis: int | None) -> Any:
    """Of those that are not missing, and NaN if all are."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis) / (~np.isnan(values)).sum(axis)


def _size(values: np.ndarray) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0))
