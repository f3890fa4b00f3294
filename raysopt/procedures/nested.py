"""Observes an answer several times under each of some draws of the uncertain inputs."""

import json
from collections.abc import Generator

import numpy as np

from raysopt.engine.request import Outcome, Request
from raysopt.model.problem import Problem
from raysopt.model.streams import generator
from raysopt.procedures.point import Point
from raysopt.procedures.record import Row, RunLog
from raysopt.stats.nested import Share, chance_of_at_most_0, distances, variances
from raysopt.stats.statistic import Statistic

_LEAST_DRAWS = 10
_ROUNDS = 4


def least_nested(problem: Problem) -> int:
    """The smallest budget that is worth spending. It is 0 if there is nothing to learn."""
    if problem.uncertain is None or problem.state is not None:
        return 0
    return _LEAST_DRAWS * _least_each(problem)


def _least_each(problem: Problem) -> int:
    """A draw's cvar needs a few replications in its own tail."""
    tails = [lim.side.replications(4) for lim in problem.limits if lim.side.function == "cvar"]
    return -(-max([2, *tails]) // problem.block) * problem.block


class Nested:
    """Stream i is draw i, since all negative replications of a stream share their draw."""

    def __init__(self, problem: Problem, key: np.ndarray, log: RunLog) -> None:
        self._problem, self._key, self._log = problem, key, log
        self._outcomes: list[Outcome] = []
        #: Each observation's draw, and its place among that draw's.
        self._places = np.empty((2, 0), np.int64)

    @property
    def cost(self) -> int:
        return self._places.shape[1]

    def assess(self, x: np.ndarray, n: int, budget: int) -> Generator[Request, Outcome, Row]:
        """The run's `findings`, for an answer whose estimate rests on `n` replications.

        With limits, half of the budget goes to the draws at which one of them is in doubt.
        """
        problem, block = self._problem, self._problem.block
        draws = max(int(0.7 * budget ** (2 / 3)), _LEAST_DRAWS)
        evenly = budget // 2 if problem.limits else budget
        first = max(evenly // draws // block * block, _least_each(problem))
        draws = min(draws, budget // first)
        yield from self._observe(x, np.arange(draws), first)
        point = self._point(x)
        terms = [lim.side.pseudo_values(point.replications.columns) for lim in problem.limits]
        rows = [self._spread(point.statistic, point.terms, n)]
        rows += [self._spread(lim.side, t, n) for lim, t in zip(problem.limits, terms, strict=True)]

        excesses = self._excesses(x)
        noisy = [i for i, e in enumerate(excesses) if variances(e).noise > 0]
        if problem.limits and not noisy:  # one call tells all about a draw
            yield from self._observe(x, draws + np.arange((budget - self.cost) // block), block)
        for rounds_left in range(_ROUNDS if noisy else 0, 0, -1):
            excesses, calls = self._excesses(x), (budget - self.cost) // block // rounds_left
            ranks = [distances(excesses[i]).argsort(kind="stable").argsort() for i in noisy]
            chosen = np.min(ranks, axis=0).argsort(kind="stable")[: min(draws // 4, calls)]
            yield from self._observe(x, np.sort(chosen), calls // max(len(chosen), 1) * block)

        rng = generator(self._key, -1)
        for row, limit, excess in zip(rows[1:], problem.limits, self._excesses(x), strict=True):
            row |= _columns("chance", chance_of_at_most_0(excess, first, rng))
            row["statistic"] = limit.text
        stored = [{k: None if v != v else v for k, v in row.items()} for row in rows]
        sizes = {"draws": int(self._places[0].max()) + 1, "observations": self.cost}
        return {"findings": json.dumps({"uncertainty": stored} | sizes)}

    def _observe(
        self, x: np.ndarray, draws: np.ndarray, each: int
    ) -> Generator[Request, Outcome, None]:
        if not len(draws):
            return
        made = np.bincount(self._places[0], minlength=draws.max() + 1)[draws]
        points, counts = np.tile(x, (len(draws), 1)), np.full(len(draws), each)
        request = Request(
            "score", self._key, points, draws, -made - each, counts, each * len(draws), False
        )
        outcome = yield request
        self._log.see(request, outcome)
        self._outcomes.append(Outcome(outcome.values, outcome.outputs, {}))
        rows, replications = request.addresses()
        self._places = np.hstack([self._places, [draws[rows], -1 - replications]])

    def _point(self, x: np.ndarray) -> Point:
        whole = Outcome.joined(self._outcomes)
        return Point(self._problem, x, whole.values, whole.outputs)

    def _by_draw(self, values: np.ndarray) -> np.ndarray:
        matrix = np.full(self._places.max(axis=1) + 1, np.nan)
        matrix[tuple(self._places)] = values
        return matrix

    def _excesses(self, x: np.ndarray) -> list[np.ndarray]:
        """For each limit, numbers whose true mean in a draw is at most 0 if it holds there."""
        columns = self._point(x).replications.columns
        by_draw = {name: self._by_draw(values) for name, values in columns.items()}
        return [limit.excess(by_draw) for limit in self._problem.limits]

    def _spread(self, statistic: Statistic, terms: np.ndarray, n: int) -> Row:
        """A tail's terms give its shares, but not its size under one draw."""
        found = variances(self._by_draw(terms))
        row = {"statistic": statistic.text} | _columns("removable", found.removable(n))
        if statistic.function == "mean":
            row |= {"input_sd": found.between**0.5, "noise_sd": found.noise**0.5}
        return row


def _columns(name: str, share: Share) -> Row:
    return {name: share.share, f"{name}_low": share.low, f"{name}_high": share.high}
