"""What one point's observations say: its objective, its outputs and its constraints."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raysopt.engine.request import Outcome
from raysopt.errors import warn
from raysopt.model.failures import mostly_fails, with_stand_in
from raysopt.model.problem import Problem
from raysopt.procedures.record import Row
from raysopt.stats.intervals import TAIL, Estimate, batch_means, estimate
from raysopt.stats.statistic import Columns, Statistic
from raysopt.stats.verdicts import Verdict


@dataclass(frozen=True, eq=False)
class Point:
    """Observations at `x`, with NaN for a failure or a missing output.

    Points are compared replication by replication, which pairs them on common random numbers.
    """

    problem: Problem
    x: np.ndarray
    observed: np.ndarray
    outputs: Mapping[str, np.ndarray]
    #: How many points compete for the verdict "met", and so share the 5% chance of a wrong one.
    rivals: int = 1

    @classmethod
    def each_of(
        cls, problem: Problem, points: np.ndarray, outcome: Outcome, n: int
    ) -> list["Point"]:
        """From `n` observations of one point after another."""
        spans = [slice(i * n, (i + 1) * n) for i in range(len(points))]
        return [
            cls(problem, x, outcome.values[at], {k: v[at] for k, v in outcome.outputs.items()})
            for x, at in zip(points, spans, strict=True)
        ]

    @cached_property
    def values(self) -> np.ndarray:
        return with_stand_in(self.observed, self.problem.failure_value)

    @cached_property
    def columns(self) -> Columns:
        return self.problem.columns(self.values, self.outputs)

    @cached_property
    def statistic(self) -> Statistic:
        return self.problem.statistic_in(self.outputs)

    @cached_property
    def terms(self) -> np.ndarray:
        """Numbers whose mean is the objective, also if that is a ratio, a quantile or a cvar."""
        if self.statistic.is_mean:
            return self.values
        return with_stand_in(self.statistic.pseudo_values(self.columns), self.problem.failure_value)

    @cached_property
    def objective(self) -> Estimate:
        if self.statistic.function == "mean":
            return self._mean(self.terms)
        correlated = self.problem.state is not None
        return self._certain(self.statistic.estimate(self.columns, TAIL, correlated))

    @cached_property
    def lost(self) -> bool:
        """Whether it mostly fails, or was never observed."""
        failures = np.isnan(self.values).sum()
        return bool(mostly_fails(failures, len(self.values))) or not len(self.values)

    @property
    def cost(self) -> float:
        return self.problem.sign * self.objective.mean if self.objective.n else math.inf

    @cached_property
    def constraints(self) -> list[Row]:
        """A row for each: the limits on outputs, and then the constraints on variables."""
        problem, rows = self.problem, {}
        for limit in problem.limits:
            tail = min(TAIL / len(problem.limits), 2 * TAIL / self.rivals)
            found = limit.side.estimate(self.columns, tail, problem.state is not None)
            found = self._certain(found)
            rows[limit.text] = (found.mean, found.ci_low, found.ci_high, limit.verdict(found))
        if linear := problem.linear:
            sums = linear.sums(self.x).tolist()
            for text, total, broken in zip(linear.texts, sums, linear.broken(self.x), strict=True):
                if broken or text not in rows:  # 2 <= a <= 5 is there twice
                    rows[text] = (total, total, total, Verdict.BROKEN if broken else Verdict.MET)
        names = ("constraint", "estimate", "ci_low", "ci_high", "verdict")
        return [dict(zip(names, (text, *row), strict=True)) for text, row in rows.items()]

    @property
    def verdict(self) -> Verdict | None:
        """On all constraints together. None if there are none."""
        if not self.constraints:
            return None
        verdict = max(row["verdict"] for row in self.constraints)
        return max(verdict, Verdict.UNDECIDED) if self.lost else verdict

    @property
    def shortfall(self) -> float:
        """How far it is from meeting its worst limit. Negative if all seem to hold."""
        estimates = {row["constraint"]: row["estimate"] for row in self.constraints}
        shortfalls = [limit.shortfall(estimates[limit.text]) for limit in self.problem.limits]
        return float(np.nan_to_num(shortfalls, nan=np.inf).max(initial=-np.inf))

    def rank(self) -> tuple[bool, Verdict, float, float]:
        """Best first: the cheapest that is met; failing that, the nearest to meeting its limits."""
        verdict = self.verdict or Verdict.MET
        return self.lost, verdict, 0.0 if verdict is Verdict.MET else self.shortfall, self.cost

    def score(self) -> Row:
        """Its columns in `runs` and `trace`."""
        found = estimate(self.values[:0]) if self.lost else self.objective
        return {
            "objective": found.mean,
            "objective_se": found.std_error,
            "objective_batches": None if self.lost else batch_means(self.terms),
            "gap": gap(self.problem, found.mean, self.problem.optimum),
            "estimate": found.mean,
            "ci_low": found.ci_low,
            "ci_high": found.ci_high,
            "verdict": self.verdict,
            "feasible": None if self.verdict is None else self.verdict != "broken",
            **self._output_columns(),
        }

    def row(self, reference: "Point") -> Row:
        """Its columns in `points`."""
        difference = self._difference(self.terms, reference.terms)
        return {
            "x": self.x,
            **self.objective._asdict(),
            "failures": np.isnan(self.observed).sum(),
            "difference": difference.mean,
            "difference_se": difference.std_error,
            "verdict": self.verdict,
            "constraints": self.constraints or None,
            **self._output_columns(),
        }

    def row_with_differences(self, reference: "Point") -> Row:
        """`row`, with each output's difference from the reference."""
        found = {
            name: self._difference(values, reference._all_outputs[name])
            for name, values in self._all_outputs.items()
            if name in reference._all_outputs
        }
        return self.row(reference) | {
            "outputs_difference": {name: e.mean for name, e in found.items() if e.n},
            "outputs_difference_se": {name: e.std_error for name, e in found.items() if e.n},
        }

    def warn_if_dependent(self) -> None:
        """Independent replications fall on either side of their median in random order."""
        values, problem = self.observed[~np.isnan(self.observed)], self.problem
        if len(values) < 30 or problem.block > 1 or problem.state is not None:
            return
        middle = np.median(values)
        if _is_clustered(values > middle if values.max() > middle else values >= middle):
            warn(
                f"The replications of {problem.name} are not independent: each resembles the one "
                "before, so its intervals are too narrow. It may seed itself from the clock, or "
                "keep something from call to call. Draw only from the `rng` or `seed` that it is "
                "given, and build its model afresh in each call."
            )

    @cached_property
    def _all_outputs(self) -> dict[str, np.ndarray]:
        """Behind a quantile or a cvar there is an output whose mean is of interest too."""
        return dict(sorted((self.outputs if self.statistic.is_mean else self.columns).items()))

    def _output_columns(self) -> Row:
        found = {name: self._mean(values) for name, values in self._all_outputs.items()}
        return {
            "outputs": {name: e.mean for name, e in found.items() if e.n},
            "outputs_se": {name: e.std_error for name, e in found.items() if e.n},
            "outputs_n": {name: float(e.n) for name, e in found.items() if e.n},
        }

    def _difference(self, own: np.ndarray, other: np.ndarray) -> Estimate:
        shared = min(len(own), len(other))
        with np.errstate(invalid="ignore"):  # an output may be infinite
            return self._mean(own[:shared] - other[:shared])

    def _mean(self, values: np.ndarray) -> Estimate:
        return self._certain(estimate(values, correlated=self.problem.state is not None))

    def _certain(self, found: Estimate) -> Estimate:
        if self.problem.deterministic and found.n:
            return Estimate(found.n, found.mean, 0.0, found.mean, found.mean)
        return found


def _is_clustered(flags: np.ndarray) -> bool:
    """Wald and Wolfowitz's runs test, so strict that a random order fails it once in 10^8."""
    n, raised = len(flags), int(flags.sum())
    runs = int(flags[0]) + np.count_nonzero(flags[1:] & ~flags[:-1])
    expected = raised * (n - raised + 1) / n
    if runs > expected * (1 - 4 / math.sqrt(n)) - 1:
        return False
    from scipy.stats import hypergeom  # which takes half a second to import

    return bool(hypergeom.cdf(runs, n, n - raised + 1, raised) < 1e-8)


def ranked(points: Sequence[Point]) -> list[Point]:
    """Candidates for one answer, best first."""
    return sorted((replace(point, rivals=len(points)) for point in points), key=Point.rank)


def gap(problem: Problem, objective: float, optimum: float | None) -> float:
    return np.nan if optimum is None else problem.sign * (objective - optimum) + 0.0
