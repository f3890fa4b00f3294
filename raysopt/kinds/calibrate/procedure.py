"""Calls the simulator in rounds, and stores the posterior's draws and how well they fit."""

import json
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import Requests, Run
from raysopt.errors import RaysoptError
from raysopt.kinds.calibrate.data import Data
from raysopt.kinds.calibrate.inference import Free, Posterior, infer
from raysopt.kinds.calibrate.matching import Match, Unsure, as_observed, match
from raysopt.kinds.calibrate.observed import Observed
from raysopt.kinds.calibrate.prior import Prior
from raysopt.model.problem import Problem
from raysopt.procedures.calls import Calls
from raysopt.procedures.record import Common, Row

#: A mismatch that could be chance stands once so many calls have shown it.
_TRIALS = 8
#: Only the values at the data's places are kept, so calls are made in pieces of at most so many.
_PIECE = 5000
_QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


@dataclass(frozen=True)
class Earlier:
    points: np.ndarray
    outcome: Outcome
    #: Which are this model's, with noise of their own. The others only guide the first rounds.
    trusted: np.ndarray


@dataclass(frozen=True)
class Calibration:
    common: Common
    data: Data
    budget: int
    earlier: Earlier | None = None
    #: With a history it is not 0, so that the history's random numbers are not drawn again.
    first_stream: int = 0

    def __call__(self, run: Run) -> Requests:
        calls = Calls(run, self.common, self.first_stream)
        return calls.recorded(self._steps(run.problem, calls))

    def _steps(self, problem: Problem, calls: Calls) -> Generator[Request, Outcome, Any]:
        prior = Prior(problem)
        tried, outcome, matches = yield from self._first_calls(problem, prior, calls)
        data = as_observed(matches, problem)

        def values_of(outcome: Outcome) -> np.ndarray:
            return np.hstack([each.values(outcome) for each in matches])

        free = [Free(tried, values_of(outcome)[:: problem.block], np.ones(len(tried), bool))]
        if self.earlier is not None:
            free.append(_usable(self.earlier, values_of(self.earlier.outcome), problem))
        rounds = infer(prior, data, self.budget - calls.made, calls.rng, free)
        try:
            points = next(rounds)
            while True:
                parts = []
                for start in range(0, len(points), _PIECE):
                    outcome = yield from calls.observe(points[start : start + _PIECE])
                    parts.append(values_of(outcome)[:: problem.block])
                points = rounds.send(np.vstack(parts))
        except StopIteration as end:
            posterior: Posterior = end.value

        found = _findings(posterior, matches, data)
        found["variables"] = _variables(
            problem, posterior, prior.points(prior.sample(calls.rng, 4000))
        )
        row = {"x": posterior.best, "verdict": found["verdict"], "findings": json.dumps(found)}
        draws = enumerate(posterior.draws)
        return row, [{"point": i, "x": x, "status": "draw"} for i, x in draws]

    def _first_calls(
        self, problem: Problem, prior: Prior, calls: Calls
    ) -> Generator[Request, Outcome, tuple[np.ndarray, Outcome, list[Match]]]:
        """As few calls as show that the data match the outputs. Usually that is one."""
        points = prior.points(prior.sample(calls.rng, self.budget // 2))
        outcome = yield from calls.observe(points[:1])
        while True:
            worked = (len(outcome.values) - len(outcome.failures)) // problem.block
            try:
                return points[: calls.made], outcome, match(self.data, problem, outcome)
            except Unsure:
                if worked >= _TRIALS or (worked and calls.made == len(points)):
                    raise
                if calls.made == len(points):
                    raise RaysoptError(f"Every call failed. {calls.log.last_failure}") from None
            more = yield from calls.observe(points[calls.made :][: _TRIALS - worked])
            outcome = Outcome.joined([outcome, more])


def _usable(earlier: Earlier, values: np.ndarray, problem: Problem) -> Free:
    kept = np.isfinite(earlier.points).all(axis=1)
    kept[kept] = problem.allows(earlier.points[kept])
    if not np.isfinite(values[kept]).all(axis=1).any():
        raise RaysoptError(
            "No call in the history is within today's bounds and has a value for all of the data. "
            "Leave `history` out."
        )
    return Free(earlier.points[kept], values[kept], earlier.trusted[kept])


def _findings(posterior: Posterior, matches: list[Match], data: list[Observed]) -> Row:
    """What is stored, as docs/results.md describes it."""
    outputs = []
    for each, observed in zip(matches, data, strict=True):
        predicted, places = posterior.predicted[:, observed.columns], each.places
        is_dated = places is not None and places.dtype.kind == "M"
        outputs.append(
            {
                "name": observed.name,
                "index": None
                if places is None
                else (places.astype(str) if is_dated else places).tolist(),
                "dates": is_dated,
                "category": each.datum.category,
                "data": observed.values.tolist(),
                "predicted": np.quantile(predicted, _QUANTILES, axis=0).tolist(),
                "agreeing": float(predicted.mean()) if observed.categorical else None,
                "estimated_error": posterior.estimated.get(observed.name),
            }
        )
    verdict = (
        "does not fit" if posterior.misfits else "undecided" if posterior.estimated else "fits"
    )
    return {"verdict": verdict, "misfits": posterior.misfits, "outputs": outputs}


def _variables(problem: Problem, posterior: Posterior, prior: np.ndarray) -> list[Row]:
    """How far each variable has moved from the prior, from 0 to 1, and any bound that it crowds."""
    space, found = problem.space, []
    units = space.to_unit(posterior.draws)
    for i, name in enumerate(space.names):
        edges = np.unique(np.quantile(prior[:, i], np.linspace(0, 1, 11)[1:-1], method="lower"))
        if space.unordered[i]:
            edges = np.unique(prior[:, i])
        before, after = (
            np.bincount(edges.searchsorted(draws[:, i]), minlength=len(edges) + 1) / len(draws)
            for draws in (prior, posterior.draws)
        )
        learned, bound = float(np.abs(after - before).sum() / 2), None
        # Half of a normal distribution has its median at 1.1 of its own deviations from the cut.
        middle, reach = np.median(units[:, i]), 1.3 * units[:, i].std()
        if learned > 0.5 and not space.step[i] and min(middle, 1 - middle) < min(reach, 0.1):
            bound = float(space.lower[i] if middle < 0.5 else space.upper[i])
        found.append({"name": name, "learned": learned, "bound": bound})
    return found
