"""What one point's observations say: its objective, its outputs and its constraints."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raysopt.engine.request import Outcome
from raysopt.errors import warn
from raysopt.model.failures import mostly_fails, with_stand_in
from raysopt.model.limits import Limit
from raysopt.model.problem import Problem
from raysopt.procedures.evidence import Evidence
from raysopt.procedures.record import Row
from raysopt.stats.batches import after_warm_up, batch_means
from raysopt.stats.intervals import TAIL, Estimate
from raysopt.stats.replications import MOST_MISSING, Replications
from raysopt.stats.statistic import Statistic
from raysopt.stats.tails import LEAST_IN_TAIL
from raysopt.stats.verdicts import Verdict
from raysopt.store.estimates import difference_columns, named_columns

_IS_FEASIBLE: dict[Verdict | None, bool] = {Verdict.MET: True, Verdict.BROKEN: False}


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
    #: What the rest of the run has shown.
    evidence: Evidence | None = None

    @classmethod
    def each_of(
        cls, problem: Problem, points: np.ndarray, outcome: Outcome, n: int, evidence: Evidence
    ) -> list["Point"]:
        """From `n` observations of one point after another."""
        spans = [slice(i * n, (i + 1) * n) for i in range(len(points))]
        outputs = [{name: column[at] for name, column in outcome.outputs.items()} for at in spans]
        return [
            cls(problem, x, outcome.values[at], own, evidence=evidence)
            for x, at, own in zip(points, spans, outputs, strict=True)
        ]

    @cached_property
    def values(self) -> np.ndarray:
        return with_stand_in(self.observed, self.problem.failure_value)

    @cached_property
    def statistic(self) -> Statistic:
        """The objective. With a stand-in for failures, a ratio is the mean of its `terms`."""
        problem = self.problem
        statistic = problem.statistic_in(self.outputs)
        if statistic.over is not None and problem.failure_value is not None:
            return Statistic.of(problem.objective, problem.sign)
        # Without its text, a sum is not taken for the column of values, and keeps its terms.
        return replace(problem.statistic, text="") if self._is_a_sum else statistic

    @property
    def _is_a_sum(self) -> bool:
        """Whether its values are a sum of outputs, of which nothing is declared as a whole."""
        problem, statistic = self.problem, self.problem.statistic
        if not statistic.is_mean or problem.deterministic or problem.objective in problem.outputs:
            return False
        return bool(self.outputs and not statistic.lacking(self.outputs)) and np.array_equal(
            statistic.sum.values(self.outputs), self.values, equal_nan=True
        )

    @cached_property
    def terms(self) -> np.ndarray:
        """Numbers whose mean is the objective, also if that is a ratio, a quantile or a cvar."""
        problem = self.problem
        statistic = problem.statistic_in(self.outputs)
        if statistic.is_mean:
            return self.values
        terms = statistic.pseudo_values(problem.columns(self.values, self.outputs))
        return with_stand_in(terms, problem.failure_value)

    @cached_property
    def replications(self) -> Replications:
        """Estimates any statistic of its outputs."""
        problem = self.problem
        columns = problem.columns(self.values, self.outputs)
        if self.statistic.is_mean:
            columns = {**columns, problem.objective: self.terms}
        known = self.evidence.known if self.evidence else problem.declared
        return Replications(columns, known, problem.state is not None)

    @cached_property
    def objective(self) -> Estimate:
        """Its interval still holds if it is chosen from its rivals for being the best."""
        return self.replications.estimate(self.statistic, TAIL / self.rivals)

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
        problem = self.problem
        rows: dict[str, tuple[object, ...]] = {}
        for limit in problem.limits:
            tail = min(TAIL / len(problem.limits), 2 * TAIL / self.rivals)
            found = self.replications.cautious_estimate(limit.side, tail)
            missing = len(self.values) - found.n
            rows[limit.text] = (*found, limit.verdict(found), missing, limit.bound)
        if linear := problem.linear:
            sums = linear.sums(self.x).tolist()
            for text, total, broken in zip(linear.texts, sums, linear.broken(self.x), strict=True):
                if broken or text not in rows:  # 2 <= a <= 5 is there twice
                    verdict = Verdict.BROKEN if broken else Verdict.MET
                    rows[text] = (None, total, 0.0, total, total, verdict, 0, None)
        names = (
            "constraint",
            "n",
            "estimate",
            *Estimate._fields[2:],
            "verdict",
            "missing",
            "bound",
        )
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

    def checkpoint(self) -> Row:
        """Its columns in `trace`."""
        found = Estimate(0, math.nan) if self.lost else self.objective
        terms = self.terms if self.problem.state is None else after_warm_up(self.terms)
        return {
            "objective": found.mean,
            "objective_se": found.std_error,
            "objective_batches": None if self.lost else batch_means(terms),
            "gap": gap(self.problem, found.mean, self.problem.optimum),
            "feasible": _IS_FEASIBLE.get(self.verdict),
        }

    def score(self) -> Row:
        """Its columns in `runs` and `trace`."""
        found = Estimate(0, math.nan) if self.lost else self.objective
        return self.checkpoint() | {
            "estimate": found.mean,
            "ci_low": found.ci_low,
            "ci_high": found.ci_high,
            "verdict": self.verdict,
            "excess": list(map(self._excess, self.problem.limits)) or None,
            **self._output_columns,
        }

    def row(self, reference: "Point") -> Row:
        """Its columns in `points`."""
        return {
            "x": self.x,
            **self.objective._asdict(),
            "failures": np.isnan(self.observed).sum(),
            **difference_columns(self.difference(reference)),
            "verdict": self.verdict,
            "constraints": self.constraints or None,
            **self._output_columns,
        }

    def row_with_differences(self, reference: "Point") -> Row:
        """`row`, with each output's difference from the reference."""
        found = {
            name: self.replications.difference(reference.replications, Statistic.of(name))
            for name in self._output_names
            if name in reference.replications.columns
        }
        return self.row(reference) | named_columns("outputs_difference", found)

    def difference(self, other: "Point", tail: float = TAIL) -> Estimate:
        """Its objective less the other's."""
        return self.replications.difference(other.replications, self.statistic, tail)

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

    def _excess(self, limit: Limit) -> float:
        """How far its estimate is past a limit. NaN if it has a bias that more runs would keep."""
        row = next(row for row in self.constraints if row["constraint"] == limit.text)
        is_biased = (
            row["missing"] > MOST_MISSING * len(self.values)
            or (self.problem.state is not None and math.isnan(row["std_error"]))
            or len(self.values) < limit.side.replications(LEAST_IN_TAIL)
        )
        if is_biased and row["verdict"] == Verdict.UNDECIDED:
            return math.nan
        return limit.sign * (row["estimate"] - limit.bound)

    @cached_property
    def _output_names(self) -> list[str]:
        """Behind a quantile or a cvar there is an output whose mean is of interest too."""
        return sorted(self.outputs if self.statistic.is_mean else self.replications.columns)

    @cached_property
    def _output_columns(self) -> Row:
        found = {name: self.replications.mean(name) for name in self._output_names}
        counts = {name: float(e.n) for name, e in found.items() if e.n}
        return named_columns("outputs", found) | {"outputs_n": counts}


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
