"""A study's summary: how each solver did on each problem, and how it stands against the others."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import (
    Entry,
    is_discrete,
    pairs_of,
    problems_of,
    sign_of,
    skipped_of,
    solvers_of,
)
from raysopt.errors import unknown
from raysopt.kinds.study.feasibility import shares
from raysopt.model.failures import mostly_fails
from raysopt.stats.comparisons import ROUNDING, are_paired, difference, verdicts
from raysopt.stats.intervals import Estimate, estimate

MOSTLY_FAILS, INFEASIBLE, SKIPPED = "mostly fails", "infeasible", "n/a"
UNPROVEN, TOO_SHORT = "not shown feasible", "too short"
#: The verdicts of solvers that beat nobody, whatever their scores are.
UNRANKED = (MOSTLY_FAILS, INFEASIBLE, UNPROVEN, TOO_SHORT)
UNEQUAL_BUDGETS, UNPAIRED = "unequal budgets", "unpaired"
#: A solver with this share of feasible answers can be the best, even if another has more.
FEASIBLE_ENOUGH = 0.9
_MOST_UNSETTLED = 0.05

DIFFERENCE = ["difference", "difference_se", "difference_ci_low", "difference_ci_high"]
_SHARES = ["feasible", "met", "undecided"]
_COLUMNS = [
    *("problem", "solver", "runs", "failed", "crashed", "mean", "std_error", "ci_low", "ci_high"),
    *("median", "gap", *DIFFERENCE, *_SHARES, "at_optimum", "failures", "observations"),
    *("budget", "gradients", "seconds", "verdict", "note"),
]
_COUNTS = ["runs", "failed", "crashed", "failures"]

Row = dict[str, Any]
#: The columns of one pair's runs. Arrays, since a study may have thousands of pairs.
Runs = dict[str, np.ndarray]


def without_rounding(gap: np.ndarray, objective: np.ndarray) -> np.ndarray:
    """An optimum that was summed in another order must not leave a gap of 1e-17."""
    return np.where(np.abs(gap) < ROUNDING * np.abs(objective), 0.0, gap)


def at_optimum(gap: np.ndarray) -> np.ndarray:
    """1 or 0 for exact scores, and NaN where the gap is unknown."""
    return np.where(np.isnan(gap), np.nan, gap <= 0)


@np.errstate(invalid="ignore", over="ignore")  # an exact objective may be infinite
def compare_solvers(data: Dataset, reference: str | None = None) -> pd.DataFrame:
    """A row per problem and solver. Columns that few studies need are there only if this does."""
    study, pairs = data.study, pairs_of(data.study)
    if reference is not None and reference not in solvers_of(study):
        raise unknown("solver", reference, solvers_of(study))
    rows: dict[str, list[Row]] = {problem: [] for problem in problems_of(study)}
    for problem, solvers in _by_pair(data).items():
        budgets = {solver: pairs[problem, solver]["budget"] for solver in solvers}
        found = _on_one_problem(solvers, study["problems"][problem], budgets, reference)
        rows.setdefault(problem, []).extend({"problem": problem} | row for row in found)
    for (problem, solver), reason in skipped_of(study).items():
        row = {"problem": problem, "solver": solver, "verdict": SKIPPED, "note": reason}
        rows[problem].append(row | dict.fromkeys(_COUNTS, 0) | {"gradients": False})
    table = pd.DataFrame([row for own in rows.values() for row in own], columns=_COLUMNS)
    needed = dict.fromkeys(DIFFERENCE, reference is not None) | {
        **dict.fromkeys(_SHARES, table["feasible"].notna().any()),
        "budget": any(UNEQUAL_BUDGETS in note for note in table["note"]),
        "gradients": table["gradients"].any(),
        "note": any(table["note"]),
    }
    return table.drop(columns=[name for name, is_needed in needed.items() if not is_needed])


def _by_pair(data: Dataset) -> dict[str, dict[str, Runs]]:
    outcomes, verdict = data._outcomes, data._outcomes["verdict"]
    outcomes = outcomes.assign(
        judged=verdict.notna(),
        excess=data._run_rows["excess"].to_pandas(),
        broken=verdict == "broken",
        gradients=outcomes["gradients"].isin([True]),
    )
    columns = {name: values.to_numpy() for name, values in outcomes.items()}
    with_state = {pair["problem"] for pair in data.study["pairs"] if pair.get("correlated")}
    columns["correlated"] = outcomes["problem"].isin(with_state).to_numpy()
    found: dict[str, dict[str, Runs]] = {}
    groups = outcomes.groupby(["problem", "solver"]).indices
    for (problem, solver), places in sorted(groups.items(), key=lambda group: group[1][0]):
        found.setdefault(problem, {})[solver] = {name: v[places] for name, v in columns.items()}
    return found


def _scores(runs: Runs, counted: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """In a place for each of the problem's run `numbers`, with NaN for what is not `counted`."""
    scores = np.full(len(numbers), np.nan)
    scores[np.searchsorted(numbers, runs["run"][counted])] = runs["objective"][counted]
    return scores


