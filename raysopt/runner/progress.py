"""How far a job has come: a bar on a terminal or in a notebook, and plain lines in a log."""

import sys
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from raysopt.engine.run import Series, Usage
from raysopt.runner.bars import bar_for
from raysopt.runner.forecast import Forecast
from raysopt.store.description import StoredProgress
from raysopt.text import duration

_QUIET_SECONDS = 2.0  # a quick call shows nothing
_LINE_SECONDS = 10.0
_SETTLED = 0.02


class Progress:
    """Counts a job's runs, forecasts its end, and shows both."""

    def __init__(self, name: str, series: Sequence[Series], runs: int, visible: bool) -> None:
        self._name, self._runs, self._visible = name, runs, visible
        self._to_do = sum(len(s.runs) for s in series)
        self._statuses = Counter({"done": runs - self._to_do})
        self._began = time.monotonic()
        self._warm: tuple[float, float] | None = None  # the time and the work at the first news
        self._show_due = _QUIET_SECONDS
        self._bar: Any = None
        self._measured_at, self._fraction = -1.0, 0.0
        self.forecast = Forecast(series)
        self.remaining: float | None = None

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    def finish(self, series: int, run: int, usage: Usage, status: str) -> None:
        self.forecast.finish(series, run, usage)
        self._statuses[status] += 1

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
        numbers = self.numbers()
        if not self._visible or self.elapsed < self._show_due:
            return
        self._bar = self._bar or bar_for(self._name)
        if self._bar:
            self._bar.update(self._fraction, describe(numbers))
        elif self._fraction or self.elapsed > _LINE_SECONDS:  # or workers are still starting
            print(f"{self._name}: {describe(numbers)}", file=sys.stderr, flush=True)
            self._show_due = self.elapsed + max(_LINE_SECONDS, min(self.elapsed / 10, 300))

    def close(self) -> None:
        if self._bar:
            self._bar.close()

    def _measure(self) -> None:
        spent, done, left = self.forecast.seconds()
        share = done / (done + left) if done else 0.0
        self._fraction = 1 - (1 - share) * self._to_do / self._runs
        self._fraction = 1.0 if self.forecast.is_complete else min(self._fraction, 0.99)
        self._measured_at = self.elapsed
        if self._warm is None and done:  # the workers have started
            self._warm = (self.elapsed, spent)
        # A job's first calls pay for its imports, and would be multiplied by all that is left.
        settled = 1 if share > _SETTLED else _LINE_SECONDS
        if self._warm and spent > self._warm[1] and self.elapsed > self._warm[0] + settled:
            self.remaining = left * (self.elapsed - self._warm[0]) / (spent - self._warm[1])


def describe(numbers: Mapping[str, Any]) -> str:
    is_complete = numbers["done"] + numbers["failed"] >= numbers["runs"]
    words = [f"{min(numbers['fraction'], 1 if is_complete else 0.99):.0%}"]
    if numbers["runs"] > 1:
        words.append(f"{numbers['done']:,} of {numbers['runs']:,} runs")
    if numbers["failed"]:
        words.append(f"{numbers['failed']:,} failed")
    if numbers["seconds_remaining"]:
        words.append(f"{duration(max(numbers['seconds_remaining'], 1))} left")
    return ", ".join(words)
