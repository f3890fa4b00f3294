"""Says whether a label stands for the same problem or solver in two descriptions of results."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from raysopt.store.description import (
    ANY_CONTENT,
    ARGUMENTS,
    Description,
    Digests,
    KeptObservation,
    pairs_of,
    without_grid,
)

#: Another library's solver has that library's version as a setting.
RELEASE_KEYS = ("revision", "setting library")
_OPAQUE = ("space", "checkpoints", "points", "history", "data")
_FROM_BUDGET = ("checkpoints", "final_replications")
#: How the names of digests begin that are of things around a model, rather than in it.
_ON_DISK = ("the file ", "the folder ", "the program ", "the package ")
_VARIABLE = "the environment variable "
#: Another processor may round otherwise.
_TOLERANCE = 1e-9
_MOST_LINES = 10

#: A problem's entry in study.json, or a pair's.
Entry = Mapping[str, Any]


class Conflict(NamedTuple):
    what: str  # job, problem or solver
    label: str
    #: The label of the job's entry, of which it may be a grid's case.
    entry: str
    text: str


def conflicts(
    before: Description, now: Description, ignoring: Collection[str] = ()
) -> list[Conflict]:
    """What differs under the labels that both have. `ignoring` has keys of fingerprints."""
    jobs = [{key: d["job"][key] for key in ("kind", "seed")} for d in (before, now)]
    if texts := _differing_keys(jobs[0], jobs[1], ignoring):
        return [Conflict("job", "The job", "", text) for text in texts]
    found = []
    for label, problem in now["problems"].items():
        if label in before["problems"]:
            texts = differences(before["problems"][label], problem, ignoring)
            found += [conflict_in("problem", label, problem, text) for text in texts]
    earlier = pairs_of(before)
    for labels, pair in pairs_of(now).items():
        if labels in earlier:
            texts = differences(earlier[labels], pair, ignoring)
            found += [conflict_in("solver", labels[1], pair, text) for text in texts]
    return found


def differences(before: Entry, now: Entry, ignoring: Collection[str] = ()) -> list[str]:
    """What is certain to have changed in a problem or a pair, in words."""
    texts = _differing_keys(before["fingerprint"], now["fingerprint"], ignoring)
    if settings := [text for text in texts if text.startswith("setting ")]:
        return settings  # which explain the rest
    if "digests" not in before or "digests" not in now:
        return texts
    names = _changed_for_certain(before["digests"], now["digests"])
    if ARGUMENTS in names:
        return [*texts, f"{ARGUMENTS} have changed"]
    if names:
        is_problem = "space" in before
        advice = f". {how_to_vouch(before['digests'])}" if is_problem else ""
        texts.append(f"source has changed ({some(names)}){advice}")
    return texts


def _differing_keys(before: Entry, now: Entry, ignoring: Collection[str]) -> list[str]:
    def shown(value: Any) -> str:
        return "the default" if value is None else repr(value)[:80]

    keys = [key for key in {**before, **now} if key not in ignoring]
    changed = [key for key in keys if before.get(key) != now.get(key)]
    return [
        f"{key} has changed"
        if key in _OPAQUE or key.startswith("file ")
        else f"{key} was {shown(before.get(key))}, and is now {shown(now.get(key))}"
        for key in changed
        if not (key in _FROM_BUDGET and "budget" in changed)
    ]


def _changed_for_certain(before: Digests, now: Digests) -> list[str]:
    old, new = before["certain"], now["certain"]
    names = list(new | old)
    if "version" in before or "version" in now:
        if before.get("version", before["id"]) != now.get("version", now["id"]):
            return ["its version"]
        names = [ARGUMENTS]
    if before.get("unknown") != now.get("unknown"):
        return []
    written = before["written"] | now["written"]
    names = [name for name in names if old.get(name) != new.get(name) and name not in written]
    # A file that has come or gone may be a cache.
    return [n for n in names if (n in old and n in new) or not n.startswith(_ON_DISK)]


def changed_hints(before: Digests, now: Digests) -> list[str]:
    """All that is neither as a job first found it, nor as one left it."""
    if before.get("unknown") != now.get("unknown"):
        return []
    old, new, written = all_of(before), all_of(now), before["written"]
    return [
        name
        for name in new | old
        if old.get(name) != new.get(name)
        and written.get(name) not in (ANY_CONTENT, new.get(name, ""))
    ]


def all_of(digests: Digests) -> dict[str, str]:
    return digests["certain"] | digests["hints"]


def how_to_vouch(digests: Digests) -> str:
    version = digests.get("version", digests["id"])
    return f"If that changes no observation, give the problem version={version!r}"


def doubts(one: Description, other: Description) -> Iterator[Conflict]:
    """What keeps two folders from being pooled, since no model is at hand to settle it."""
    for label in one["problems"].keys() & other["problems"].keys():
        ours, theirs = one["problems"][label], other["problems"][label]
        if names := _other_surroundings(ours["digests"], theirs["digests"]):
            text = (
                f"{some(names)} changed. If that changes no observation, run both jobs again in "
                "one place: they will see as much, and add nothing"
            )
            yield conflict_in("problem", label, theirs, text)
        else:
            values = {_address(kept): kept["value"] for kept in ours.get("samples", ())}
            for kept in theirs.get("samples", ()):
                if not is_close(value := values.get(_address(kept), kept["value"]), kept["value"]):
                    text = f"one and the same observation gave {value!r} and {kept['value']!r}"
                    yield conflict_in("problem", label, theirs, text)
    # Settings may differ from problem to problem, but one label is one solver's code.
    ours_by_label, theirs_by_label = _solvers(one), _solvers(other)
    for label in ours_by_label.keys() & theirs_by_label.keys():
        twos = [(a, b) for a in ours_by_label[label] for b in theirs_by_label[label]]
        if all(differences(a, b) for a, b in twos):
            yield Conflict("solver", label, label, differences(*twos[0])[0])


def _other_surroundings(one: Digests, other: Digests) -> list[str]:
    if "version" in one or "version" in other:
        return []
    in_both = all_of(one).keys() & all_of(other).keys()
    names = [n for n in changed_hints(one, other) if n not in one["written"] | other["written"]]
    return [
        n for n in names if n.startswith(_VARIABLE) or (n.startswith(_ON_DISK) and n in in_both)
    ]


def _solvers(description: Description) -> dict[str, list[Entry]]:
    """By label, the different solvers without their settings."""
    found: dict[str, list[Entry]] = {}
    for pair in description["pairs"]:
        if "digests" in pair:
            fingerprint = {key: pair["fingerprint"].get(key) for key in ("solver", *RELEASE_KEYS)}
            certain = pair["digests"]["certain"]
            code = {name: certain[name] for name in certain if name.endswith("()")}
            entry = {"fingerprint": fingerprint, "digests": pair["digests"] | {"certain": code}}
            if entry not in found.setdefault(pair["solver"], []):
                found[pair["solver"]].append(entry)
    return found


def _address(kept: KeptObservation) -> tuple[Any, ...]:
    return *kept["key"], kept["stream"], kept["replication"], *kept["x"]


def is_close(a: float | str | None, b: float | str | None) -> bool:
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=_TOLERANCE) or (math.isnan(a) and math.isnan(b))
    return a == b


def conflict_in(what: str, label: str, entry: Entry, text: str) -> Conflict:
    return Conflict(what, label, without_grid(label, entry.get("grid", ())), text)


def some(names: Sequence[str]) -> str:
    return ", ".join(names[:4])


def listed(texts: Sequence[str]) -> str:
    unique = list(dict.fromkeys(texts))
    lines = [f"  - {text}." for text in unique[:_MOST_LINES]]
    if len(unique) > _MOST_LINES:
        lines.append(f"  - and {len(unique) - _MOST_LINES} more.")
    return "\n".join(lines)
