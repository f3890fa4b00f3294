"""Observes a leader and its rivals until none of them can lead it by `delta`.

The pick is wrong only if the true best is ruled out against a leader that it beats by `delta`. So
the error is shared among the possible leaders alone, and not among their rivals. Their shares are
fixed before the race, which lets the lead change as often as the observations say.
"""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from raysopt.engine.request import Outcome, Request
from raysopt.kinds.select.pilot import batches_of, standing
from raysopt.procedures.observed_points import ObservedPoints
from raysopt.procedures.point import Point
from raysopt.stats.intervals import ROUNDING, TAIL, at_look
from raysopt.stats.sequential import moments, unseen_reach, upper_bounds
from raysopt.stats.verdicts import Verdict

#: Each look has this many times the replications of the one before.
_GROWTH = 1.08
#: How often a candidate's limits are judged, each time on twice the replications.
_VERDICT_LOOKS = 8
#: If no difference has varied at all, so many of the nearest rivals show that for the rest.
_WITNESSES = 1000


class Race:
    def __init__(
        self,
        seen: ObservedPoints,
        shares: np.ndarray,
        delta: float,
        alpha: float,
        first_stage: int,
        parallelism: int,
        budget: float,
    ) -> None:
        """`shares` of `alpha` are for each candidate as the leader, and sum to at most 1."""
        self.seen, self._shares, self._delta = seen, shares, delta
        self._parallelism, self._budget = parallelism, budget
        problem, k = seen.problem, len(shares)
        self._alpha = alpha / 2 if problem.limits else alpha
        self._looks = _looks(first_stage, problem.block)
        self._everyone = np.arange(k)
        self.leader = 0
        #: By how much each seems to lead the leader, and may at most.
        self.leads, self.bounds = np.zeros(k), np.full(k, np.inf)
        self._own_bounds = self.bounds.copy()
        self._errors, self._compared_at = np.zeros(k), np.zeros(k, np.int64)
        self._costs, self._violations = np.full((2, k), np.inf)
        #: Those whose constraints were looked at, as they were at their last look.
        self.judged: dict[int, Point] = {}
        self._is_met, self._is_broken, self._is_given_up = np.zeros((3, k), bool)

    def perform(self) -> Generator[Request, Outcome, None]:
        rows, targets = self._everyone, np.full(len(self._everyone), self._looks[0])
        while len(rows):
            try:
                yield from self.seen.extend(rows, targets)
            finally:  # also when time is up
                self._learn(rows)
            rows, targets = self._next_round()

    @property
    def is_open(self) -> np.ndarray:
        """For each rival, whether it may still lead by `delta`."""
        return (self.bounds > self._delta) & self._may_be_best

    @property
    def margin(self) -> float:
        """By how much any rival may lead."""
        return float(self.bounds[self._may_be_best].max(initial=0.0))

    @property
    def has_varied(self) -> bool:
        return bool(self._errors.any())

    @property
    def _may_be_best(self) -> np.ndarray:
        is_lost = np.isinf(self._costs) & (self.seen.counts > 0)
        return ~self._is_broken & ~is_lost & (self._everyone != self.leader)

    def _learn(self, rows: np.ndarray) -> None:
        self._costs[rows], self._violations[rows] = standing(self.seen, rows)
        if not self._compared_at.any():
            self._follow(self._favourite())
        self._compare()
        self._judge()
        if (challenger := self._challenger()) != self.leader:
            self._follow(challenger)
            self._compare()
            self._judge()

    def _follow(self, leader: int) -> None:
        self.leader = leader
        self._compared_at[:], self._own_bounds[:] = 0, np.inf

    def _compare(self) -> None:
        """Bound each rival's lead, at the last look that both it and the leader have reached."""
        seen, problem = self.seen, self.seen.problem
        own = seen.log.evidence.known(problem.objective)
        own = own._replace(lower=0.0, upper=1.0) if own.is_flag else own
        shared = np.minimum(seen.counts, seen.counts[self.leader])
        n = np.concatenate([[0], self._looks])[self._looks.searchsorted(shared, "right")]
        for rows, count in batches_of(np.where(n > self._compared_at, n, 0)):
            leaders = seen.values(np.array([self.leader]), count)
            leads = problem.sign * (leaders - seen.values(rows, count))
            known = own.less(own, float(np.nanmax(np.abs(leaders), initial=0.0)))
            look = int(self._looks.searchsorted(count)) + 1
            alpha = self._alpha * self._shares[self.leader]
            self._own_bounds[rows] = upper_bounds(leads, look, alpha, self._delta, known)
            pairs, self.leads[rows], deviations = moments(leads)
            varies = deviations > ROUNDING * (known.subtracted or 0.0)
            self._errors[rows] = varies * deviations / np.sqrt(np.maximum(pairs, 1))
            if math.isinf(known.upper) and varies.any():  # else its bounds have allowed for that
                tail, noisy = at_look(look, alpha), rows[varies]
                loss = self._unseen(np.array([self.leader]), count, problem.sign, tail)
                self._own_bounds[noisy] += loss + self._unseen(noisy, count, -problem.sign, tail)
        self._compared_at = n
        self.bounds = self._own_bounds.copy()
        if len(n) > _WITNESSES and not self.has_varied:
            far = np.argsort(-self.leads)[_WITNESSES:]
            self.bounds[far] = np.where(n[far] > 0, self.leads[far], np.inf)

    def _unseen(self, rows: np.ndarray, n: int, side: float, tail: float) -> np.ndarray:
        """How far towards `side` the objective's terms that have hardly varied may move it."""
        seen, statistic = self.seen, self.seen.point(self.leader).statistic
        columns, reach = seen.columns(rows, n), np.zeros(len(rows))
        for term, weight in statistic.sum.weights.items():
            if weight and (name := term.name_in(columns)) in columns:
                sign = np.sign(weight)
                known = seen.log.evidence.known(name)._replace(sign=sign * statistic.sign)
                known = known._replace(lower=0.0, upper=1.0) if known.is_flag else known
                reach += abs(weight) * unseen_reach(columns[name], sign * side, tail, known)
        return reach

    def _judge(self) -> None:
        """Give a verdict to the leader and to the rivals that its cost does not rule out."""
        problem, counts = self.seen.problem, self.seen.counts
        if not problem.constraints:
            return
        asked = (self.is_open | (self._everyone == self.leader)) & ~self._is_decided
        for i in np.flatnonzero(asked & (counts >= self._looks[0])).tolist():
            look = min(int(counts[i] // self._looks[0]).bit_length(), _VERDICT_LOOKS)
            n = int(self._looks[0]) << (look - 1)
            if i in self.judged and len(self.judged[i].observed) == n:
                continue
            # Two thirds of the limits' error is for a wrong "met", and the rest for "broken".
            tail = at_look(look, 2 / 3 * self._alpha * self._shares[i]) / max(
                len(problem.limits), 1
            )
            point = replace(self.seen.point(i, n), rivals=math.ceil(2 * TAIL / tail))
            self.judged[i] = point
            self._is_met[i] = point.verdict == Verdict.MET
            self._is_broken[i] = point.verdict == Verdict.BROKEN
            is_last = look == _VERDICT_LOOKS or problem.deterministic
            self._is_given_up[i] = is_last and point.verdict == Verdict.UNDECIDED

    @property
    def _is_decided(self) -> np.ndarray:
        return self._is_met | self._is_broken | self._is_given_up

    @property
    def _seems_feasible(self) -> np.ndarray:
        return self._is_met | ((self._violations == 0) & ~self._is_decided)

    def _favourite(self) -> int:
        """The pilot's, or else the best that seems feasible, or else the nearest to that."""
        violations = np.where(self._seems_feasible, 0, self._violations)
        keys = (self._costs, -self._shares, violations, ~self._seems_feasible, self._is_broken)
        return int(np.lexsort((*keys, np.isinf(self._costs)))[0])

    def _challenger(self) -> int:
        """A rival takes the lead once its evidence outweighs its smaller share of the error."""
        if not self._seems_feasible[self.leader]:
            return self._favourite()
        is_ahead = (self.leads > 0) & (self._compared_at > 0) & self._seems_feasible
        rivals = np.flatnonzero(is_ahead & self._may_be_best)
        with np.errstate(divide="ignore"):
            evidence = (self.leads[rivals] / self._errors[rivals]) ** 2 / 2
        odds = evidence + np.log(self._shares[rivals] / self._shares[self.leader])
        if not (odds > 0).any():
            return self.leader
        return int(rivals[np.lexsort((-self.leads[rivals], -odds))[0]])

    def _next_round(self) -> tuple[np.ndarray, np.ndarray]:
        """The candidates to observe further, and up to which replication."""
        seen, problem, leader = self.seen, self.seen.problem, self.leader
        is_hopeless = self._is_given_up & (self.leads > self._delta / 2)  # it stays a survivor
        rivals = np.flatnonzero(self.is_open & ~is_hopeless)
        is_unjudged = bool(problem.limits) and not self._is_decided[leader]
        if problem.deterministic or np.isinf(self._costs[leader]) or self._is_broken[leader]:
            return rivals[:0], rivals[:0]
        rivals = rivals[np.argsort(-self.bounds[rivals], kind="stable")]
        places = self._looks.searchsorted(self._compared_at[rivals], "right")
        while len(rivals):
            targets = self._looks[np.minimum(places, len(self._looks) - 1)]
            if (targets - self._compared_at[rivals]).sum() >= self._parallelism:
                break
            places += 1
        else:
            targets = rivals
        rows, targets = np.append(rivals, leader), np.append(targets, 0)
        if is_unjudged:
            targets[-1] = self._looks[0] << int(seen.counts[leader] // self._looks[0]).bit_length()
        return self._affordable(rows, targets)

    def _affordable(self, rows: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The leader comes last. Near the budget's end, the rivals with the widest bounds go on."""
        counts, left = self.seen.counts, self._budget - self.seen.cost
        leaders = np.maximum.accumulate(np.append(targets[-1], targets[:-1]))
        rivals = np.append(0, np.maximum(targets - counts[rows], 0)[:-1].cumsum())
        costs = rivals + np.maximum(leaders - counts[self.leader], 0)  # of the first 0, 1, 2 ...
        taken = max(costs.searchsorted(left / 4, "right"), costs.searchsorted(0, "right") + 1) - 1
        if taken >= len(costs) or costs[taken] > left:
            return rows[:0], targets[:0]
        return np.append(rows[:taken], self.leader), np.append(targets[:taken], leaders[taken])


def _looks(first_stage: int, block: int) -> np.ndarray:
    """The numbers of replications at which a rival is compared with the leader."""
    blocks = math.ceil(first_stage / block) * _GROWTH ** np.arange(400)
    return block * np.unique(np.ceil(blocks[blocks < 1e12] - 1e-9).astype(np.int64))
