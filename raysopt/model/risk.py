"""An objective that is a quantile or a conditional value at risk, in place of a mean."""

import math
import re
from dataclasses import dataclass

import numpy as np

from raysopt.model.expressions import Parser
from raysopt.stats.intervals import (
    TAIL,
    Estimate,
    estimate,
    quantile,
    quantile_estimate,
    quantile_pseudo_values,
    skewed,
)

#: A cvar's interval is open on the bad side unless so many observations lie in the tail.
_LEAST_IN_TAIL = 5


@dataclass(frozen=True)
class Risk:
    """A statistic of one output over replications."""

    function: str
    output: str
    level: float
    #: The problem's sign. A cvar is the mean of the worst replications, whichever those are.
    sign: float

    @property
    def tail_share(self) -> float:
        return min(self.level, 1 - self.level)

    def replications(self, in_tail: int) -> int:
        """How many replications put about so many in the tail."""
        return math.ceil(round(in_tail / self.tail_share, 6))

    def pseudo_values(self, values: np.ndarray) -> np.ndarray:
        """Numbers whose mean is the statistic, so that they pair and batch as observations do."""
        if self.function == "quantile" or np.isnan(values).all():
            return quantile_pseudo_values(values, self.level)
        costs = self.sign * values
        at_risk = quantile(costs, 1 - self.tail_share)
        # The form of Rockafellar and Uryasev.
        return self.sign * (at_risk + np.maximum(costs - at_risk, 0) / self.tail_share)

    def estimate(self, values: np.ndarray, correlated: bool = False) -> Estimate:
        if self.function == "quantile":
            return quantile_estimate(values, self.level, TAIL, correlated)
        pseudo = self.pseudo_values(values)
        found = estimate(pseudo, correlated)
        if found.std_error > 0 and not correlated:
            found = skewed(found, pseudo, max(found.n * self.tail_share - 1, 1))
        if 0 < found.n < self.replications(_LEAST_IN_TAIL):
            bad_side = "ci_high" if self.sign > 0 else "ci_low"
            return found._replace(**{bad_side: self.sign * math.inf})  # type: ignore[arg-type]
        return found


def read_risk(objective: str, sign: float) -> Risk | None:
    """None if the objective is an output's name."""
    if not re.fullmatch(r"\s*(quantile|cvar)\s*\(.*,.*\)\s*", objective, re.IGNORECASE):
        return None
    parser = Parser(objective)
    side = parser.side()
    parser.end()
    [output] = side.sum.weights
    return Risk(side.function, output, side.level, sign)
