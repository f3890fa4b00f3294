"""Names what differs between a job and the results in its folder, and says what can be done."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from raysopt.runner.plan import Plan
from raysopt.store.aside import without_grid
from raysopt.store.description import Description, StoredPair, StoredProblem
from raysopt.system import join_command

_OPAQUE = ("space", "arguments", "checkpoints", "points", "source", "history")
_FROM_BUDGET = ("checkpoints", "final_replications")
_MOST_LINES = 10


class Conflict(NamedTuple):
    text: str
    #: The problem or solver to redo, if that would settle it.
    label: str | None


def conflicts(
    plan: Plan, stored: Description, pair: StoredPair, new: StoredPair | None
) -> list[Conflict]:
    """What keeps a stored pair from staying. `new` is the job's pair with the same labels."""
    study, problem, solver = plan.job.study, pair["problem"], pair["solver"]
    job = {"kind": study.kind, "seed": study.seed}
    if lines := differences("The job", {key: pair["fingerprint"][key] for key in job}, job):
        return [Conflict(line, None) for line in lines]
    found = []
    if problem in plan.problems:
        now = plan.problems[problem]
        lines = _problem_differences(problem, stored["problems"][problem], now)
        found += [Conflict(line, without_grid(problem, now["grid"])) for line in lines]
    if new is not None:
        lines = solver_differences(solver, pair, new)
        found += [Conflict(line, without_grid(solver, new.get("grid", ()))) for line in lines]
    return found


def solver_differences(label: str, before: StoredPair, now: StoredPair) -> list[str]:
    lines = differences(label, before["fingerprint"], now["fingerprint"])
    sources = {pair["source"] for pair in (before, now) if "source" in pair}
    if not lines and len(sources) > 1:
        return [f"{label}: source has changed, in a base class or an attribute of its class"]
    return lines


def _problem_differences(label: str, before: StoredProblem, now: StoredProblem) -> list[str]:
    lines = differences(label, before["fingerprint"], now["fingerprint"])
    if settings := [line for line in lines if f"{label}: setting" in line]:
        return settings  # which explain the rest
    source = f"{label}: source has changed"
    if source in lines:
        names = [n for n, d in now["sources"].items() if before["sources"].get(n, d) != d]
        lines[lines.index(source)] = (
            f"{source} ({', '.join(names) or 'its version'}). {how_to_vouch(before)}"
        )
    return lines


def how_to_vouch(problem: StoredProblem) -> str:
    version = problem["fingerprint"]["source"]
    return f"If that changes no observation, give the problem version={version!r}"


def differences(who: str, before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    def shown(value: Any) -> str:
        return "the default" if value is None else repr(value)[:80]

    changed = [key for key in dict.fromkeys([*before, *now]) if before.get(key) != now.get(key)]
    return [
        f"{who}: {key} has changed"
        if key in _OPAQUE or key.startswith(("file ", "source "))
        else f"{who}: {key} was {shown(before.get(key))}, and is now {shown(now.get(key))}"
        for key in changed
        if not (key in _FROM_BUDGET and "budget" in changed)
    ]


def listed(texts: Sequence[str]) -> str:
    unique = list(dict.fromkeys(texts))
    lines = [f"  - {text}." for text in unique[:_MOST_LINES]]
    if len(unique) > _MOST_LINES:
        lines.append(f"  - and {len(unique) - _MOST_LINES} more.")
    return "\n".join(lines)


def refusal(location: str, found: list[Conflict], can_relabel: bool = True) -> str:
    lines = [
        f"{location} holds results that this job conflicts with:",
        listed([conflict.text for conflict in found]),
        "They are as they were. Undo the change, or use another folder (--out).",
    ]
    labels = list(dict.fromkeys(conflict.label for conflict in found if conflict.label))
    if labels:
        redo = join_command([word for label in labels for word in ("--redo", label)])
        drop = join_command(["raysopt", "drop", location, *labels])
        lines += [
            f"To set those runs aside and make them again, add {redo} (redo={labels!r} in Python).",
            f"To only set them aside: {drop}",
        ]
    if labels and can_relabel:
        lines.append("To keep both, give the changed problem or solver a new label.")
    return "\n".join(lines)