def _on_one_problem(
    solvers: Mapping[str, Runs], problem: Entry, budgets: Mapping[str, int], reference: str | None
) -> list[Row]:
    rows: dict[str, Row] = {
        solver: {"solver": solver, "budget": budgets[solver]} | _statistics(own, problem)
        for solver, own in solvers.items()
    }
    numbers = np.unique(np.concatenate([own["run"] for own in solvers.values()]))
    scores = {solver: _scores(own, own["scored"], numbers) for solver, own in solvers.items()}
    feasible = [_scores(own, own["scored"] & ~own["broken"], numbers) for own in solvers.values()]
    barred = _barred(list(solvers.values()), list(rows.values()))
    found = verdicts(sign_of(problem) * np.array(feasible), barred)
    costs = sign_of(problem) * np.array([row["mean"] for row in rows.values()])
    if "best" in found and any(costs[np.array(found) == TOO_SHORT] < costs[found.index("best")]):
        found = [reason or TOO_SHORT for reason in barred]  # the one that seems best is not known
    yardstick = reference if reference in scores else None
    if yardstick is None and "best" in found:
        yardstick = list(rows)[found.index("best")]
    for (solver, row), verdict in zip(rows.items(), found, strict=True):
        notes = [UNEQUAL_BUDGETS] if len(set(budgets.values())) > 1 else []
        if yardstick and not np.isnan(row["mean"]):
            mine, theirs = scores[solver], scores[yardstick]
            if not are_paired(mine, theirs) and not np.isnan(theirs).all():
                notes.append(UNPAIRED)
            if yardstick == reference:
                row |= zip(DIFFERENCE, difference(mine, theirs)[1:], strict=True)
        row |= {"verdict": verdict, "note": "; ".join(notes)}
    return list(rows.values())


def _barred(solvers: list[Runs], rows: list[Row]) -> list[str | None]:
    """For each solver's runs, why it cannot be the best whatever its scores are, if it cannot."""
    failing = [_mostly_fails(runs) for runs in solvers]
    rivals = [row["feasible"] for row, fails in zip(rows, failing, strict=True) if not fails]
    enough = min(FEASIBLE_ENOUGH, np.fmax.reduce([0.0, *rivals]))

    def is_too_few(share: float) -> bool:
        return bool(share < enough - ROUNDING or share <= 0.5)

    def reason(runs: Runs, row: Row, fails: bool) -> str | None:
        if fails:
            return MOSTLY_FAILS
        if is_too_few(row["feasible"] + row["undecided"]):
            return INFEASIBLE
        if _is_too_short(runs):
            return TOO_SHORT
        return UNPROVEN if is_too_few(row["feasible"]) else None

    return list(map(reason, solvers, rows, failing))


def _is_too_short(runs: Runs) -> bool:
    """Whether scores lack a standard error because a simulator's state had not settled.

    A few such scores are enough, since each may be far off. One may come by chance.
    """
    scored = runs["scored"] & runs["correlated"] & np.isfinite(runs["objective"])
    errors = runs["objective_se"][scored & (runs["post_replications"] > 0)]
    allowed = min(len(errors) / 2, max(1, _MOST_UNSETTLED * len(errors)))
    return bool(np.isnan(errors).sum() > allowed)


def _mostly_fails(runs: Runs) -> bool:
    """A run also fails if the simulator mostly does so at the point that it recommends."""
    ended = runs["status"] != "stopped"
    unusable = np.isnan(runs["objective"]) & (runs["scoring_failures"] > 0)
    failed = (runs["status"] == "failed") | (ended & unusable)
    return bool(mostly_fails(failed.sum(), ended.sum()))


def _statistics(runs: Runs, problem: Entry) -> Row:
    scored, judged = runs["scored"], runs["scored"] & runs["judged"]
    objective = runs["objective"][scored]
    gap = without_rounding(runs["gap"][scored], objective)
    scores = objective[~np.isnan(objective)]
    exact = not runs["objective_se"][scored].any()
    hits = at_optimum(gap) * ~runs["broken"][scored]
    found = estimate(scores)
    if _is_too_short(runs):  # the scores share a bias that their spread does not show
        found = Estimate(found.n, found.mean)
    return found._asdict() | {
        "runs": scored.sum(),
        "failed": (runs["status"] == "failed").sum(),
        "crashed": runs["crashed"].sum(),
        "failures": np.nansum(runs["failures"]),
        "median": np.median(scores) if len(scores) else np.nan,
        "gap": _mean(gap),
        **shares(runs["verdict"][judged], runs["excess"][judged]),
        "at_optimum": _mean(hits) if exact and is_discrete(problem) else np.nan,
        "observations": _mean(runs["observations"][scored]),
        "gradients": bool(runs["gradients"].any()),
        "seconds": _mean(runs["seconds"][scored]),
    }


def _mean(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan
