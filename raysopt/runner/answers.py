"""What `optimize` and `select_best` return."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from raysopt.analysis import decisions
from raysopt.analysis.results import Results


@dataclass(frozen=True, eq=False)
class Best:
    """An optimization's recommended point, and an estimate from fresh observations of it.

    Example:
        >>> best = optimize("inventory", budget=1000, workers=0)
        >>> low, high = best.interval
        >>> low < best.estimate < high
        True
    """

    #: As the simulator gets it: an array, or a dict for `Variables`.
    x: Any
    #: NaN if the budget was too small to spare any final replications.
    estimate: float
    #: The estimate's 95% interval.
    interval: tuple[float, float]
    #: Every call of the simulator, the final ones included.
    observations: int
    #: Failed observations. If there were any, the interval describes only those that worked.
    failures: int
    #: "done", or "stopped" by `max_time`.
    status: str
    #: The means of the simulator's other outputs at `x`.
    outputs: dict[str, float]
    results: Results = field(repr=False)
    #: "budget", "solver", "target", "patience", "max_time" or "stop". None in a folder of format 1.
    ended_by: str | None = None
    #: On all constraints together: "met", "undecided" or "broken".
    verdict: str = "met"
    _labels: tuple[str, str] | None = field(default=None, repr=False)

    @property
    def constraints(self) -> pd.DataFrame:
        """A row per constraint: its estimate, its interval and its verdict."""
        return decisions.constraints(self.results, self._labels)

    @property
    def comparison(self) -> pd.DataFrame:
        """A row for the objective and each output: the answer less the baseline, paired."""
        return decisions.comparison(self.results, self._labels)

    @property
    def alternatives(self) -> pd.DataFrame:
        """The runners-up, with their verdicts."""
        return decisions.alternatives(self.results, self._labels)

    @property
    def trace(self) -> pd.DataFrame:
        """The recommendation at each checkpoint."""
        return self.results.trace

    def _repr_html_(self) -> str:
        return self.results._repr_html_()


@dataclass(frozen=True, eq=False)
class Pick:
    """A selection's best candidate.

    Example:
        >>> pick = select_best("inventory", [[0, 10], [340, 540]], delta=5, workers=0)
        >>> pick.x.tolist(), pick.guaranteed
        ([340.0, 540.0], True)
    """

    #: Its place in the list of candidates.
    index: int
    x: Any
    observations: int
    #: False if the budget or the time ran out first, if any observation failed, if no
    #: observation varied, or if the best candidate is not shown to meet the constraints.
    guaranteed: bool
    #: The places of the candidates that were not eliminated.
    survivors: list[int]
    #: A row per candidate.
    table: pd.DataFrame = field(repr=False)
    results: Results = field(repr=False)

    def _repr_html_(self) -> str:
        return self.results._repr_html_()
