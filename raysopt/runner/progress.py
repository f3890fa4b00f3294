"""How far a job has come: a bar on a terminal, plain lines in a log."""

import sys
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from raysopt.engine.run import Series, Usage
from raysopt.store.description import StoredProgress
from raysopt.text import duration

_QUIET_SECONDS = 2.0  # a quick call shows nothing
_LINE_SECONDS = 10.0


class Progress:
    """Observations are weighted by their measured cost, so that the time remaining is fair."""

    def __init__(self, name: str, series: Sequence[Series], runs: int, visible: bool) -> None:
        self._name, self._series, self._runs, self._visible = name, series, runs, visible
        self._left = [len(s.runs) for s in series]
        self._done = [Usage() for _ in series]
        self._current: dict[tuple[int, int], Usage] = {}
        self._statuses = Counter({"done": runs - sum(self._left)})
        #: The observations that stopped runs had got to, though the runs count as left.
        self._stopped = [0.0 for _ in series]
        self._began = time.monotonic()
        self._warm: tuple[float, float] | None = None  # the time and the work at the first news
        self._show_due = _QUIET_SECONDS
        self._bar: Any = None
        self._measured_at, self._fraction = -1.0, 0.0
        self.remaining: float | None = None

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    def update(self, series: int, run: int, usage: Usage) -> None:
        self._current[series, run] = usage

    def finish(self, series: int, run: int, usage: Usage, status: str) -> None:
        self._current.pop((series, run), None)
        self._left[series] -= 1
        self._done[series].add(usage)
        self._statuses[status] += 1

    def stop(self, series: int, run: int, usage: Usage, reached: int) -> None:
        self._current.pop((series, run), None)
        self._done[series].add(replace(usage, observations=reached))
        self._stopped[series] += min(reached, 0.99 * self._series[series].observations)

    @property
    def is_complete(self) -> bool:
        return not any(self._left)

    def numbers(self) -> StoredProgress:
        """For study.json, from which `raysopt status` reads."""
        self._measure()
        return {
            "runs": self._runs,
            "done": self._statuses["done"],
            "failed": self._statuses["failed"],
            "fraction": round(self._fraction, 4),
            "seconds_remaining": None if self.remaining is None else round(self.remaining, 1),
        }

    def show(self) -> None:
        if self.elapsed < self._measured_at + 0.25:
            return
        self._measure()
        if not self._visible or self.elapsed < self._show_due:
            return
        if not sys.stderr.isatty():
            if not self._fraction and self.elapsed < _LINE_SECONDS:  # Ray is starting
                return
            print(f"{self._name}: {describe(self.numbers())}", file=sys.stderr, flush=True)
            self._show_due = self.elapsed + max(_LINE_SECONDS, min(self.elapsed / 10, 300))
            return
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, TextColumn
            from rich.progress import Progress as Bar

            texts = (
                TextColumn(text, markup=False)
                for text in ("{task.description}", "{task.fields[words]}")
            )
            self._bar = Bar(
                next(texts), BarColumn(), next(texts), console=Console(stderr=True), transient=True
            )
            self._bar.add_task(self._name, total=1, words="")
            self._bar.start()
        self._bar.update(0, completed=self._fraction, words=describe(self.numbers()))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()

    def _measure(self) -> None:
        used = [Usage() for _ in self._series]
        left = [
            runs * series.observations - stopped
            for runs, series, stopped in zip(self._left, self._series, self._stopped, strict=True)
        ]
        for (i, _), usage in self._current.items():
            used[i].add(usage)
            left[i] -= min(usage.observations, 0.99 * self._series[i].observations)
        for usage, done in zip(used, self._done, strict=True):
            usage.add(done)
        work = sum(u.simulating + u.solving for u in used)
        usual = work / max(sum(u.simulated for u in used), 1)
        # A series' first observations pay for compiling, so they count for little.
        priors = [0.05 * s.observations for s in self._series]
        costs = [
            (u.simulating + u.solving + prior * usual) / (u.simulated + prior)
            for u, prior in zip(used, priors, strict=True)
        ]
        behind = sum(cost * u.observations for cost, u in zip(costs, used, strict=True))
        ahead = sum(cost * n for cost, n in zip(costs, left, strict=True))
        share = behind / (behind + ahead) if behind else 0.0
        todo = sum(len(s.runs) for s in self._series)
        self._fraction = 1 - (1 - share) * todo / self._runs
        self._fraction = 1.0 if self.is_complete else min(self._fraction, 0.99)
        self._measured_at = self.elapsed
        if self._warm is None and any(u.simulated for u in used):  # starting Ray is over
            self._warm = (self.elapsed, work)
        if self._warm and work > self._warm[1] and self.elapsed > self._warm[0] + 1:
            self.remaining = ahead * (self.elapsed - self._warm[0]) / (work - self._warm[1])


def describe(numbers: Mapping[str, Any]) -> str:
    is_complete = numbers["done"] + numbers["failed"] >= numbers["runs"]
    words = [f"{min(numbers['fraction'], 1 if is_complete else 0.99):.0%}"]
    if numbers["runs"] > 1:
        words.append(f"{numbers['done']:,} of {numbers['runs']:,} runs")
    if numbers["failed"]:
        words.append(f"{numbers['failed']:,} failed")
    if numbers["seconds_remaining"]:
        words.append(f"{duration(numbers['seconds_remaining'])} left")
    return ", ".join(words)
