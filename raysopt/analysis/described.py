"""What the entries of study.json say about a study's problems, solvers and labels."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from raysopt.model.expressions import read_statistic
from raysopt.model.outputs import Output, declared
from raysopt.stats.known import Known
from raysopt.stats.terms import Term
from raysopt.store.description import Labels, labels_of

#: study.json, or the entry of a problem or a pair in it.
Entry = Mapping[str, Any]


def sign_of(problem: Entry) -> int:
    """What turns an objective into a cost."""
    return 1 if problem["sense"] == "min" else -1


def is_discrete(problem: Entry) -> bool:
    space = problem["space"]
    return space["type"] == "Finite" or all(v["type"] != "real" for v in space["variables"])


def objective_of(problem: Entry) -> str:
    """As the user wrote it, which by default is "objective"."""
    return problem["fingerprint"]["objective"]


def is_deterministic(problem: Entry) -> bool:
    return problem["fingerprint"].get("deterministic", False)


def declared_outputs(problem: Entry) -> dict[str, Output]:
    return {
        name: Output(**{key: item for key, item in keys.items() if item not in ("inf", "-inf")})
        for name, keys in problem["fingerprint"].get("outputs", {}).items()
    }


def known_of(problem: Entry, name: str) -> Known:
    """What the problem declares of an output, for its intervals."""
    outputs = declared_outputs(problem)
    statistic = read_statistic(name)
    is_term = [term.text for term in statistic.terms] == [name]
    return declared(
        statistic.terms[0] if is_term else Term(name), outputs, is_deterministic(problem)
    )


def constraints_of(problem: Entry) -> list[str]:
    return problem["fingerprint"].get("constraints", [])


def pairs_of(study: Entry) -> dict[Labels, Entry]:
    return {labels_of(pair): pair for pair in study["pairs"]}


def main_pairs(study: Entry) -> list[Labels]:
    """Without the scenarios, and those that go on from another's answer."""
    return [
        labels
        for labels, pair in pairs_of(study).items()
        if "scenario_of" not in pair and "follows" not in pair
    ]


def of_pair(rows: pa.Table, labels: Labels) -> pa.Table:
    return rows.filter((pc.field("problem") == labels[0]) & (pc.field("solver") == labels[1]))


def skipped_of(study: Entry) -> dict[Labels, str]:
    """The pairs that cannot run, each with the reason."""
    return {(s["problem"], s["solver"]): s["reason"] for s in study.get("skipped", ())}


def problems_of(study: Entry) -> list[str]:
    """In order, with those on which every solver was skipped."""
    return list(dict.fromkeys([*study["problems"], *(problem for problem, _ in skipped_of(study))]))


def solvers_of(study: Entry) -> list[str]:
    """In order, with those that were skipped on every problem."""
    met = (solver for _, solver in [*pairs_of(study), *skipped_of(study)])
    return list(dict.fromkeys([*study.get("solver_order", ()), *met]))
