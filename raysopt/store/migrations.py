"""Turns what earlier releases stored into today's format. No other module knows their formats.

All of it happens in memory, as a folder is read. The first commit then stores the outcome.
To add a step, write a function below and list it in one of the three tuples at the end.
"""

import hashlib
import json
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy

from raysopt.model.shapes import Series
from raysopt.model.streams import stream_key
from raysopt.redaction import redacted, redacted_job
from raysopt.store.description import ARGUMENTS, Description
from raysopt.store.schema import FORMAT, map_column, outputs_from, with_column
from raysopt.store.shaped import shaped_columns


def migrate_description(stored: Any) -> Description:
    """study.json in today's form. It keeps its `format`, and marks each old part with it."""
    if stored["format"] < FORMAT:
        for step in _DESCRIPTION_STEPS:
            step(stored)
        for parts in stored["manifest"].values():
            for part in parts.values():
                part["format"] = stored["format"]
    return stored


def migrate_rows(table: str, rows: pa.Table, description: Description) -> pa.Table:
    """An old part's rows. They come with today's columns, which are null where they are new."""
    for step in _ROW_STEPS:
        rows = step(table, rows, description)
    return rows


def migrate_journal(name: str, rows: pa.Table) -> pa.Table:
    """A journal file's rows. Only since format 3 does a file's name give its format."""
    if f".{FORMAT}." not in name:
        for step in _JOURNAL_STEPS:
            rows = step(rows)
    return rows


def _give_pairs_their_kinds(study: Any) -> None:
    """What followed an optimization's answer was known only by the label "sensitivity"."""
    searches: dict[str, str] = {}
    for pair in study["pairs"]:
        pair["kind"] = study["kind"]
        is_traced = "checkpoints" in pair and study["kind"] != "tradeoff"
        pair["makes"] = ["trace" if is_traced else "points"]
        if "checkpoints" in pair:
            searches.setdefault(pair["problem"], pair["solver"])
    for pair in study["pairs"]:
        if study["kind"] == "optimize" and "checkpoints" not in pair:
            pair["kind"] = "sensitivity"
            if search := searches.get(pair.get("scenario_of", pair["problem"])):
                pair["follows"] = search
        if pair["kind"] == "sensitivity":
            pair["run_offset"] = 1


def _join_elements(rows: pa.Table, kept: str = "") -> pa.Table:
    """An array was stored as an output for each element, such as `queue[8]`. It becomes a series.

    An element that the text `kept` names also stays a number.
    """
    outputs = outputs_from(rows["outputs"])
    shaped = {}
    for name, elements in _arrays_among(outputs).items():
        index = np.arange(min(elements), max(elements) + 1)
        absent = np.full(len(rows), np.nan)
        matrix = np.array([outputs.get(f"{name}[{j}]", absent) for j in index]).T
        shaped[name] = np.full(len(rows), None, object)
        for i, values in enumerate(matrix):
            if len(present := np.flatnonzero(~np.isnan(values))):
                end = present[-1] + 1
                shaped[name][i] = Series(index[:end].astype(float), values[:end])
    if not shaped:
        return rows
    rows = with_column(rows, "series", shaped_columns(shaped, len(rows))["series"])
    return _without_elements(rows, "outputs", kept)


def _arrays_among(names: Collection[str]) -> dict[str, list[int]]:
    """The numbers of each array's elements. A few such names, far apart, were the user's own."""
    arrays = defaultdict(list)
    for name in names:
        if (match := re.fullmatch(r"(.+)\[(0|[1-9]\d{0,6})\]", name)) and match[1] not in names:
            arrays[match[1]].append(int(match[2]))
    return {
        name: places
        for name, places in arrays.items()
        if max(places) - min(places) < 100 * len(places) and (len(places) > 1 or places == [0])
    }


def _element_names(names: Collection[str]) -> set[str]:
    return {f"{name}[{j}]" for name, places in _arrays_among(names).items() for j in places}


def _without_elements(rows: pa.Table, column: str, kept: str) -> pa.Table:
    named = outputs_from(rows[column])
    if not (gone := {name for name in _element_names(named) if name not in kept}):
        return rows
    numbers = {name: values for name, values in named.items() if name not in gone}
    return with_column(rows, column, map_column(numbers, len(rows)))


def _arrays_become_series(table: str, rows: pa.Table, study: Any) -> pa.Table:
    """The elements' means stay, unless an evaluation has the observations for their curves."""
    fingerprints = [problem["fingerprint"] for problem in study["problems"].values()]
    kept = " ".join(text for entry in fingerprints for text in entry.get("constraints", ()))
    if table == "observations":
        return _join_elements(rows, kept)
    recorded = all(pair["fingerprint"].get("record") == "all" for pair in study["pairs"])
    if table == "points" and study["kind"] == "evaluate" and recorded:
        for column in ("outputs", "outputs_se", "outputs_n"):
            rows = _without_elements(rows, column, kept)
    return rows


