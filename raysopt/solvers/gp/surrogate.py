"""Processes for the objective and the limits, the hazard of a call, and the points they favour."""

from collections.abc import Set

import numpy as np
from scipy.special import ndtr

from raysopt.solvers.gp.acquisition import log_knowledge_gradient, log_promise
from raysopt.solvers.gp.evaluations import Evaluations
from raysopt.solvers.gp.hazard import BLURS, Hazard
from raysopt.solvers.gp.kernel import Prior, Sites
from raysopt.solvers.gp.limits import Limits
from raysopt.solvers.gp.process import Process
from raysopt.solvers.gp.region import ROOM, Region
from raysopt.solvers.parts.record import Rows

#: The most finished and pending visits that a process learns from: those nearest the centre.
MAX_FINISHED, MAX_PENDING = 300, 100
#: History that lies more than so many widths from the middle of the box is left out.
FARTHEST = 2.6
#: In standard deviations of the belief: what is added to the objective's mean, and how far the
#: centre stays within each limit.
CAUTION, MARGIN = 0.3, 2.0
#: How many points an observation is expected to tell apart from the centre.
RIVALS = 24
#: The rounds of a search of the model: for the answer, and on the way.
THOROUGH, QUICK = 20, 2
#: The share of all calls that may go wrong, and the least and the most risk that one call runs.
WRONG_SHARE, RISKS = 0.16, (0.05, 0.3)


