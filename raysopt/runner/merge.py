"""Joins folders of one seed into the folder that the whole job would have written.

It goes by study.json and the tables alone, so it needs nobody's code. It holds one part at a time,
and commits once.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from raysopt.analysis.report import refresh_report
from raysopt.analysis.results import Results
from raysopt.errors import RaysoptError, warn
from raysopt.runner.joining import HOW_TO_RENAME, joined, renamed
from raysopt.store.aside import recount, set_runs_aside
from raysopt.store.description import Description, Labels, pairs_of
from raysopt.store.folder import Folder, LocalFolder, open_folder
from raysopt.store.keys import in_pairs, keys_of, ranks_of, relabelled
from raysopt.store.layout import FAILURES, JOURNAL, failure_folder
from raysopt.store.lease import Lease
from raysopt.store.reader import read_description, reader_of_results
from raysopt.store.schema import KEYS, TABLES
from raysopt.store.writer import Writer

Location = str | os.PathLike[str]
_PREFERENCE = {"done": 0, "stopped": 1, "failed": 2}
_COMPARED = ["status", "observations", "x", "objective", "post_replications", "platform"]


class _Source:
    """A folder to merge, under its new labels."""

    def __init__(self, folder: Folder, names: Mapping[str, str]) -> None:
        self.folder, self.reader = folder, reader_of_results(folder)
        self.description = renamed(deepcopy(self.reader.description), names, folder.location)
        before, after = pairs_of(self.reader.description), pairs_of(self.description)
        self.labels = dict(zip(before, after, strict=True))

    def pieces(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        changed = {old: new for old, new in self.labels.items() if old != new}
        for name, entry in self.reader.parts(table).items():
            data = self.reader.part_bytes(table, name, entry)
            if data is None:
                raise RaysoptError(
                    f"{self.folder.location}/{table}/{name} is damaged or missing, so nothing was "
                    "merged. Let its job finish, copy the folder again, or run its job again."
                )
            yield relabelled(self.reader.rows_of(table, entry, data, columns), changed)

    def points_of(self, labels: Labels) -> list[tuple[list[float], int]]:
        pieces = (rows.filter(in_pairs(rows, [labels])) for rows in self.pieces("points"))
        return [(row["x"], row["n"]) for rows in pieces for row in rows.to_pylist()]


def merge(
    locations: Sequence[Location],
    out: Location,
    names: Mapping[str, Mapping[str, str]] | None = None,
) -> Results:
    """`names` has, for some of the folders, new labels by old ones. What `out` holds is kept."""
    target = open_folder(out, writing=True)
    renames = {_identity(open_folder(place)): labels for place, labels in (names or {}).items()}
    folders = {_identity(folder): folder for folder in map(open_folder, locations)}
    folders.pop(_identity(target), None)
    sources = [_Source(folder, renames.get(key, {})) for key, folder in folders.items()]
    if not sources:
        reader_of_results(target)
    elif not read_description(target):
        joined(_descriptions(sources))  # a refusal should leave no folder behind
    with Lease(target) as lease:
        writer = Writer(target, lease.confirm)
        set_aside = writer.description.get("set_aside", [])
        if writer.description:
            sources.insert(0, _Source(target, renames.get(_identity(target), {})))
        description, doubts = joined(_descriptions(sources))
        writer.description = description | {"set_aside": set_aside, "manifest": {}}
        runs = _chosen_runs(sources, description)
        for i, source in enumerate(sources):
            own = runs["rank"][runs["source"] == i].to_numpy()
            _copy_rows(source, own, writer)
            _add_time(source, own, writer.description)
            if source.folder is not target:
                _copy_files(source, target)
        if sources[0].folder is target:
            _set_replaced_aside(sources[0], runs)
        states = {source.description["progress"]["state"] for source in sources}
        recount(writer, finished=states == {"done"})
        writer.compact(fully=True)
        writer.commit()
    for doubt in doubts:
        warn(doubt)
    results = Results(target)
    refresh_report(results)
    return results


def _identity(folder: Folder) -> str:
    if isinstance(folder, LocalFolder):
        return os.path.realpath(folder.root)
    return folder.location.rstrip("/")


def _descriptions(sources: list[_Source]) -> dict[str, Description]:
    return {source.folder.location: source.description for source in sources}


def _chosen_runs(sources: list[_Source], description: Description) -> pd.DataFrame:
    """Each run once, from the source that got furthest with it, or else from the first."""
    pairs, frames = list(pairs_of(description)), []
    for i, source in enumerate(sources):
        for rows in source.pieces("runs", [*KEYS, *_COMPARED]):
            frames.append(rows.to_pandas().assign(source=i, rank=ranks_of(rows, pairs)))
    runs = pd.concat(frames, ignore_index=True)
    runs["preference"] = runs["status"].map(_PREFERENCE)
    runs = runs.sort_values(
        ["rank", "preference", "observations", "post_replications", "source"],
        ascending=[True, True, False, False, True],
    )
    is_repeated = runs.duplicated("rank")
    chosen = runs[~is_repeated]
    repeated = runs[is_repeated & (runs["status"] == "done")]
    _check_equal(repeated.merge(chosen, on="rank", suffixes=("", "_kept")), sources, description)
    if chosen.groupby(["problem", "solver"])["post_replications"].nunique().gt(1).any():
        warn(
            "The folders scored their runs with different numbers of post_replications. Running "
            "the job on the merged folder scores them all alike."
        )
    return chosen


def _check_equal(twice: pd.DataFrame, sources: list[_Source], description: Description) -> None:
    """A run that is done in two folders must be the same run."""
    pairs, platforms = pairs_of(description), set()
    for run in twice.to_dict("records"):
        labels = run["problem"], run["solver"]
        ours, kept = sources[run["source"]], sources[run["source_kept"]]
        is_search = "checkpoints" in pairs[labels]
        if _agrees(run) and (is_search or ours.points_of(labels) == kept.points_of(labels)):
            continue
        if is_search and run["platform"] != run["platform_kept"]:
            platforms.add(run["rank"])
            continue
        raise RaysoptError(
            f"Run {run['run']} of {labels[1]} on {labels[0]} differs between "
            f"{kept.folder.location} and {ours.folder.location}, so nothing was merged. They "
            f"have other points, or differ in something that no fingerprint sees. {HOW_TO_RENAME}"
        )
    if platforms:
        warn(
            f"{len(platforms):,} runs came out differently on two platforms, which may round "
            "otherwise. Each counts once."
        )


def _agrees(run: Mapping[Any, Any]) -> bool:
    def is_equal(name: str) -> bool:
        ours, kept = (np.asarray(run[key], float) for key in (name, f"{name}_kept"))
        return np.array_equal(ours, kept, equal_nan=True)

    is_score_equal = is_equal("objective") or not is_equal("post_replications")
    return is_equal("observations") and is_equal("x") and is_score_equal


def _set_replaced_aside(out: _Source, chosen: pd.DataFrame) -> None:
    """The runs of the folder that is merged into, where another folder got further."""
    others = chosen[chosen["source"] > 0]
    replacing = set(zip(others["problem"], others["solver"], others["run"], strict=True))
    stored = keys_of(out.reader.read("runs", list(KEYS)))
    if runs := [key for key in stored if (*out.labels[key[:2]], key[2]) in replacing]:
        place = f"{out.folder.location}/{set_runs_aside(out.reader, runs, 'replaced')}"
        warn(f"Other folders got further with {len(runs):,} runs, which are set aside in {place}.")


def _copy_rows(source: _Source, ranks: np.ndarray, writer: Writer) -> None:
    for table in TABLES if len(ranks) else ():
        for rows in source.pieces(table):
            chosen = rows.filter(np.isin(writer.ranks(rows), ranks))
            if len(chosen):
                writer.add(table, chosen)


def _add_time(source: _Source, ranks: np.ndarray, description: Description) -> None:
    """Runs that count once take their time once."""
    theirs = pairs_of(source.description)
    counts = np.bincount(ranks >> 32, minlength=len(description["pairs"]))
    for (labels, pair), count in zip(pairs_of(description).items(), counts.tolist(), strict=True):
        if count:
            for name, seconds in theirs[labels]["time"].items():
                pair["time"][name] += seconds * min(1, count / theirs[labels]["runs"])
    for name, seconds in source.description["time"].items():
        description["time"][name] += seconds if len(ranks) else 0


def _copy_files(source: _Source, target: Folder) -> None:
    """What failed calls left, and the observations of unfinished runs."""
    folder = source.folder
    paths = {f"{JOURNAL}/{name}": f"{JOURNAL}/{name}" for name in folder.names(JOURNAL)}
    prefixes = {
        failure_folder(*old, run=""): failure_folder(*new, run="")
        for old, new in source.labels.items()
    }
    for path in folder.names_below(FAILURES):
        prefix = path.partition("/")[0].rstrip("0123456789")
        new_path = prefixes.get(prefix, prefix) + path.removeprefix(prefix)
        paths[f"{FAILURES}/{path}"] = f"{FAILURES}/{new_path}"
    for path, new_path in paths.items():
        if target.read(new_path) is None and (data := folder.read(path)) is not None:
            target.write(new_path, data)
