"""Stored observations by point: which point each belongs to, and what its output means."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import Entry, declared_outputs, is_deterministic, known_of, pairs_of
from raysopt.engine.request import Outcome
from raysopt.errors import RaysoptError, unknown
from raysopt.model.failures import with_stand_in
from raysopt.model.outputs import after_end_of
from raysopt.model.streams import seeds_at, stream_key
from raysopt.stats.known import Known
from raysopt.stats.statistic import Statistic
from raysopt.store.description import run_in_address
from raysopt.store.frames import value_name, variable_columns, variables_of
from raysopt.store.keys import places_of
from raysopt.store.schema import KEYS, TABLES, outputs_from
from raysopt.store.shaped import shaped_from

#: The columns that say which point an observation belongs to.
PLACE = [*KEYS, "purpose", "replication", "x"]


def point_rows(data: Dataset, rows: pa.Table) -> np.ndarray:
    """For each observation, its point's row in `points`; -1 if it is none of their replications."""
    known = data._once(_points_by_key)
    if not known or not len(rows):
        return np.full(len(rows), -1)
    matrix = _key_matrix(data, rows)
    is_new = np.append(True, (matrix[1:] != matrix[:-1]).any(axis=1))
    found = np.array([known.get(key.tobytes(), -1) for key in matrix[is_new]])
    # Without noise, a search does not observe its answer a second time.
    exact = [label for label, entry in data.study["problems"].items() if is_deterministic(entry)]
    counts = pc.equal(rows["purpose"], "score").to_numpy()
    if exact:
        is_exact = pc.is_in(rows["problem"], pa.array(exact)).to_numpy()
        counts = counts | (is_exact & pc.equal(rows["purpose"], "search").to_numpy())
    counts = counts & (rows["replication"].to_numpy() >= 0)  # the others share their draws
    return np.where(counts, found[is_new.cumsum() - 1], -1)


def _points_by_key(data: Dataset) -> dict[bytes, int]:
    keys = _key_matrix(data, data._point_rows)
    return {keys[i].tobytes(): i for i in reversed(range(len(keys)))}


def _key_matrix(data: Dataset, rows: pa.Table) -> np.ndarray:
    """Each row's pair and point."""
    points = rows["x"].combine_chunks()
    lengths = points.value_lengths().fill_null(0).to_numpy()
    width = max(len(p["space"]["variables"]) for p in data.study["problems"].values())
    matrix = np.zeros((len(rows), 1 + width))
    matrix[:, 0] = places_of(rows, list(pairs_of(data.study)))
    matrix[:, 1:][np.arange(width) < lengths[:, None]] = points.flatten().to_numpy() + 0.0
    return matrix


def about_points(data: Dataset) -> pd.DataFrame:
    """What leads a table about points: `point`, `label` and the variables, a row for each point.

    `problem` is there if the job has several, and `status` if it tells the points apart.
    """
    rows, problems = data._point_rows, data.study["problems"]
    names = ["problem"] * (len(problems) > 1) + ["point"]
    names += [name for name in ("label", "status") if rows[name].null_count < len(rows)]
    variables = variables_of(rows, problems, variable_columns(problems, "points"))
    return pd.concat([rows.select(names).to_pandas(), pd.DataFrame(variables)], axis=1)


def observations_frame(data: Dataset) -> pd.DataFrame:
    """`point`, `label` and `seed` are added, unless the user has such a variable or output."""
    rows = data._rows("observations", [n for n in TABLES["observations"].names if n != "series"])
    frame, points = data._frame(rows, "observations"), data._point_rows
    places = point_rows(data, rows)
    added = {
        name: points[name].take(pa.array(places, mask=places < 0))
        for name in ("point", "label")
        if points[name].null_count < len(points)
    }
    added["seed"] = _seeds(data, rows)
    frame = frame.assign(**{k: v.to_pandas() for k, v in added.items() if k not in frame})
    if "point" not in added:
        return frame
    variables = variable_columns(data.study["problems"], "observations").values()
    first = dict.fromkeys([*list(added)[:-1], *variables, "replication", "seed"])
    outputs = [name for name in frame if name not in first and name not in rows.column_names]
    return frame[list(dict.fromkeys([*first, *outputs, *frame]))]


def address_of(study: Entry, problem: str, solver: str, run: int) -> tuple[int, str, int]:
    """The seed, the name and the run from which a run's random numbers come."""
    pair = next(p for p in study["pairs"] if (p["problem"], p["solver"]) == (problem, solver))
    return study["job"]["seed"], study["problems"][problem]["name"], run_in_address(pair, run)


