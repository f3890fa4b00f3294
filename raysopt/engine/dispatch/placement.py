"""Chooses the grain of the work from measured costs. No choice here changes a result."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from statistics import median_low

from raysopt.engine.run import Series, Usage

#: A task should last this long, to dwarf Ray's 2 ms, yet lose little when it is lost.
TASK_SECONDS = 0.3
#: Work shorter than this is not worth a task of its own.
LEAST_SECONDS = 0.02
#: About what a piece costs the driver. A task of whole runs costs twice as much.
DRIVER_SECONDS = 0.0025
#: A solver's thinking is judged by the median of this many steps, which leaves compiling out.
_STEPS = 7


class Placement:
    """The runs that have not started, and how the next of them should be placed."""

    def __init__(self, series: Sequence[Series], forced: str) -> None:
        self._series, self._forced = series, forced
        self.backlog = {i: deque(s.runs) for i, s in enumerate(series) if len(s.runs)}
        #: How many runs have not finished, wherever they are.
        self.unfinished = sum(len(s.runs) for s in series)
        self._waiting = self.unfinished
        self._usage = [Usage() for _ in series]
        self._cost: dict[int, float] = {}  # by problem: seconds per observation
        self._largest: dict[int, int] = {}  # by problem: the largest piece so far
        self._run_seconds: dict[int, float] = {}
        self._steps: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_STEPS))
        self._untried = set(self.backlog if tries_each_first(series) else ())
        self._moved: set[int] = set()
        self._backlog_seconds: float | None = None

    def take(self, s: int, count: int) -> list[int]:
        waiting = self.backlog[s]
        runs = [waiting.popleft() for _ in range(min(count, len(waiting)))]
        self._waiting -= len(runs)
        if not waiting:
            del self.backlog[s]
        elif s in self._untried:
            self.backlog[s] = self.backlog.pop(s)
        self._untried.discard(s)
        if self._backlog_seconds is not None:
            self._backlog_seconds -= len(runs) * self._seconds(s)
        return runs

    def put_back(self, s: int, run: int) -> None:
        """A run leaves the driver, and goes next, whole."""
        waiting = self.backlog.pop(s, deque())
        waiting.appendleft(run)
        self.backlog = {s: waiting, **self.backlog}
        self._waiting += 1
        self._moved.add(s)
        self._backlog_seconds = None

    def measured(self, s: int, observations: int, seconds: float) -> None:
        if observations:
            problem = id(self._series[s].problem)
            cost = seconds / observations
            if problem not in self._cost or not 0.5 < cost / self._cost[problem] < 2:
                self._backlog_seconds = None
            # A geometric mean forgets a slow first call quickly.
            self._cost[problem] = max(1e-9, cost**0.3 * self._cost.get(problem, cost) ** 0.7)
            self._largest[problem] = max(self._largest.get(problem, 0), observations)

    def saw_step(self, s: int, usage: Usage, thinking: float) -> None:
        """A run on the driver has thought for this long, and has used this much in all."""
        self._usage[s].add(usage)
        if usage.requests > 2:  # a first step often prepares what later ones use
            self._steps[s].append(thinking)

    def saw_whole_run(self, s: int, usage: Usage) -> None:
        self._usage[s].add(usage)
        self.measured(s, usage.simulated, usage.simulating)
        seconds = usage.simulating + usage.solving
        if s not in self._run_seconds:
            self._backlog_seconds = None
        self._run_seconds[s] = (seconds + self._run_seconds.get(s, seconds)) / 2

    def cost(self, s: int) -> float | None:
        return self._cost.get(id(self._series[s].problem))

    def has_seen(self, s: int) -> bool:
        return self._usage[s].requests > 0

    def goes_whole(self, s: int, slots: int) -> bool:
        """Whether the next run should be a task of its own, rather than have its batches cut up."""
        if self._series[s].problem.state is not None or self._forced != "auto":
            return self._series[s].problem.state is not None or self._forced == "runs"
        if self.cost(s) is None:
            return False  # the first batch will tell
        if self._backlog_seconds is None:
            self._backlog_seconds = sum(len(r) * self._seconds(i) for i, r in self.backlog.items())
        # With plenty of runs left, whole ones keep every core busy and the driver idle.
        plenty = self._backlog_seconds >= 4 * max(slots, 1) * self._seconds(s)
        brief = self._seconds(s) < TASK_SECONDS
        if plenty or brief or s in self._moved:
            return True
        return self.too_fine(s, self._usage[s]) or self._would_queue(s, self._usage[s], slots)

    def should_move(self, s: int, usage: Usage, slots: int) -> bool:
        """Whether a run on the driver is better off whole. Its solver then has to think again."""
        early = 2 * usage.observations < self._series[s].observations
        return self.too_fine(s, usage) or (early and self._would_queue(s, usage, slots))

    def too_fine(self, s: int, usage: Usage) -> bool:
        """Whether all that such a run has outstanding is over before it could reach other cores."""
        cost = self.cost(s)
        if self._forced != "auto" or cost is None or not usage.requests:
            return False
        width = usage.requested / usage.requests
        # A long run's wide batches tend to grow, and the round trip costs them little meanwhile.
        promising = width >= 1000 and self._seconds(s) > 10
        return cost * width < LEAST_SECONDS / (10 if promising else 1)

    def runs_per_task(self, s: int, slots: int) -> int:
        if s not in self._run_seconds:
            return 1
        fill = task_seconds(slots) / max(self._run_seconds[s], 1e-5)
        share = self._waiting / (2 * max(slots, 1))
        least = _least_seconds(self._waiting * self._run_seconds[s], slots, 2 * DRIVER_SECONDS)
        return max(1, int(min(fill, max(share, least / max(self._run_seconds[s], 1e-5)))))

    def piece_size(self, s: int, usage: Usage, wanted: int, out: int, slots: int) -> int:
        """Pieces shrink towards the end of what is `wanted`, so that all cores finish together.

        `usage` is the run's own, and `out` counts the observations that are under way.
        """
        cost = self.cost(s)
        if cost is None:
            return 1
        if self.unfinished > 1 and usage.simulated:  # runs in other regions can differ widely
            cost = max(usage.simulating / usage.simulated, 1e-9)
        least = max(LEAST_SECONDS, _least_seconds((wanted + out) * cost, slots, DRIVER_SECONDS))
        share = max(wanted / (2 * max(slots, 1)), least / cost)
        trusted = 64 * self._largest[id(self._series[s].problem)]
        return max(1, int(min(share, task_seconds(slots) / cost, trusted)))

    def _would_queue(self, s: int, usage: Usage, slots: int) -> bool:
        """Whether a step of each run takes the driver longer than one step takes a worker.

        So it is when a solver thinks longer than it simulates, and with narrow batches on
        thousands of cores.
        """
        cost, runs = self.cost(s), min(self.unfinished, slots)
        if self._forced != "auto" or cost is None or not usage.observations or runs < 2:
            return False
        steps = self._steps[s]
        thinking = median_low(steps) if len(steps) == _STEPS else 0.0
        simulating = cost * usage.observations / max(usage.requests - 1, 1)
        return runs * (thinking + DRIVER_SECONDS) > thinking + simulating

    def _seconds(self, s: int) -> float:
        """What one run is expected to take; for a problem not yet seen, the least so far."""
        if s in self._run_seconds:
            return self._run_seconds[s]
        cost = self.cost(s) or min(self._cost.values(), default=0.0)
        return cost * self._series[s].observations


def tries_each_first(series: Sequence[Series]) -> bool:
    """Whether every series has one run early, which shows what it will cost.

    A problem with a set-up is not left and taken up again, since another's may have undone it.
    """
    return not any(s.problem.setup for s in series)


def task_seconds(slots: int) -> float:
    """How long a task should last, so that the driver is busy for half of its time at most."""
    return max(TASK_SECONDS, 4 * DRIVER_SECONDS * slots)


def _least_seconds(work: float, slots: int, overhead: float) -> float:
    """Shorter tasks end no sooner: n of them take n * overhead to send, and work / n to do."""
    return min(math.sqrt(work * overhead), 2 * slots * overhead)
