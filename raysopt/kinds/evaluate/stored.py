"""Adds to the points and the replications that a folder has of an evaluation."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from raysopt.analysis.described import of_pair
from raysopt.engine.request import Failure, Outcome
from raysopt.errors import RaysoptError
from raysopt.kinds.evaluate.kept import without_series
from raysopt.kinds.evaluate.precision import Target
from raysopt.kinds.evaluate.procedure import Evaluation
from raysopt.runner.kind import Pair, Todo
from raysopt.runner.stored_runs import StoredRuns
from raysopt.stats.intervals import Estimate
from raysopt.store.estimates import ENDINGS
from raysopt.store.schema import LOG, TABLES, conform, matrix_from, outputs_from
from raysopt.store.shaped import shaped_from

_SKIPPED = Failure("exception", "")


def more_points(pair: Pair, held: StoredRuns) -> Iterator[Todo]:
    """The stored points keep their rows and their observations; new ones follow."""
    asked, runs = pair.procedure, held.runs_of(pair.labels)
    assert isinstance(asked, Evaluation)
    rows = of_pair(held.table("points"), pair.labels)
    if runs["done"].any() and rows["failures"].to_numpy().any() and not pair.skip:
        raise RaysoptError(
            f"{held.reader.folder.location} holds failed observations that were skipped. "
            "Set on_error to 'skip' to add to it, or use another folder."
        )
    union, counts = _union(asked, rows), _counts(pair, rows)
    if runs["done"].any() and _has_all(union, rows, counts, pair.problem.objective):
        return
    counts = np.append(counts, np.zeros(len(union.points) - len(counts), np.int64))
    total = int(np.maximum(counts, union.replications).sum())
    if pair.problem.state is not None:  # a run with state starts again
        union = replace(union, replications=np.maximum(counts, union.replications))
        yield replace(pair.todo(held, union, [0], total), stored=_log(pair, held))
    elif asked.common.record_all and (stored := _observations(pair, union, held, counts)):
        total -= min(len(stored[0]), total - 1)
        yield replace(pair.todo(held, replace(union, stored=stored), [0], total), adds=True)
    else:
        union = replace(union, remade=counts)
        yield replace(pair.todo(held, union, [0], total), stored=_log(pair, held))


def _union(asked: Evaluation, rows: pa.Table) -> Evaluation:
    points = matrix_from(rows["x"])
    places = {point.tobytes(): i for i, point in enumerate(points)}
    at = np.array([places.setdefault(point.tobytes(), len(places)) for point in asked.points])
    replications = np.zeros(len(places), np.int64)
    replications[at] = asked.replications
    labels = rows["label"].to_pylist() + [None] * (len(places) - len(points))
    for i, label in zip(at, asked.labels, strict=True):
        labels[i] = label or labels[i]
    points = np.concatenate([points, asked.points[at >= len(points)]])
    return replace(
        asked, points=points, labels=labels, replications=replications, mentions=at[asked.mentions]
    )


def _counts(pair: Pair, rows: pa.Table) -> np.ndarray:
    """Each stored point's replications, without a failure that is to be tried again."""
    counts = rows["n"].to_numpy()
    if pair.skip and pair.problem.failure_value is None:
        counts = counts + rows["failures"].to_numpy()
    return counts - counts % pair.problem.block


def _has_all(union: Evaluation, rows: pa.Table, counts: np.ndarray, objective: str) -> bool:
    if len(union.points) > len(rows) or union.labels != rows["label"].to_pylist():
        return False
    if (union.replications > counts).any():
        return False
    open_points = [i for i in np.unique(union.mentions) if counts[i] < union.max_replications]
    stored = rows.take(np.array(open_points, int)).to_pylist() if union.targets else []
    return all(
        target.excess(_stored_estimate(target, row, objective)) <= 1
        for target in union.targets
        for row in stored
    )


def _stored_estimate(target: Target, row: dict[str, Any], objective: str) -> Estimate:
    if target.statistic is None or target.statistic.text == objective:
        numbers = [row[name] for name in Estimate._fields[1:]]
    else:
        numbers = [dict(row[f"outputs{end}"] or ()).get(target.statistic.text) for end in ENDINGS]
    return Estimate(row["n"], *np.array(numbers, float))


def _observations(
    pair: Pair, union: Evaluation, held: StoredRuns, counts: np.ndarray
) -> tuple[np.ndarray, Outcome] | None:
    """The stored observations without their series, and their points. None if some are lacking."""
    terms = [term for t in union.targets if t.statistic for term in t.statistic.terms]
    columns = [name for name in TABLES["observations"].names if terms or name != "series"]
    places = {point.tobytes(): i for i, point in enumerate(union.points)}
    owners, replications, parts = [], [], []
    for piece in held.reader.pieces("observations", columns):
        rows = of_pair(piece, pair.labels)
        if not pair.skip and rows["failure"].null_count < len(rows):
            if not held.runs_of(pair.labels)["failed"].all():
                return None  # they were skipped, and are now to be tried again
            rows = rows.filter(rows["failure"].is_null())
        if not len(rows):
            continue
        distinct, at = np.unique(matrix_from(rows["x"]), axis=0, return_inverse=True)
        owners.append(np.array([places[point.tobytes()] for point in distinct])[at.ravel()])
        replications.append(rows["replication"].to_numpy())
        failed = np.flatnonzero(rows["failure"].is_valid()).tolist()
        outcome = Outcome(rows["value"].to_numpy(), outputs_from(rows["outputs"]), {})
        outcome.failures, outcome.shaped = dict.fromkeys(failed, _SKIPPED), shaped_from(rows)
        parts.append(without_series(outcome, pair.problem, terms))
    if not parts:
        return None
    owner = np.concatenate(owners)
    found = np.bincount(owner, minlength=len(counts))
    expected = np.arange(len(owner)) - (found.cumsum() - found).repeat(found)
    in_order = np.array_equal(np.concatenate(replications)[owner.argsort(kind="stable")], expected)
    return (owner, Outcome.joined(parts)) if in_order and (found >= counts).all() else None


def _log(pair: Pair, held: StoredRuns) -> pa.Table:
    return conform(of_pair(held.table("observations"), pair.labels), LOG)
