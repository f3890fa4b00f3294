"""A study's trace as arrays, and SimOpt's measures of progress."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import constraints_of, is_discrete, pairs_of, sign_of
from raysopt.kinds.study.optimum import best_cost
from raysopt.kinds.study.standings import at_optimum, without_rounding
from raysopt.stats.bootstrap import mean, rescoring_errors
from raysopt.store.schema import matrix_from, outputs_from

#: What can be measured at a checkpoint besides the diagnostics, with its name on an axis.
MEASURES = {
    "objective": "Objective",
    "gap": "Gap to the optimum",
    "normalised": "Share of the first gap left",
    "at_optimum": "Share at the optimum",
    "off_optimum": "Share off the optimum",
    "feasible": "Share shown feasible",
}


@dataclass(frozen=True, eq=False)
class Curves:
    """One solver's runs on one problem. Arrays are runs by checkpoints.

    All solvers of a problem have the same rows, with NaN for a run that is not scored, so that
    they stay paired.
    """

    contest: "Contest"
    #: Its entry in study.json.
    pair: Mapping[str, Any]
    #: For each run, whether it failed and left no score.
    failed: np.ndarray
    #: The trace of the runs that are scored.
    rows: pa.Table

    @property
    def solver(self) -> str:
        return self.pair["solver"]

    @cached_property
    def checkpoints(self) -> np.ndarray:
        return np.array(self.pair["checkpoints"])

    def _spread(self, values: np.ndarray, present: Any = slice(None)) -> np.ndarray:
        runs = np.searchsorted(self.contest.runs, self.rows["run"].to_numpy())
        marks = np.searchsorted(self.checkpoints, self.rows["observations"].to_numpy())
        spread = np.full((len(self.failed), len(self.checkpoints), *values.shape[1:]), np.nan)
        spread[runs[present], marks[present]] = np.where(np.isfinite(values), values, np.nan)
        return spread

    @cached_property
    def batches(self) -> np.ndarray:
        """The post-replications' batch means: runs, checkpoints, batches. Not if `exact`."""
        present = pc.is_valid(self.rows["objective_batches"]).to_numpy()
        lists = self.rows["objective_batches"].filter(present)
        # A stateful simulator may afford fewer batches at some points than at others.
        width = pc.max(pc.list_value_length(lists)).as_py()
        padded = pc.list_slice(lists, 0, width, return_fixed_size_list=True).combine_chunks()
        matrix = padded.flatten().to_numpy(zero_copy_only=False).reshape(-1, width)
        return self._spread(matrix, present)

    @cached_property
    def objective(self) -> np.ndarray:
        return self._spread(self.rows["objective"].to_numpy())

    @cached_property
    def std_error(self) -> np.ndarray:
        return self._spread(self.rows["objective_se"].to_numpy())

    @property
    def halves(self) -> np.ndarray:
        """The objective by each half of the post-replications alone: 2, runs, checkpoints."""
        if self.exact:
            return np.array([self.objective] * 2)
        first, second = np.array_split(self.batches, 2, axis=2)
        return np.array(
            [mean(first, 2), mean(second, 2) if second.size else first[..., 0] * np.nan]
        )

    @cached_property
    def feasible(self) -> np.ndarray:
        """1 or 0, and NaN if that is undecided or there are no constraints."""
        return self._spread(self.rows["feasible"].cast(pa.float64()).to_numpy())

    @cached_property
    def gap(self) -> np.ndarray:
        return without_rounding(self._spread(self.rows["gap"].to_numpy()), self.objective)

    @cached_property
    def x(self) -> np.ndarray:
        return self._spread(matrix_from(self.rows["x"]))

    @cached_property
    def diagnostics(self) -> dict[str, np.ndarray]:
        return {k: self._spread(v) for k, v in outputs_from(self.rows["diagnostics"]).items()}

    @property
    def exact(self) -> bool:
        return self.rows["objective_batches"].null_count == len(self.rows)

    def values(self, measure: str) -> np.ndarray:
        """One of `MEASURES` or a diagnostic; NaN where it is unknown."""
        contest, unknown = self.contest, np.full_like(self.objective, np.nan)
        if measure in ("objective", "gap"):
            return getattr(self, measure)
        if measure == "feasible" and constraints_of(contest.problem):
            return np.where(np.isnan(self.objective), np.nan, self.feasible == 1)
        if measure == "normalised":  # a point that breaks a constraint has gained nothing
            left = contest.gaps(self) / contest.first_gap
            return np.where(self.feasible == 0, np.maximum(left, 1), left)
        if measure in ("at_optimum", "off_optimum"):
            applies = self.exact and is_discrete(contest.problem)
            hit = at_optimum(self.gap) * (self.feasible != 0) if applies else unknown
            return hit if measure == "at_optimum" else 1 - hit
        return self.diagnostics.get(measure, unknown)

    def variants(self, measure: str) -> np.ndarray:
        """`values` as other post-replications might have had them: runs, variants, checkpoints."""
        values, sign = self.values(measure)[:, None], self.contest.sign
        units = {"objective": 1, "gap": sign, "normalised": sign / self.contest.first_gap}
        if self.exact or measure not in units:
            return values
        errors = units[measure] * rescoring_errors(self.batches)
        if measure == "normalised":
            errors = np.where(self.feasible[:, None] == 0, 0, errors)
        return values + errors

    @property
    def fractions(self) -> np.ndarray:
        """The checkpoints as shares of the problem's largest budget."""
        return self.checkpoints / self.contest.budget

    def areas(self, normalised: np.ndarray) -> np.ndarray:
        """The area under each curve, whose value holds from one checkpoint to the next."""
        return normalised @ np.diff(self.fractions, append=1.0)

    def solve_times(self, normalised: np.ndarray, tolerance: float) -> np.ndarray:
        """When each curve first falls below `tolerance`: never, for a run that failed."""
        times = np.where(normalised < tolerance, self.fractions, np.inf).min(axis=-1)
        times[np.isnan(normalised).all(axis=-1)] = np.nan
        times[self.failed] = np.inf
        return times

    def averaged(self, values: np.ndarray) -> np.ndarray:
        """Over the time up to each checkpoint, which stands for the time since the one before."""
        spans = np.diff(self.checkpoints, prepend=0)
        known = np.cumsum(~np.isnan(values) * spans, axis=-1)
        return np.cumsum(np.nan_to_num(values) * spans, axis=-1) / np.where(known, known, np.nan)

    def time_average(self, measure: str) -> np.ndarray:
        """For each run."""
        return self.averaged(self.values(measure))[:, -1]