def _fill_in_intervals(table: str, rows: pa.Table, study: Description) -> pa.Table:
    """Outputs and differences had only a standard error. They get Student's interval, as shown."""
    if table != "points":
        return rows
    points = rows.to_pylist()
    for point in points:
        counts, n = dict(point["outputs_n"] or ()), point["n"] or 0
        # The objective's own interval was wider for a quantile, a cvar or a run with state.
        mean, error, low, high = (point[k] for k in ("mean", "std_error", "ci_low", "ci_high"))
        is_known = error and None not in (mean, low, high)
        factor = max(high - mean, mean - low) / error if is_known else _student(n)
        for end, side in (("ci_low", -1), ("ci_high", 1)):
            difference = (point["difference"], point["difference_se"])
            point[f"difference_{end}"] = _end(*difference, side * factor)
            for column in ("outputs", "outputs_difference"):
                errors = dict(point[f"{column}_se"] or ())
                point[f"{column}_{end}"] = {
                    name: _end(value, errors.get(name), side * _student(counts.get(name, n)))
                    for name, value in point[column] or ()
                }
    return pa.Table.from_pylist(points, rows.schema)


@cache
def _student(n: float) -> float:
    return float(scipy.special.stdtrit(n - 1, 0.975))


def _end(mean: float | None, std_error: float | None, factor: float) -> float:
    if mean is None or std_error is None:
        return np.nan
    return mean + factor * std_error if std_error else mean


def _fill_in_keys(study: Any) -> None:
    study.setdefault("skipped", [])
    study.setdefault("set_aside", [])
    for pair in study["pairs"]:
        pair.setdefault("added", "")
    for problem in study["problems"].values():
        problem["fingerprint"]["revision"] = 1


def _mark_digests_unknown(study: Any) -> None:
    """They were made in another way, so only repeating observations can tell of a change."""

    def unknown(id: str, certain: dict[str, str]) -> dict[str, Any]:
        return {"id": id, "certain": certain, "hints": {}, "written": {}, "unknown": True}

    for problem in study["problems"].values():
        source, arguments = (problem["fingerprint"].pop(key) for key in ("source", "arguments"))
        problem["digests"] = unknown(source, {"source": source, ARGUMENTS: arguments})
        if not problem.pop("sources"):
            problem["digests"]["version"] = source
        problem.pop("values", None)
        for kept in problem.get("samples", ()):
            address = study["job"]["seed"], problem["name"], kept.pop("run"), kept["purpose"]
            kept["key"] = stream_key(*address).tolist()
            elements = _element_names(kept["outputs"])
            kept["outputs"] = {k: v for k, v in kept["outputs"].items() if k not in elements}
    for pair in study["pairs"]:
        keys = [key for key in pair["fingerprint"] if key.startswith("source")]
        sources = {key: pair["fingerprint"].pop(key) for key in keys}
        if "solver" in pair["fingerprint"]:
            pair["digests"] = unknown("", sources)
        pair.pop("source", None)
        pair.pop("values", None)


def _drop_new_defaults(study: Any) -> None:
    """A fingerprint leaves out a default, and the four paper functions now have this one."""
    for problem in study["problems"].values():
        is_bundled = problem["use"] in ("goldstein-price", "rosenbrock", "pinter", "griewank")
        if is_bundled and problem["fingerprint"].get("setting independent"):
            del problem["fingerprint"]["setting independent"]


def _redact_secrets(study: Any) -> None:
    study["job"] = redacted_job(study["job"])
    for entry in [*study["problems"].values(), *study["pairs"]]:
        if "settings" in entry:
            entry["settings"] = redacted(entry["settings"])
        settings = {k: v for k, v in entry["fingerprint"].items() if k.startswith("setting ")}
        entry["fingerprint"] |= redacted(settings)


def _tell_twins_apart(study: Any) -> None:
    """Pairs with equal fingerprints shared an id, and their labels' digest followed the run."""
    counts = Counter(pair["id"] for pair in study["pairs"])
    for pair in study["pairs"]:
        if counts[pair["id"]] > 1:
            labels = json.dumps([pair["problem"], pair["solver"]]).encode()
            pair["id"] += "-" + hashlib.sha256(labels).hexdigest()[:16]


def _rename_twins_runs(rows: pa.Table) -> pa.Table:
    owners = pc.replace_substring_regex(rows["owner"], r"^(\w+)/(\d+)/(\w+)$", r"\1-\3/\2")
    return with_column(rows, "owner", owners)


def _state_the_networks_constraint(study: Any) -> None:
    """SimOpt's NETWORK-1 always kept its shares summing to 1, but did not list that."""
    for problem in study["problems"].values():
        if problem["use"].upper() == "SIMOPT:NETWORK-1":
            names = [variable["name"] for variable in problem["space"]["variables"]]
            problem["fingerprint"].setdefault("constraints", [" + ".join(names) + " == 1"])


#: Each changes study.json in place.
_DESCRIPTION_STEPS: tuple[Callable[[Any], None], ...] = (
    _give_pairs_their_kinds,
    _fill_in_keys,
    _mark_digests_unknown,
    _drop_new_defaults,
    _redact_secrets,
    _tell_twins_apart,
    _state_the_networks_constraint,
)
#: Each takes a table's name, some whole runs of it and the migrated study.json, and returns rows.
_ROW_STEPS: tuple[Callable[[str, pa.Table, Description], pa.Table], ...] = (
    _arrays_become_series,
    _fill_in_intervals,
)
_JOURNAL_STEPS: tuple[Callable[[pa.Table], pa.Table], ...] = (_join_elements, _rename_twins_runs)
