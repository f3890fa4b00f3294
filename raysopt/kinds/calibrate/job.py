"""A calibration's keys, and its work."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from raysopt.analysis.findings import findings_of
from raysopt.analysis.results import Results
from raysopt.analysis.stored_calls import digest_of_calls
from raysopt.errors import RaysoptError, within
from raysopt.kinds.calibrate.data import read_data
from raysopt.kinds.calibrate.history import read_earlier
from raysopt.kinds.calibrate.prior import Prior
from raysopt.kinds.calibrate.procedure import Calibration
from raysopt.kinds.calibrate.tables import misfit
from raysopt.model.problem import Problem
from raysopt.model.settings import Count
from raysopt.runner.fitting import Fitting
from raysopt.runner.kind import Plan, Planning, Work
from raysopt.spec.entries import Resolved

MAX_VARIABLES = 30
#: The values of all the calls at the data's places are kept in memory.
MAX_KEPT = 50_000_000


class CalibrateJob(Fitting):
    """Finds the points that could have made some data."""

    budgets: ClassVar[tuple[int, int]] = (60, 1_000_000)
    after_failures: ClassVar[str] = "points at which calls fail count as that much less likely"

    kind: str = "calibrate"
    data: Any
    """What was measured: a table's file, or a number or a series for each of some outputs."""
    budget: Count | None = None
    """Calls of the simulator."""
    history: Any = None
    """Earlier calls to learn from: a results folder, or a table's file."""

    def work(self, planning: Planning, problem: Resolved[Problem]) -> Iterator[Work]:
        budget, record = self.calls_for(problem, self.budget), self.record or "all"
        _check_prior(problem.instance)
        with within("data"):
            data = read_data(self.data)
            if budget * data.size > MAX_KEPT:
                raise RaysoptError(
                    f"The budget times the data's {data.size:,} values may be {MAX_KEPT:,}. "
                    "Average the data over longer stretches, or lower the budget."
                )
        fingerprint: dict[str, Any] = {"data": data.digest, "budget": budget, "record": record}
        earlier, stream = None, 0
        if self.history is not None:
            with within("history"):
                described = planning.described[problem.label]
                earlier = read_earlier(self.history, problem, described, data)
            fingerprint["history"] = digest_of_calls(earlier.points, earlier.outcome)
            stream = 2**32 * (1 + int(fingerprint["history"], 16) % 2**28)
        procedure = Calibration(planning.common(problem, record), data, budget, earlier, stream)
        observations = budget * problem.instance.block
        yield Work(
            self, problem, self.kind, procedure, observations, {"budget": budget}, fingerprint
        )

    def remarks(self, plan: Plan, results: Results) -> Iterator[str]:
        yield from (misfit(found) for found in findings_of(results).values() if found["misfits"])


def _check_prior(problem: Problem) -> None:
    if not problem.space.bounded:
        raise RaysoptError("The prior is uniform between each variable's bounds: make them finite.")
    varying = int((problem.space.lower < problem.space.upper).sum())
    if not 0 < varying <= MAX_VARIABLES or not (prior := Prior(problem)).dimension:
        raise RaysoptError(
            f"A calibration needs 1 to {MAX_VARIABLES} variables that are free to vary, and the "
            f"space has {varying:,}. Equal bounds pin a variable."
        )
    prior.sample(np.random.default_rng(0), 2)  # which refuses a rule that leaves no room