class Contest:
    """One problem, and the solvers that have finished a run of it."""

    def __init__(self, label: str, problem: Mapping[str, Any], runs: np.ndarray) -> None:
        self.label, self.problem, self.runs, self.sign = label, problem, runs, sign_of(problem)
        self.curves: list[Curves] = []

    @property
    def budget(self) -> int:
        return max(curves.checkpoints[-1] for curves in self.curves)

    @cached_property
    def knows_optimum(self) -> bool:
        return any(np.isfinite(curves.gap).any() for curves in self.curves)

    @property
    def natural(self) -> str:
        """The measure to show when none is asked for."""
        return "gap" if self.knows_optimum else "objective"

    @cached_property
    def _best_cost(self) -> float:
        costs, halves, errors = [], [], []
        for curves in self.curves:
            allowed = curves.feasible != 0
            costs.append(self.sign * curves.objective[allowed])
            halves.append(self.sign * curves.halves[:, allowed])
            errors.append(curves.std_error[allowed])
        return best_cost(np.hstack(costs), np.hstack(halves), np.hstack(errors))

    def gaps(self, curves: Curves) -> np.ndarray:
        """To the optimum or, if none is known, to the best answers of any checkpoint."""
        return curves.gap if self.knows_optimum else self.sign * curves.objective - self._best_cost

    @cached_property
    def first_gap(self) -> float:
        """The mean gap at the start; NaN if there is nothing to gain.

        SimOpt's runs all share one start. Ours may not, and a start that happens to be near the
        optimum would make a run's own gap a wild divisor.
        """
        starts = []
        for curves in self.curves:  # one that breaks a constraint may be cheaper than the optimum
            gaps = self.gaps(curves)[:, 0]
            starts.append(np.where(curves.feasible[:, 0] == 0, np.abs(gaps), gaps))
        gap = float(mean(mean(np.array(starts), axis=0), axis=0))
        return gap if gap > 0 else np.nan


def contests_of(data: Dataset) -> dict[str, Contest]:
    return data._once(_contests)


def _contests(data: Dataset) -> dict[str, Contest]:
    runs = data._outcomes[data._outcomes["status"] != "stopped"]
    contests = {
        label: Contest(label, data.study["problems"][label], np.unique(numbers))
        for label, numbers in runs.groupby("problem", sort=False)["run"]
    }
    trace, pairs = data._table("trace"), pairs_of(data.study)
    places = trace.select(["problem", "solver"]).to_pandas().groupby(["problem", "solver"]).indices
    for labels, own in runs.groupby(["problem", "solver"], sort=False):
        span = places.get(labels, ())  # a pair's rows are together
        contest, rows = contests[labels[0]], trace.slice(min(span, default=0), len(span))
        rows = rows.filter(np.isin(rows["run"].to_numpy(), own["run"][own["scored"]]))
        failed = np.isin(contest.runs, own["run"][~own["scored"]])
        contest.curves.append(Curves(contest, pairs[labels], failed, rows))
    return contests
