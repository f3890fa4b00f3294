"""Readies a folder for a job. Nothing in it changes until the job is known to fit."""

from raysopt.analysis.described import of_pair
from raysopt.engine.arrivals import arrival_rows
from raysopt.engine.options import Options
from raysopt.errors import RaysoptError, warn
from raysopt.procedures.scoring import Rescore
from raysopt.runner.kind import Pair, Todo
from raysopt.runner.plan import Plan
from raysopt.runner.reconcile import Union, reconcile
from raysopt.runner.side_effects import SideEffects
from raysopt.runner.staleness import check_models, check_solvers
from raysopt.runner.stored_runs import StoredRuns
from raysopt.store.aside import relabel_files, set_damage_aside, set_pairs_aside, set_runs_aside
from raysopt.store.comparing import differences
from raysopt.store.damage import Damage, take_out_damage
from raysopt.store.description import Description, Labels, StoredPair, pairs_of
from raysopt.store.journal import Journal, id_of, owner_of
from raysopt.store.reader import Reader
from raysopt.store.schema import KEYS
from raysopt.store.writer import Writer
from raysopt.system import join_command


def prepare_memory(plan: Plan, writer: Writer) -> list[Todo]:
    """As `prepare_folder`, for results that no earlier job can have touched."""
    held = StoredRuns(writer)
    _adopt(reconcile(plan, held, (), writer.folder.location), writer)
    return _todo(plan, held)


def prepare_folder(
    plan: Plan, writer: Writer, journal: Journal, options: Options
) -> tuple[list[Todo], SideEffects]:
    """What there is to do. The writer is left with changes to commit."""
    before, location = Reader(writer.folder), writer.folder.location
    damage = take_out_damage(writer)
    held = StoredRuns(writer)
    journalled = set(map(id_of, journal.earlier))
    union = reconcile(plan, held, journalled, location)
    _check_all_is_redone(plan, union, damage, location)
    failed = [labels for labels in union.failed if len(held.runs_of(labels))]
    writer.remove_pairs([*union.redone, *failed])
    writer.relabel(union.relabelled)
    _adopt(union, writer)
    todo = _todo(plan, StoredRuns(writer))
    side_effects = SideEffects(plan, writer.description)
    was_killed = before.description.get("progress", {}).get("state") == "running"
    check_models(plan, writer, journal, options, {item.pair.labels[0] for item in todo}, was_killed)
    check_solvers(plan, before, union.redone, options)

    writer.confirm_lease()
    if damage.paths:
        place = set_damage_aside(before, damage)
        warn(f"{location}/{damage}: its runs are redone. What was left of them is in {place}.")
    for why, pairs in (("redone", union.redone), ("failed", failed)):
        if pairs:
            aside = set_pairs_aside(before, journal, pairs, why)
            writer.description["set_aside"].append(aside)
            what = "earlier runs" if why == "redone" else "failed runs"
            warn(f"The {what} of {named(pairs)} are set aside in {location}/{aside['folder']}.")
    relabel_files(writer.folder, union.relabelled)
    for pair in plan.pairs:
        if pair.labels in union.redone:
            _keep_arrival_order(pair, before, writer.description, journal)
    _set_better_scores_aside(before, todo, union)
    for warning in union.warnings:
        warn(warning)
    _forget_finished(plan, todo, journal, pairs_of(writer.description))
    return todo, side_effects


def named(pairs: list[Labels]) -> str:
    """Some pairs in a few words, such as "mine on 12 problems"."""
    problems, solvers = (list(dict.fromkeys(labels)) for labels in zip(*pairs, strict=True))
    who = " and ".join(solvers) if len(solvers) <= 2 else f"{len(solvers):,} solvers"
    where = " and ".join(problems) if len(problems) <= 2 else f"{len(problems):,} problems"
    return f"{who} on {where}"


def _adopt(union: Union, writer: Writer) -> None:
    writer.description = union.description | {"manifest": writer.description.get("manifest", {})}


def _todo(plan: Plan, held: StoredRuns) -> list[Todo]:
    todo = (item for pair in plan.pairs for item in pair.kind.todo(pair, held))
    return [item for item in todo if len(item.series.runs)]


def _check_all_is_redone(plan: Plan, union: Union, damage: Damage, location: str) -> None:
    """A part may only be late, as with a folder that is synced. No run is given up for that."""
    asked = {pair.labels: pair.numbers for pair in plan.pairs}
    stored, others = pairs_of(union.description), set()
    for problem, solver, run in damage.runs:
        labels = union.relabelled.get((problem, solver), (problem, solver))
        is_redone = run in asked.get(labels, ()) or (problem, solver) in union.redone
        follows = "follows" in stored.get((problem, solver), ())  # in a second plan
        if not (is_redone or follows):
            others.add((problem, solver))
    if others:
        drop = join_command(["raysopt", "drop", location, min(others)[1]])
        raise RaysoptError(
            f"{location}/{damage}, and it held runs of {named(sorted(others))} that this job "
            "would not redo. Nothing has been changed. If the file is on its way, wait for it. "
            f"Otherwise run a job that has those runs, or set them aside: {drop}"
        )


def _keep_arrival_order(pair: Pair, before: Reader, now: Description, journal: Journal) -> None:
    """Let an asynchronous run be redone in its stored order. A changed one would only wait."""
    if not (pair.search and pair.search.asynchronous):
        return
    stored, redone = pairs_of(before.description).get(pair.labels), pairs_of(now)[pair.labels]
    if stored is None or differences(stored, redone):
        return
    label = pair.labels[0]
    if differences(before.description["problems"][label], now["problems"][label]):
        return
    for row in of_pair(before.read("runs", [*KEYS, "arrival_order"]), pair.labels).to_pylist():
        if row["arrival_order"]:
            owner, rows = owner_of(redone, row["run"]), arrival_rows(row["arrival_order"])
            journal.earlier[owner] = rows
            journal.add(owner, rows)


def _set_better_scores_aside(before: Reader, todo: list[Todo], union: Union) -> None:
    """More post-replications include the stored ones. Fewer would lose some."""
    earlier = {new: old for old, new in union.relabelled.items()}
    runs = []
    for item in todo:
        if isinstance(procedure := item.series.procedure, Rescore):
            labels = earlier.get(item.pair.labels, item.pair.labels)
            for run in item.series.runs:
                stored = item.stored_run(run)
                if stored is not None and stored["post_replications"] > procedure.replications:
                    runs.append((*labels, run))
    if runs:
        place = f"{before.folder.location}/{set_runs_aside(before, runs, 'rescored')}"
        warn(
            f"{len(runs):,} runs are scored again with fewer post_replications. "
            f"Their earlier scores are set aside in {place}."
        )


def _forget_finished(
    plan: Plan, todo: list[Todo], journal: Journal, pairs: dict[Labels, StoredPair]
) -> None:
    """A kill just after a commit leaves its runs in the journal."""
    numbers = {int(owner.partition("/")[2]) for owner in journal.earlier}
    asked = {(pair.labels, run) for pair in plan.pairs for run in numbers if run in pair.numbers}
    missing = {
        (item.pair.labels, run) for item in todo for run in item.series.runs if run in numbers
    }
    for labels, run in asked - missing:
        journal.forget(owner_of(pairs[labels], run))
