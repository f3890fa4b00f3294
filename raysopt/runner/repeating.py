"""Makes stored observations again, and says which of them come out otherwise."""

import math
from collections.abc import Iterator, Sequence
from contextlib import chdir
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from raysopt.engine.execute import execute
from raysopt.engine.in_process import Finished
from raysopt.engine.options import Options
from raysopt.engine.run import Series, Usage
from raysopt.procedures.repeats import Repeats
from raysopt.runner.plan import Plan
from raysopt.store.description import Sample

#: Another processor may round otherwise.
_TOLERANCE = 1e-9

#: By the problem's label.
Samples = dict[str, list[Sample]]


def mismatches(plan: Plan, samples: Samples, options: Options) -> dict[str, str]:
    """What has changed, by problem. A number that always differs, such as a time, is ignored."""
    once = _repeat(plan, samples, options)
    odd = {label: s for label, s in samples.items() if any(_differences(s, once[label]))}
    twice = _repeat(plan, odd, options)
    found = {}
    for label, stored in odd.items():
        unsteady = {place for place, *_ in _differences(once[label], twice[label])}
        for (i, name), before, now in _differences(stored, once[label]):
            if (i, name) not in unsteady and label not in found:
                point = plan.instances[label].space.plain(np.array(stored[i]["x"]))
                result = "fails" if math.isnan(now) else f"gives {now:.12g}"
                found[label] = (
                    f"the observation at {repr(point)[:200]} that gave {before:.12g}"
                    f"{name and f' for {name}'} now {result}"
                )
    return found


def _repeat(plan: Plan, samples: Samples, options: Options) -> Samples:
    seed, listener = plan.job.study.seed, _Collector()
    series = [
        Series(plan.instances[label], Repeats(seed, some), [0], len(some), True)
        for label, some in samples.items()
    ]
    with chdir(plan.job.folder):
        execute(series, replace(options, deadline=math.inf), listener)
    return {label: listener.results[i] for i, label in enumerate(samples)}


def _differences(
    first: Sequence[Sample], second: Sequence[Sample]
) -> Iterator[tuple[tuple[int, str], float, float]]:
    """Each number that differs, by its sample and its output. The objective's name is empty."""
    for i, (a, b) in enumerate(zip(first, second, strict=True)):
        numbers = {"": (a["value"], b["value"])}
        numbers |= {k: (v, b["outputs"][k]) for k, v in a["outputs"].items() if k in b["outputs"]}
        for name, (before, now) in numbers.items():
            if not np.isclose(before, now, rtol=_TOLERANCE, atol=0, equal_nan=True):
                yield (i, name), before, now


@dataclass
class _Collector:
    """A `Listener` that wants only the results."""

    results: dict[int, Any] = field(default_factory=dict)
    stopping: bool = False

    def earlier(self, series: int, run: int) -> None:
        return None

    def observed(self, series: int, run: int, log: pa.Table) -> None:
        pass

    def progressed(self, series: int, run: int, usage: Usage) -> None:
        pass

    def finished(self, series: int, finished: Finished) -> None:
        self.results[series] = finished.result

    def tick(self, slots: int | None, busy: int = 1) -> None:
        pass
