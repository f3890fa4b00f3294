"""A Gaussian process for each objective and limit, and the fronts that they predict."""

import math
from copy import copy
from typing import NamedTuple

import numpy as np

from raysopt.kinds.pareto.breeding import distinct, offspring
from raysopt.kinds.pareto.hypervolume import extent, fittest, greedy, reaches, spread
from raysopt.kinds.pareto.measures import Measures
from raysopt.model.solving.search import Search
from raysopt.solvers.gp.evaluations import Evaluations
from raysopt.solvers.gp.hazard import Hazard
from raysopt.solvers.gp.kernel import Prior, Sites
from raysopt.solvers.gp.limits import Limits
from raysopt.solvers.gp.process import Process
from raysopt.solvers.gp.region import ROOM, Region
from raysopt.solvers.parts.cube import Cube

#: The most finished and pending visits that a process learns from.
MAX_FINISHED, MAX_PENDING = 400, 100
#: A front spans a range of values, so only those far above it are compressed.
STIFFNESS = 3.0
#: The points that are bred in one generation on the model.
BROOD = 250
#: The model is judged by so many of its predictions.
LATEST = 30
#: A function is too rugged for the model if it typically misses by this share of the front's span.
RUGGED = 0.04
#: A rugged one is tried again with length scales that are shorter by this factor.
SHORTER = 8
#: A front has collapsed if it spans fewer of the model's standard deviations than this.
COLLAPSED = 2.5


class Outlook(NamedTuple):
    """How a belief is read: the standard deviations that are added to each cost and to each limit,
    and the chance of a failed call that is accepted."""

    cost: float
    limit: float
    risk: float


BOLD, NEUTRAL, CAUTIOUS = Outlook(-1.0, -0.5, 0.3), Outlook(0, 0, 0), Outlook(0.3, 2.0, 0.05)


