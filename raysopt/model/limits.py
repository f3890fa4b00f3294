"""A constraint on outputs: a statistic, and a bound that it must keep to."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from raysopt.model.expressions import mistake
from raysopt.stats.intervals import Estimate
from raysopt.stats.statistic import Columns, Statistic, Sum
from raysopt.stats.verdicts import Verdict

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Limit:
    """It holds if `sign * (side - bound) <= 0`."""

    text: str
    side: Statistic
    bound: float

    @property
    def sign(self) -> float:
        return self.side.sign

    @property
    def names(self) -> list[str]:
        """The outputs that it needs."""
        return self.side.lacking(())

    def excess(self, columns: Columns) -> np.ndarray:
        """A number for each observation, whose mean is at most 0 exactly if the limit holds.

        The columns have a row for each point.
        """
        side = self.side.given(columns)
        values = side.sum.values(columns)
        if side.function == "quantile":
            beyond = self.sign * (values - self.bound) > 0
            allowed = 1 - side.level if self.sign > 0 else side.level
            return np.where(np.isnan(values), np.nan, beyond - allowed)
        if side.function == "cvar":
            values = side.pseudo_values_by_row(columns)
        return self.sign * (values - self.bound * (side.over or Sum(1.0)).values(columns))

    def verdict(self, found: Estimate) -> Verdict:
        best, worst = sorted(self.sign * (end - self.bound) for end in found[-2:])
        rounding = _ROUNDING * abs(self.bound)
        if best > rounding:
            return Verdict.BROKEN
        return Verdict.MET if worst <= rounding else Verdict.UNDECIDED

    def shortfall(self, value: float) -> float:
        """How far a value is on the wrong side, as a share of the bound. Negative if it holds."""
        return self.sign * (value - self.bound) / (abs(self.bound) or 1.0)

    def check_names(self, outputs: Collection[str]) -> None:
        """Refuse a name that the simulator does not return."""
        if not (lacking := self.side.lacking(outputs)):
            return
        name, known = lacking[0], ", ".join(dict.fromkeys(outputs))
        cause = f"{name} is no variable, and the simulator's outputs are {known[:500]}"
        raise mistake(self.text, max(self.text.find(name), 0), cause)
