"""Elitist evolutionary computation for noisy combinatorial problems (Chang 2009)."""

import math
from collections.abc import Generator
from itertools import count
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from raysopt.model.failures import mostly_fails
from raysopt.model.settings import Count
from raysopt.model.solving.batch import Batch, Observed
from raysopt.model.solving.schedules import Schedule
from raysopt.model.solving.search import Search
from raysopt.model.solving.solver import Steps
from raysopt.model.spaces.space import Binary
from raysopt.solvers.elitist.evolution import Evolution

#: So many standard errors between two means outweigh their sample counts in the recommendation.
CLEARLY = 3.0


class Solution:
    """What is known of one solution: n_i, and z_i / n_i as a cost."""

    __slots__ = ("cost", "failures", "key", "mean", "n")

    def __init__(self, key: bytes) -> None:
        self.key, self.n, self.failures, self.mean = key, 0, 0, 0.0
        #: The mean; NaN before the first observation, and infinite if most have failed.
        self.cost = math.nan


class Archive:
    """The records of the solutions that were observed, however large the space."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._dtype = np.dtype(np.uint8 if isinstance(search.space, Binary) else float)
        self._row = np.dtype((np.void, search.space.dimension * self._dtype.itemsize))
        self._squares, self._degrees = 0.0, 0
        self.records: dict[bytes, Solution] = {}
        self.lowest, self.highest = math.inf, -math.inf
        self.leader = self._most_sampled = self.find(search.start[None])[0]

    def find(self, points: np.ndarray) -> list[Solution]:
        return [self.records.get(key) or Solution(key) for key in self._keys(points)]

    def costs(self, points: np.ndarray) -> np.ndarray:
        records = map(self.records.get, self._keys(points))
        return np.array([record.cost if record else math.nan for record in records])

    def _keys(self, points: np.ndarray) -> list[Any]:
        return np.ascontiguousarray(points, self._dtype).view(self._row).ravel().tolist()

    def points(self, records: list[Solution]) -> np.ndarray:
        data = b"".join([record.key for record in records])
        return np.frombuffer(data, self._dtype).reshape(len(records), -1).astype(float)

    def distinct(self, records: list[Solution]) -> list[Solution]:
        """One lasting record for each different solution."""
        return list({r.key: self.records.setdefault(r.key, r) for r in records}.values())

    def observe(self, records: list[Solution], crn: bool) -> Generator[Batch, Observed, None]:
        """Observe each solution once, or as many of them as the budget still allows."""
        records = records[: max(self._search.remaining // self._search.block, 1)]
        seen = yield Batch(self.points(records), crn=crn)
        for record, value in zip(records, seen.means.tolist(), strict=True):
            if value == math.inf:
                record.failures += 1
            else:
                record.n += 1
                deviation = value - record.mean
                record.mean += deviation / record.n
                self._squares += deviation * (value - record.mean)
                self._degrees += record.n > 1
                self.lowest, self.highest = min(self.lowest, value), max(self.highest, value)
            lost = mostly_fails(record.failures, record.failures + record.n)
            record.cost = math.inf if lost else record.mean
        self._rank(records)

    def _rank(self, observed: list[Solution]) -> None:
        """The most sampled solution leads, since the best mean is often a lucky draw.

        But counts say little early on, or in a vast space: a clearly better mean comes first.
        """
        rivals = [self._most_sampled, self.leader, *observed]
        most = max(rivals, key=lambda r: (r.n > 0 and r.cost < math.inf, r.n, -r.cost))
        margin = CLEARLY * math.sqrt(self._squares / max(self._degrees, 1))
        better = [
            r
            for r in rivals
            if r.n > 1 and most.cost - r.cost > margin * math.sqrt(1 / r.n + 1 / max(most.n, 1))
        ]
        self._most_sampled = most
        self.leader = min(better, key=lambda r: r.cost + margin / math.sqrt(r.n), default=most)


class Elitist(Evolution):
    """What Figures 1 and 2 of the paper share."""

    signed = ("estimate", "elitist_estimate")

    exploration: Literal["epsilon", "boltzmann"] = "epsilon"
    """How the elitist x(t) is drawn: the best, but at random with chance `epsilon`; or by
    Boltzmann's rule, which makes better solutions likelier (section III)."""
    epsilon: Schedule | None = None
    """The chance epsilon_t of a random elitist. By default 1 / t."""
    temperature: Schedule | None = None
    """Boltzmann's temperature, in the objective's units. By default the spread of the values
    compared, over ln t: this cools slowly enough to keep the convergence guarantee."""
    recommend: Literal["most-sampled", "elitist"] = "most-sampled"
    """The most sampled solution, unless another's mean is better by three standard errors; or
    the paper's x(t), which is at times an exploratory choice."""
    generations: Count | None = None
    """T: stop after so many generations, even if budget is left."""
    crn: bool = True
    """Whether the solutions of a generation share random numbers, as the paper's w^t has it."""

    @model_validator(mode="after")
    def _one_rule(self) -> "Elitist":
        if self.exploration == "epsilon" and self.temperature:
            raise ValueError("temperature needs `exploration: boltzmann`")
        if self.exploration == "boltzmann" and self.epsilon:
            raise ValueError("epsilon needs `exploration: epsilon`")
        if self.epsilon and self.epsilon(1) > 1 and self.epsilon(2) >= self.epsilon(1):
            raise ValueError("epsilon is a chance, and should fall to 1 or less")
        return self

    def search(self, search: Search) -> Steps:
        archive = Archive(search)
        members = np.vstack([search.start, search.sample(self.population - 1)])  # S_1
        awake = archive.distinct([archive.leader])  # A_1
        for t in range(1, self.generations + 1) if self.generations else count(1):
            elitist = yield from self._elect(awake, t, archive, search)
            best = elitist if self.recommend == "elitist" else archive.leader
            search.recommend(
                archive.points([best])[0],
                generation=t,
                estimate=best.mean if best.n else math.nan,
                samples=best.n,
                elitist_estimate=elitist.mean if elitist.n else math.nan,
                solutions=len(archive.records),
            )
            if search.remaining < search.block:
                return
            if t > 1:  # S_1 is first observed in generation 2
                members = self._evolve(members, archive.costs, search)
            awake = archive.distinct([elitist, *archive.find(members)])

    def _elect(
        self, awake: list[Solution], t: int, archive: Archive, search: Search
    ) -> Generator[Batch, Observed, Solution]:
        """Make generation t's observations, and choose its elitist x(t)."""
        raise NotImplementedError

    def _choose(self, values: list[float], t: int, rng: np.random.Generator) -> int | None:
        """The place of a small value, by the exploration rule; None calls for a uniform draw."""
        if self.exploration == "epsilon":
            epsilon = self.epsilon(t) if self.epsilon else 1 / t
            return None if rng.random() < epsilon else values.index(min(values))
        finite = [value for value in values if value < math.inf]
        if not finite:
            return None
        spread = max(finite) - min(finite) or 1.0
        temperature = self.temperature(t) if self.temperature else spread / math.log(t + 1)
        # The Gumbel-max draw, which needs no exponentials and so cannot overflow.
        return int((values - temperature * rng.gumbel(size=len(values))).argmin())