class Surrogate:
    def __init__(self, search: Search, region: Region, prior: Prior) -> None:
        self._search, self._region, self._prior, self._cube = search, region, prior, Cube(search)
        self._processes = [Process(prior, STIFFNESS) for _ in search.problem.objectives]
        # A fit that has taken short waves for noise stays there, unless it starts afresh.
        finer = copy(prior)
        finer.mean = prior.mean - math.log(SHORTER) * (
            np.arange(len(prior.mean)) < region.dimension
        )
        self._finer = [Process(finer, STIFFNESS) for _ in self._processes]
        self._limits = Limits(search.problem, prior)
        self._hazard: Hazard | None = None
        #: The points on the predicted fronts, in order along them.
        self._pool = np.empty((0, search.space.dimension))
        #: The costs on the cautious one.
        self.front = np.empty((0, len(self._processes)))
        #: For each of the latest visits, its costs less what was predicted before it was learned.
        self.errors, self._learned = self.front, 0

    def learn(self, visits: Evaluations, seen: Measures, last: bool = False) -> None:
        """`seen` has a row for each of the visits that are finished, those outside first."""
        region, m, every = self._region, len(self._processes), visits.everything()
        finished, outside = len(seen.points), len(visits.outside.points)
        if 0 < self._learned < finished:
            new = seen.take(np.arange(self._learned, finished))
            errors = new.means[:, :m] - self._predict(new.points, NEUTRAL)[0][0]
            self.errors = np.vstack([self.errors, errors[new.worked]])[-LATEST:]
        for j in np.flatnonzero(self.is_rugged(seen) & (len(self.errors) >= LATEST // 2)):
            self._processes[j] = self._finer[j]
        self._learned, inside = finished, np.arange(outside, finished)
        leaders = seen.points[inside[fittest(*seen.take(inside).judged(m), 20)]]
        region.cover(every.points[outside:])
        region.cover(leaders[:5], room=ROOM)

        places = np.arange(finished)
        if finished > MAX_FINISHED:  # the latest, and the best of the rest
            rest = finished - MAX_FINISHED // 2
            best = fittest(*seen.take(places[:rest]).judged(m), MAX_FINISHED // 2)
            places = np.r_[np.sort(best), places[rest:]]
        units = region.units_beyond(every.points)
        places = places[np.isfinite(units[places]).all(axis=1)]
        costs, done = seen.means[places, :m], len(places)
        places = np.r_[places, np.arange(finished, len(every.points))[:MAX_PENDING]]
        costs = np.pad(costs, ((0, len(places) - done), (0, 0)), constant_values=np.nan)
        rows, centre = every.take(places), region.units(leaders).mean(axis=0)
        sites = Sites(units[places], rows.groups, rows.replications)
        # A fit takes the cube of the visits in time, so fits become rarer than in gp.
        progress = np.inf if last else min(finished, (60 * finished) ** 0.5)
        for process, column in zip(self._processes, costs.T, strict=True):
            process.learn(sites, column, centre, progress)
        self._limits.learn(sites, rows, visits.samples(places), centre, progress)

        wrong = (np.isnan(costs[:, 0]) | self._limits.breached(rows))[:done]
        if wrong.any() and not wrong.all():
            self._hazard = self._hazard or Hazard(self._prior)
            self._hazard.learn(sites.units[:done], wrong, places[:done], finished)
        self._pool = distinct(np.vstack([self._pool, leaders]))

    def is_rugged(self, seen: Measures) -> np.ndarray:
        """For each objective, whether the latest predictions missed by far more than the noise."""
        m, n = len(self._processes), len(self.errors)
        if not (n and len(self.front)):
            return np.zeros(m, bool)
        noise = seen.noise[:m] / np.sqrt(seen.counts[-n:].min())
        tolerated = np.maximum(2 * noise, RUGGED * extent(self.front)[1])
        return np.median(np.abs(self.errors), axis=0) > tolerated

    def _predict(
        self, points: np.ndarray, *outlooks: Outlook
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each outlook, the points' costs and how far they fall short of being acceptable."""
        units, hazard, found = self._region.units(points), self._hazard, []
        beliefs = [(process, process.predict(units)) for process in self._processes]
        chances = hazard.chance(units) - hazard.usual if hazard else np.zeros(len(units))
        for outlook in outlooks:
            costs = [process.value(b.mean + outlook.cost * b.sd) for process, b in beliefs]
            shortfall = np.maximum(chances - outlook.risk, 0)
            for process, bound, margin in self._limits.ceilings(outlook.limit):
                belief = process.predict(units)
                shortfall += np.maximum(belief.mean + margin * belief.sd - bound, 0)
            found.append((np.column_stack(costs).clip(-1e100, 1e100), shortfall))
        return found

    def search(self, generations: int, *outlooks: Outlook) -> np.ndarray:
        """Evolve the fronts of some outlooks. Returns the last generation, with its parents."""
        region, search = self._region, self._search
        for _ in range(generations):
            children = offspring(self._cube, self._pool, BROOD)
            if not search.space.bounded:  # far beyond the data, the model is no guide
                children = region.points(region.units(children))
                children = children[search.feasible(children)]
            points = distinct(np.vstack([self._pool, children]))
            predictions = self._predict(points, *outlooks)
            winners = [_winners(*prediction) for prediction in predictions]
            self._pool = distinct(points[np.concatenate([*winners, _ends(*predictions[0])])])
        self.front = predictions[-1][0][winners[-1]]
        return points

    def most_useful(self, points: np.ndarray, n: int, observed: np.ndarray | None) -> np.ndarray:
        """Up to `n` of the points, whose bold costs add the most hypervolume to the cautious front
        or, if it is given, to an `observed` one."""
        (costs, shortfall), (means, _) = self._predict(points, BOLD, NEUTRAL)
        met, m = np.flatnonzero(shortfall == 0), costs.shape[1]
        known = self.front if observed is None else observed
        if len(met) and len(known):
            doubt = np.median((means - costs)[_winners(means, shortfall)], axis=0)
            ends = met[_beyond(costs[met], extent(known)[1] < COLLAPSED * doubt)]
            frame = extent(np.vstack([costs[met], known]))
            volumes, covered = (
                reaches(c, frame, 128).clip(min=0) ** m for c in (costs[met], known)
            )
            picks = met[greedy(np.maximum(volumes - covered.max(axis=0), 0), n)]
            if chosen := list(dict.fromkeys([*self._search.rng.permutation(ends), *picks]))[:n]:
                return points[chosen]
        return points[fittest(costs, shortfall, n)]

    def chosen(self, n: int, thorough: bool) -> np.ndarray:
        """Up to `n` points along the cautious front."""
        points = self.search(30, CAUTIOUS) if thorough else self._pool
        [(costs, shortfall)] = self._predict(points, CAUTIOUS)
        return points[(spread if thorough else fittest)(costs, shortfall, n)]


def _ends(costs: np.ndarray, shortfall: np.ndarray) -> np.ndarray:
    """For each objective, the place of the acceptable point that is best on it alone."""
    return np.array([np.lexsort((column, shortfall))[0] for column in costs.T])


def _beyond(costs: np.ndarray, is_narrow: np.ndarray) -> list[int]:
    """Hypervolume sees nothing beyond a front that has collapsed, and the model may see nothing
    either. These points are best on the other objectives, at any price and at a high one."""
    places = []
    for j in np.flatnonzero(is_narrow):
        is_near = costs[:, j] < np.quantile(costs[:, j], 0.9)
        others = np.delete(costs, j, axis=1)
        places += [*others.argmin(axis=0), *_ends(others, is_near)]
    return places


def _winners(costs: np.ndarray, shortfall: np.ndarray) -> np.ndarray:
    """The places of the points that reach farthest along some ray, by their first cost."""
    met = np.flatnonzero(shortfall == 0)
    if not len(met):
        return np.argsort(shortfall, kind="stable")[:10]
    rays = 128 * (costs.shape[1] - 1)
    winners = met[np.unique(reaches(costs[met], extent(costs[met]), rays).argmax(axis=0))]
    return winners[costs[winners, 0].argsort(kind="stable")]
