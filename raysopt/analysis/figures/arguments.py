"""Checks what a figure is asked to draw."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from raysopt.analysis.figures.canvas import NothingToDraw
from raysopt.analysis.findings import findings_of
from raysopt.analysis.judged import Judged
from raysopt.analysis.results import Results
from raysopt.errors import RaysoptError, unknown
from raysopt.store.description import labels_of

#: One label, several, or None for all.
Labels = str | Iterable[str] | None


def check_results(results: Results) -> None:
    if not isinstance(results, Results):
        raise RaysoptError(
            "A figure needs results: what ro.run or ro.load returns, or an answer's `.results`."
        )


def require(results: Results, kind: str) -> None:
    """The results must be of this kind of job, or of one that went on to it."""
    check_results(results)
    if kind not in {results.study["kind"], *(pair["kind"] for pair in results.study["pairs"])}:
        raise NothingToDraw(
            f"This figure is for a job of kind {kind}, not {results.study['kind']}."
        )


def labels(wanted: Labels, known: Collection[str], what: str) -> list[str]:
    chosen = list(known if wanted is None else [wanted] if isinstance(wanted, str) else wanted)
    for label in chosen:
        if label not in known:
            raise unknown(what, label, known)
    return chosen


def first_judged(results: Results, kind: str, problem: str | None, solver: str | None) -> Judged:
    """The first run of a kind, of those asked for, that has estimates of points."""
    require(results, kind)
    problems = labels(problem, results.study["problems"], "problem")
    for pair in results.study["pairs"]:
        wanted = pair["problem"] in problems and solver in (None, pair["solver"])
        if wanted and pair["kind"] == kind and "scenario_of" not in pair:
            judged = Judged(results, labels_of(pair))
            if np.isfinite(judged.means).any():
                return judged
    raise NothingToDraw(f"There is nothing to draw: these results have no {kind} analysis.")


def first_findings(results: Results, kind: str, problem: str | None) -> tuple[str, dict[str, Any]]:
    """The first problem, of those asked for, that has findings, and those."""
    require(results, kind)
    found = findings_of(results)
    for label in labels(problem, results.study["problems"], "problem"):
        if label in found:
            return label, found[label]
    raise NothingToDraw("There is nothing to draw: the job has no result yet.")