class GreedyEC(Elitist):
    """An evolutionary search that observes its whole population and elitist in each generation.

    docs/solvers.md lists the operators that a subclass may replace.

    Example:
        >>> optimize("onemax", GreedyEC(population=6), budget=300, workers=0).status
        'done'
    """

    name = "greedy-ec"

    def _elect(
        self, awake: list[Solution], t: int, archive: Archive, search: Search
    ) -> Generator[Batch, Observed, Solution]:
        yield from archive.observe(awake, self.crn)  # Figure 1
        awake = [record for record in awake if record.n or record.failures]
        place = self._choose([record.cost for record in awake], t, search.rng)
        return archive.find(search.sample(1))[0] if place is None else awake[place]


class BanditEC(Elitist):
    """An evolutionary search that observes only new solutions and the most promising one.

    docs/solvers.md lists the operators that a subclass may replace.

    Example:
        >>> optimize("onemax", BanditEC(population=6), budget=300, workers=0).status
        'done'
    """

    name = "bandit-ec"

    bonus: float = Field(8.0, ge=0)
    """c in the optimism sqrt(c ln t / n_i). The paper's 8 is cautious; 0.05 is often faster."""
    reward_range: float | None = Field(None, gt=0)
    """The largest possible observation less the smallest, which scales the optimism: the paper
    assumes 1. By default the range observed so far."""

    def _elect(
        self, awake: list[Solution], t: int, archive: Archive, search: Search
    ) -> Generator[Batch, Observed, Solution]:
        if new := [record for record in awake if math.isnan(record.cost)]:  # Figure 2
            yield from archive.observe(new, self.crn)
            awake = [record for record in awake if record.n or record.failures]
        width = self.reward_range or max(archive.highest - archive.lowest, 0.0)
        optimism = width * math.sqrt(self.bonus * math.log(t))
        bounds = [record.cost - optimism / math.sqrt(record.n or 1) for record in awake]
        place = self._choose(bounds, t, search.rng)
        elitist = awake[search.rng.integers(len(awake)) if place is None else place]
        if search.remaining >= search.block:  # or the new ones would count for nothing
            yield from archive.observe([elitist], self.crn)
        return elitist
