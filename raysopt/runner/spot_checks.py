"""Makes stored observations again, to tell whether a model still gives them."""

import math
from collections.abc import Iterator
from contextlib import chdir
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.engine.execute import execute
from raysopt.engine.in_process import Finished
from raysopt.engine.options import Listener, Options
from raysopt.engine.request import Outcome
from raysopt.engine.run import Series
from raysopt.model.problem import Problem
from raysopt.model.streams import stream_key
from raysopt.procedures.repeats import MOST_OUTPUTS, Repeat, kept_observation
from raysopt.runner.kind import Pair, Plan
from raysopt.store.comparing import is_close
from raysopt.store.description import KeptObservation, Labels, StoredPair, run_in_address
from raysopt.store.keys import in_pairs
from raysopt.store.reader import Reader
from raysopt.store.schema import KEYS, outputs_from
from raysopt.store.shaped import shaped_from

#: By the problem's label.
Observations = dict[str, list[KeptObservation]]


class Finding(NamedTuple):
    #: In words, an observation that has changed.
    change: str | None
    #: The outputs that have come or gone.
    other_outputs: list[str]
    #: False if the objective differs from call to call, so that no change could show.
    repeats: bool


def spot_check(plan: Plan, stored: Observations, options: Options) -> dict[str, Finding]:
    """A number that differs every time, such as a duration, is ignored."""
    once = _repeat(plan, stored, options)
    odd = {label: some for label, some in stored.items() if any(_differences(some, once[label]))}
    twice = _repeat(plan, odd, options)
    findings = {}
    for label, some in stored.items():
        if all(math.isnan(now["value"] or 0) for now in once[label]):
            continue  # it does not work at all just now, as without its licence
        again = twice.get(label, once[label])
        unsteady = {name for _, name, _, _ in _differences(once[label], again)}
        changes = (d for d in _differences(some, once[label]) if d[1] not in unsteady)
        change = next((_in_words(plan, label, *difference) for difference in changes), None)
        others = _other_outputs(plan.instances[label], some, once[label])
        findings[label] = Finding(change, others, "" not in unsteady)
    return findings


def changed_solvers(
    plan: Plan, doubted: list[Pair], before: Reader, options: Options, seconds: float
) -> list[Pair]:
    """Those whose solver no longer makes a stored run, of the runs that took under `seconds`."""
    pairs = {pair.labels: pair for pair in doubted}
    tests: dict[str, tuple[Pair, dict[str, Any]]] = {}
    for rows in before.pieces("runs", [*KEYS, "status", "x", "seconds"]) if pairs else ():
        for row in rows.filter(in_pairs(rows, pairs)).to_pylist():
            if row["status"] == "done" and row["seconds"] < seconds:
                tests.setdefault(row["solver"], (pairs[row["problem"], row["solver"]], row))
    series = [Series(p.problem, p.procedure, [row["run"]], 1, p.skip) for p, row in tests.values()]
    ends = [record.run.get("x") for record in _results(plan, series, options)]
    return [
        pair
        for (pair, row), x in zip(tests.values(), ends, strict=True)
        if x is not None and not np.allclose(x, row["x"])
    ]


def recorded(
    rows: pa.Table, plan: Plan, pairs: dict[Labels, StoredPair], label: str, most: int
) -> list[KeptObservation]:
    """Some rows of `observations`: the extremes, where a rare event shows, and an even spread."""
    simulated = pc.field("purpose").isin(["search", "score"]) & pc.field("failure").is_null()
    own = [labels for labels, pair in pairs.items() if labels[0] == label and "follows" not in pair]
    rows = rows.filter(in_pairs(rows, own)).filter(simulated)
    if not len(rows) or not plan.kind.has_plain_addresses:
        return []
    values = rows["value"].fill_null(0).to_numpy()
    spread = np.linspace(0, len(rows) - 1, min(most, len(rows)), dtype=int).tolist()
    places = list(dict.fromkeys([int(values.argmax()), int(values.argmin()), *spread]))[:most]
    rows = rows.take(places)
    outcome = Outcome(rows["value"].to_numpy(), outputs_from(rows["outputs"]), {})
    outcome.shaped = shaped_from(rows)
    addresses = rows.select([*KEYS, "purpose", "stream", "replication", "x"]).to_pylist()
    for row in addresses:
        run = run_in_address(pairs[label, row["solver"]], row["run"])
        row["key"] = stream_key(
            plan.job.study.seed, plan.instances[label].name, run, row["purpose"]
        )
    return [kept_observation(outcome, i, row) for i, row in enumerate(addresses)]


def _other_outputs(
    problem: Problem, before: list[KeptObservation], now: list[KeptObservation]
) -> list[str]:
    names: tuple[set[str], set[str]] = set(), set()
    for two in zip(before, now, strict=True):
        for found, kept in zip(names, two, strict=True):
            found.update(kept["outputs"], kept["shaped"] if "shaped" in two[0] else ())
    if max(map(len, names)) >= MOST_OUTPUTS:
        return []
    # A solver may have asked for more outputs, such as a gradient.
    others = names[1] - names[0] if problem.version is None else names[1] ^ names[0]
    return sorted(others - {term.text for term in problem.terms})


def _in_words(plan: Plan, label: str, x: Any, name: str, before: Any, now: Any) -> str:
    point = repr(plan.instances[label].space.plain(np.array(x)))[:200]
    output = f" for {name}" if name else ""
    if isinstance(before, str):
        return f"the observation at {point} now gives another {name}"
    result = "fails" if now is None or math.isnan(now) else f"gives {now!r}"
    return f"the observation at {point} that gave {before!r}{output} now {result}"


def _repeat(plan: Plan, stored: Observations, options: Options) -> Observations:
    series = [
        Series(plan.instances[label], Repeat(some), [0], len(some), True)
        for label, some in stored.items()
    ]
    return dict(zip(stored, _results(plan, series, options), strict=True))


def _results(plan: Plan, series: list[Series], options: Options) -> list[Any]:
    """A few calls are not worth starting workers for, unless the model needs them."""
    needs = options.resources or any(one.problem.resources for one in series)
    if not (needs or options.timeout or options.address):
        options = replace(options, workers=0)
    listener = _Collector()
    with chdir(plan.job.folder):
        execute(series, replace(options, deadline=math.inf), listener)
    return [listener.results[i] for i in range(len(series))]


def _differences(
    first: list[KeptObservation], second: list[KeptObservation]
) -> Iterator[tuple[list[float], str, Any, Any]]:
    """Each point and output that differs, with both values. The objective's name is empty."""
    for a, b in zip(first, second, strict=True):
        numbers: dict[str, Any] = {"": (a["value"], b["value"])}
        numbers |= {k: (v, b["outputs"][k]) for k, v in a["outputs"].items() if k in b["outputs"]}
        shaped = b.get("shaped", {})
        numbers |= {k: (v, shaped[k]) for k, v in a.get("shaped", {}).items() if k in shaped}
        for name, (before, now) in numbers.items():
            if not is_close(before, now):
                yield a["x"], name, before, now


class _Collector(Listener):
    """Hears only of the results."""

    def __init__(self) -> None:
        self.results: dict[int, Any] = {}
        self.stopping = False

    def earlier(self, series: int, run: int) -> None:
        return None

    def finished(self, series: int, finished: Finished) -> None:
        self.results[series] = finished.result

    def _ignore(self, *told: Any, **named: Any) -> None:
        return None

    observed = partial = progressed = tick = _ignore
