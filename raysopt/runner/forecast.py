"""Estimates the work that is done and the work that is left, for each pair of a job."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from raysopt.engine.run import Series, Usage

#: A run that has not ended is never taken for more than this share of itself.
_NEARLY = 0.99


@dataclass
class _Pair:
    series: Series
    runs_left: int
    #: What its first finished run used, which paid for loading and compiling, and the later ones.
    first: Usage = field(default_factory=Usage)
    later: Usage = field(default_factory=Usage)
    #: What unfinished runs have used so far.
    running: dict[int, Usage] = field(default_factory=dict)

    def total(self) -> Usage:
        total = Usage()
        for usage in (self.first, self.later, *self.running.values()):
            total.add(usage)
        return total

    def observations_left(self) -> float:
        """Runs that end early, as at a target, show what the others will take."""
        finished = len(self.series.runs) - self.runs_left
        each: float = self.series.observations
        if finished:
            each = (self.first.observations + self.later.observations) / finished
        begun = sum(min(usage.observations, _NEARLY * each) for usage in self.running.values())
        return self.runs_left * each - begun


class Forecast:
    """Weights each pair's observations by what they have cost. Pairs are known by their index."""

    def __init__(self, series: Sequence[Series]) -> None:
        self._pairs = [_Pair(s, len(s.runs)) for s in series]

    @property
    def is_complete(self) -> bool:
        return not any(pair.runs_left for pair in self._pairs)

    def update(self, index: int, run: int, usage: Usage) -> None:
        self._pairs[index].running[run] = usage

    def finish(self, index: int, run: int, usage: Usage) -> None:
        pair = self._pairs[index]
        pair.running.pop(run, None)
        (pair.first if pair.runs_left == len(pair.series.runs) else pair.later).add(usage)
        pair.runs_left -= 1

    def used(self) -> list[Usage]:
        return [pair.total() for pair in self._pairs]

    def seconds(self) -> tuple[float, float, float]:
        """Seconds of work: spent in this attempt, done with what was replayed, and left."""
        used = self.used()
        measured = {
            i: _cost(pair.later if pair.later.simulated else usage)
            for i, (pair, usage) in enumerate(zip(self._pairs, used, strict=True))
            if usage.simulated
        }
        by_problem = defaultdict(list)
        for i, cost in measured.items():
            by_problem[id(self._pairs[i].series.problem)].append(cost)
        of_problem = {problem: sum(costs) / len(costs) for problem, costs in by_problem.items()}
        usual = sum(of_problem.values()) / max(len(of_problem), 1)
        spent = done = left = 0.0
        for i, (pair, usage) in enumerate(zip(self._pairs, used, strict=True)):
            cost = measured.get(i) or of_problem.get(id(pair.series.problem), usual)
            spent += usage.simulating + usage.solving
            done += cost * usage.observations
            left += cost * pair.observations_left()
        return spent, done, left


def _cost(usage: Usage) -> float:
    return (usage.simulating + usage.solving) / usage.simulated