def _seeds(data: Dataset, rows: pa.Table) -> pa.Array:
    """The int that a simulator `(x, seed)` got in each observation."""
    seeds = np.zeros(len(rows), np.int64)
    streams, replications = rows["stream"].to_numpy(), rows["replication"].to_numpy()
    runs = rows.select([*KEYS, "purpose"]).to_pandas()
    for (problem, solver, run, purpose), at in runs.groupby(list(runs)).indices.items():
        key = stream_key(*address_of(data.study, problem, solver, run), purpose)
        block = data.study["problems"][problem]["fingerprint"].get("block", 1)
        seeds[at] = seeds_at(key, streams[at], replications[at] // block)
    return pa.array(seeds, mask=(runs["purpose"] == "history").to_numpy())


def pieces_by_point(data: Dataset, columns: Sequence[str]) -> Iterator[tuple[np.ndarray, pa.Table]]:
    """The replications of the job's points, a file at a time, with their rows in `points`."""
    for rows in data._pieces("observations", [*PLACE, *columns]):
        places = point_rows(data, rows)
        if (places >= 0).all():
            yield places, rows
        elif (places >= 0).any():
            yield places[places >= 0], rows.filter(places >= 0)


def known_beside(problem: Entry, name: str, least: float, greatest: float) -> Known:
    """What is known of an output that has shown these extremes somewhere in the job."""
    return known_of(problem, name)._replace(least=min(least, 0.0), greatest=max(greatest, 0.0))


def has_state(data: Dataset, problem: str) -> bool:
    return any(p.get("correlated") for p in data.study["pairs"] if p["problem"] == problem)


@dataclass(frozen=True)
class Measured:
    """A statistic's number in each replication of one problem's points."""

    #: The points' rows in `points`.
    points: np.ndarray
    #: For each point, by replication, numbers whose mean is the statistic. NaN is missing.
    values: list[np.ndarray]
    known: Known
    correlated: bool


def measure(data: Dataset, statistic: Statistic, problem: str) -> Measured:
    """Series and labels are reduced a file at a time."""
    entry = data.study["problems"][problem]
    shaped = ["labels", "series"] if _needs_shapes(data, statistic) else []
    if all(term.function == "is" for term in statistic.terms):
        shaped = ["labels"]
    places, replications, parts = [], [], []
    for at, rows in pieces_by_point(data, ["value", "outputs", *shaped]):
        own = pc.equal(rows["problem"], problem).to_numpy()
        if own.any():
            places.append(at[own])
            replications.append(rows["replication"].to_numpy()[own])
            parts.append(_numbers(rows if own.all() else rows.filter(own), statistic, entry))
    if not parts:
        raise no_observations()
    columns = Outcome.joined(parts).outputs
    statistic = statistic.given(columns)
    if lacking := statistic.lacking(columns):
        raise unknown("output", lacking[0], columns)
    place = np.concatenate(places)
    order = np.lexsort([np.concatenate(replications), place])
    points, starts = np.unique(place[order], return_index=True)
    needed = {t.name_in(columns): columns[t.name_in(columns)] for t in statistic.terms}
    values = [
        statistic.pseudo_values({name: column[at] for name, column in needed.items()})
        for at in np.split(order, starts[1:])
    ]
    every = np.concatenate(values)
    finite = every[np.isfinite(every)]
    known = known_beside(entry, statistic.text, finite.min(initial=0), finite.max(initial=0))
    return Measured(points, values, known, has_state(data, problem))


def _needs_shapes(data: Dataset, statistic: Statistic) -> bool:
    numbers = outputs_from(data._point_rows["outputs"]).keys()
    objectives = {value_name(entry, numbers) for entry in data.study["problems"].values()}
    is_reduced = any(term.function for term in statistic.terms)
    return is_reduced or bool(statistic.lacking({*numbers, *filter(None, objectives)}))


def _numbers(rows: pa.Table, statistic: Statistic, problem: Entry) -> Outcome:
    outputs = outputs_from(rows["outputs"])
    outcome = Outcome(rows["value"].to_numpy(), outputs, {})
    if (name := value_name(problem, outputs)) and rows["value"].null_count < len(rows):
        outputs[name] = with_stand_in(outcome.values, problem["fingerprint"].get("failure_value"))
    terms = statistic.given(outputs).terms
    whole = Outcome(
        outcome.values, outputs, {}, shaped=shaped_from(rows, {t.output for t in terms})
    )
    for term in terms:
        if term.output in whole.shaped or term.output in outputs:
            outputs[term.text] = whole.column(
                term, after_end_of(term.output, declared_outputs(problem))
            )
    return outcome


def no_observations() -> RaysoptError:
    return RaysoptError(
        "These results have no stored replications of their points. Run the job with "
        "`record: all`, which a sweep and an evaluation into a folder have by default."
    )
