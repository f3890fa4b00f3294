"""Joins folders of one seed into the folder that the whole job would have written.

It goes by study.json and the tables alone, so it needs nobody's code. It holds one part at a time,
and commits once.
"""

import os
from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

from raysopt.analysis.report import refresh_report
from raysopt.analysis.results import Results
from raysopt.analysis.views import member_of
from raysopt.errors import RaysoptError, warn
from raysopt.store.aside import calls_files, recount, relabel_files, set_runs_aside
from raysopt.store.comparing import Conflict, listed
from raysopt.store.description import pairs_of
from raysopt.store.folder import Folder, LocalFolder, open_folder
from raysopt.store.journal import Journal, id_of
from raysopt.store.keys import keys_of
from raysopt.store.lease import Lease
from raysopt.store.pool import Member, Pool
from raysopt.store.reader import read_description, reader_of_results
from raysopt.store.schema import KEYS, TABLES
from raysopt.store.writer import Writer

Location = str | os.PathLike[str]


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
    members = [_member(folder, renames) for folder in folders.values()]
    if not members:
        reader_of_results(target)
    elif not read_description(target):
        _pool(members)  # a refusal should leave no folder behind
    with Lease(target) as lease:
        writer = Writer(target, lease.confirm)
        set_aside = writer.description.get("set_aside", [])
        if writer.description:
            members.insert(0, _member(target, renames))
        pool = _pool(members)
        job = _whole_job([member.description["job"] for member in members])
        writer.description = pool.description | {"job": job, "set_aside": set_aside, "manifest": {}}
        for pair in writer.description["pairs"]:
            pair.pop("redoing", None)
        for i, member in enumerate(members):
            _copy_rows(pool, i, writer)
            if member.reader.folder is target:
                _set_replaced_aside(pool)
                relabel_files(target, member.names)
            else:
                _copy_files(member, writer)
        states = {member.description["progress"]["state"] for member in members}
        recount(writer, finished=states == {"done"})
        writer.compact(fully=True)
        writer.commit()
    if pool.runs.groupby(["problem", "solver"])["post_replications"].nunique().gt(1).any():
        warn(
            "The folders scored their runs with different numbers of post_replications. Running "
            "the job on the merged folder scores them all alike."
        )
    results = Results(target)
    refresh_report(results)
    return results


def _identity(folder: Folder) -> str:
    if isinstance(folder, LocalFolder):
        return os.path.realpath(folder.root)
    return folder.location.rstrip("/")


def _member(folder: Folder, renames: Mapping[str, Mapping[str, str]]) -> Member:
    return member_of(reader_of_results(folder), renames.get(_identity(folder), {}))


def _pool(members: list[Member]) -> Pool:
    problems = list(dict.fromkeys(p for member in members for p in member.description["problems"]))
    places = {label: i for i, label in enumerate(problems)}
    return Pool(members, lambda labels: places[labels[0]], _refusal)


def _refusal(one: str, other: str, found: list[Conflict]) -> str:
    remedy = "To keep both, give one of them a new label: --rename DIR:OLD=NEW."
    if found[0].what == "job":
        remedy = "Studies of two seeds can still be compared: give both to `raysopt report`."
    lines = listed([f"{c.label}, from {one} to {other}: {c.text}" for c in found])
    return f"These folders do not fit together, so nothing was merged:\n{lines}\n{remedy}"


def _whole_job(jobs: list[dict[str, Any]]) -> dict[str, Any]:
    whole = deepcopy(jobs[0])
    for key in {"problems", "solvers"} & whole.keys():
        for job in jobs[1:]:
            whole[key] += [entry for entry in job[key] if entry not in whole[key]]
    if "runs" in whole:
        first = min(job.get("first_run", 0) for job in jobs)
        end = max(job.get("first_run", 0) + job["runs"] for job in jobs)
        whole |= {"first_run": first, "runs": end - first}
    return whole


def _set_replaced_aside(pool: Pool) -> None:
    """The runs of the folder that is merged into, where another folder got further."""
    out, others = pool.members[0], pool.runs[pool.runs["member"] > 0]
    replacing = set(zip(others["problem"], others["solver"], others["run"], strict=True))
    stored = keys_of(out.reader.read("runs", list(KEYS)))
    if runs := [key for key in stored if (*out.names[key[:2]], key[2]) in replacing]:
        place = f"{out.location}/{set_runs_aside(out.reader, runs, 'replaced')}"
        warn(f"Other folders got further with {len(runs):,} runs, which are set aside in {place}.")


def _copy_rows(pool: Pool, i: int, writer: Writer) -> None:
    member = pool.members[i]
    for table in TABLES:
        copied = 0
        for rows in member.reader.pieces(table):
            copied += 1
            if len(chosen := pool.counted(i, member.renamed(rows))):
                writer.add(table, chosen)
        if copied < len(member.reader.parts(table)):
            raise RaysoptError(
                f"A part of {member.location}/{table} is damaged or missing, so nothing was "
                "merged. Let its job finish, copy the folder again, or run its job again."
            )


def _copy_files(member: Member, writer: Writer) -> None:
    """What calls left, and the observations of unfinished runs."""
    folder, target, pairs = member.reader.folder, writer.folder, pairs_of(writer.description)
    ids = {pair["id"]: pairs[labels]["id"] for labels, pair in pairs_of(member.description).items()}
    journal = Journal(target)
    for owner, log in Journal(folder).earlier.items():
        if id_of(owner) in ids:
            journal.add(owner.replace(id_of(owner), ids[id_of(owner)], 1), log)
    journal.flush()
    for path, new_path in calls_files(folder, member.names).items():
        if target.read(new_path) is None and (data := folder.read(path)) is not None:
            target.write(new_path, data)