class Surrogate:
    """What is believed of a problem. `centre` is its best point, which need not have been observed.

    A call goes wrong if it fails, or breaks a limit that good points meet exactly.
    """

    def __init__(self, region: Region, seen: Evaluations, prior: Prior, centre: np.ndarray) -> None:
        self._region, self._seen, self._prior, self.centre = region, seen, prior, centre
        self.objective, self._limits = Process(prior), Limits(seen.search.problem, prior)
        #: None until a call has gone wrong.
        self.hazard: Hazard | None = None
        self._risk = RISKS[1]

    def learn(self, last: bool = False) -> None:
        """Take in the evaluations as they stand, and move the centre."""
        region, seen, every = self._region, self._seen, self._seen.everything()
        outside = len(seen.outside.points)
        region.cover(every.points[outside:])
        region.cover(self.centre[None], room=ROOM)
        units, centre = region.units_beyond(every.points), region.units(self.centre)
        places = self._nearest(every, units, centre, best=outside + seen.rows.order()[0])
        rows, finished = every.take(places), len(every.points) - len(seen.pending)
        sites = Sites(units[places], rows.groups, rows.replications)
        progress = np.inf if last else finished
        values = np.where(rows.worked, rows.means, np.nan)
        self.objective.learn(sites, _tamed(values), centre, progress)
        self._limits.learn(sites, rows, seen.samples(places), centre, progress)

        done = (outside <= places) & (places < finished)
        good = done & rows.worked & ~self._limits.breached(rows)
        good = good if good.any() else done & rows.worked
        if good[done].all():
            self.hazard = None
        else:
            self.hazard = self.hazard or Hazard(self._prior)
            self.hazard.learn(sites.units[done], ~good[done], places[done], finished)
            self._risk = self._affordable_risk()
        self._good = rows.points[good]
        self.leaders = self.proven(MARGIN)
        self.centre = self.optimum(MARGIN, THOROUGH if last else QUICK)

    def _nearest(self, rows: Rows, units: np.ndarray, centre: np.ndarray, best: int) -> np.ndarray:
        distances = self.objective.distances(units, centre)
        distances[best] = -1  # so that at least one row has values
        places = distances.argsort(kind="stable")
        places = places[(np.abs(units[places] - 0.5) < FARTHEST).all(axis=1)]
        pending = np.isnan(rows.means[places])
        return np.sort(np.r_[places[~pending][:MAX_FINISHED], places[pending][:MAX_PENDING]])

    def _affordable_risk(self) -> float:
        """The chance of going wrong that keeps the calls to come within `WRONG_SHARE`."""
        seen, search = self._seen, self._seen.search
        own = seen.rows.take(slice(seen.earlier, None))
        wrong = np.count_nonzero(~own.worked | self._limits.breached(own))
        to_come = min(search.remaining // search.block, 100) + len(seen.pending) + 1
        return float(np.clip((WRONG_SHARE * (len(own.points) + to_come) - wrong) / to_come, *RISKS))

    def _shortfall(self, units: np.ndarray, margin: float) -> np.ndarray:
        """By how much each point fails to be safely within the limits."""
        total = np.zeros(len(units))
        for limit in self._limits.ceilings(margin):
            belief = limit.process.predict(units)
            total += np.maximum(belief.mean + limit.margin * belief.sd - limit.bound, 0)
        return total

    def _overrun(self, units: np.ndarray, risk: float | None = None) -> np.ndarray:
        """By how much each point's hazard is more than `risk` above the usual."""
        if not self.hazard:
            return np.zeros(len(units))
        allowed = self.hazard.usual + (self._risk if risk is None else risk)
        return np.maximum(self.hazard.chance(units) - allowed, 0)

    def ranked(
        self, points: np.ndarray, margin: float = MARGIN, risk: float | None = None
    ) -> np.ndarray:
        """The points from the best to the worst: by their hazard, shortfall, and then value."""
        units = self._region.units(points)
        belief = self.objective.predict(units)
        value = belief.mean + CAUTION * belief.sd
        return points[
            np.lexsort([value, self._shortfall(units, margin), self._overrun(units, risk)])
        ]

    def proven(self, margin: float) -> np.ndarray:
        """The points at which a call went well, from the best to the worst."""
        if not self.hazard or self.hazard.blur == BLURS[0]:
            return self.ranked(self._good, margin, risk=1)
        # It may have been luck. A point should mostly work, and keep an exact limit always.
        return self.ranked(self._good, margin, ndtr(-margin) if self._limits.exact.any() else 0.3)

    def estimate(self, point: np.ndarray) -> float:
        belief = self.objective.predict(self._region.units(point[None]))
        return float(self.objective.value(belief.mean)[0])

    def optimum(self, margin: float, rounds: int, risk: float | None = None) -> np.ndarray:
        """The best point by `ranked`, after some rounds of random steps from the best so far."""
        region, kernel = self._region, self.objective.kernel
        leaders = self.leaders if margin == MARGIN else self.proven(margin)
        best, least = np.vstack([self.centre, leaders[:3]]), self._resolution() / 4
        for _ in range(rounds):
            steps = region.near(best, 60, kernel, least, 0.15)
            best = region.first_feasible(self.ranked(np.vstack([best, steps]), margin, risk), 2)
        return best[0]

    def nearer_the_edge(self) -> np.ndarray | None:
        """If only its hazard holds the centre back: the best point at a risk that is drawn by lot.

        Calls in flight then lie at different depths, and find the edge as a bisection would.
        """
        if not self._overrun(self._region.units(self.centre[None]), self._risk / 2).any():
            return None
        risk = min(self._seen.search.rng.exponential(1.3 * self._risk), 0.6)
        return self.optimum(MARGIN, rounds=8, risk=risk)

    def _resolution(self) -> float:
        """The shortest step worth trying, which shrinks as points gather at the centre."""
        offsets = self._region.units(self._good) - self._region.units(self.centre)
        distances = np.sort(np.abs(offsets).max(axis=1))
        return float(np.clip(distances[:3].max() / 10, 1e-7, 0.01))

    @property
    def is_safe(self) -> bool:
        """Whether the centre is safely within the limits."""
        return not self._shortfall(self._region.units(self.centre[None]), MARGIN).any()

    def most_useful(self, stream: int, count: int, barred: Set[bytes]) -> np.ndarray | None:
        """The point with the highest knowledge gradient, or None if all candidates are barred."""
        region, kernel = self._region, self.objective.kernel
        centre, least = self.centre[None], self._resolution()
        better_half = self.leaders[: len(self.leaders) // 2 + 1]
        candidates = np.vstack(
            [
                centre,
                region.near(centre, 130, kernel, least, 0.4),
                region.near(better_half, 30, kernel, 0.03, 0.3),
                region.anywhere(20, kernel),
            ]
        )
        # Until some point is within the limits, finding one is all that counts.
        objective = self.objective if self.is_safe else None
        limits = self._limits.ceilings(MARGIN)
        units = region.units(candidates)
        order = np.lexsort([-log_promise(objective, limits, units), self._overrun(units)])
        rivals = region.units(np.vstack([centre, region.first_feasible(candidates[order], RIVALS)]))
        rivals = rivals[self._overrun(rivals) <= self._overrun(rivals[:1])[0] + 1e-9]

        def best_of(points: np.ndarray) -> np.ndarray:
            points = points[[point.tobytes() not in barred for point in points]]
            if not len(points):
                return points
            n, units = len(points), region.units(points)
            sites = Sites(units, np.full(n, stream), np.full(n, count))
            worth = log_knowledge_gradient(objective, limits, sites, rivals)
            if self.hazard:  # a call that goes wrong teaches little about the rest
                worth += np.log1p(1e-9 - self.hazard.chance(units))
            return region.first_feasible(points[np.lexsort([-worth, self._overrun(units)])], 4)

        best = best_of(candidates)
        if not len(best):
            return None
        return best_of(np.vstack([best, region.near(best, 60, kernel, least, 0.2)]))[0]


def _tamed(values: np.ndarray) -> np.ndarray:
    """A huge value that recurs, such as 1e30 for a bad design, is lowered to near the rest."""
    top = np.nanmax(values)
    rest = values[values < top]
    if np.count_nonzero(values == top) < 2 or len(rest) < 2:
        return values
    if not 0 < 10 * np.ptp(rest) < top - rest.max():
        return values
    return np.minimum(values, rest.max() + np.ptp(rest) / 2)
