"""What is known of an output beyond the sample at one point."""

import math
from typing import NamedTuple


class Known(NamedTuple):
    """What the user declared, and what the rest of the run has shown."""

    lower: float = -math.inf
    upper: float = math.inf
    deterministic: bool = False
    #: Whether it can only be 0 or 1.
    is_flag: bool = False
    #: The extremes that it has shown anywhere in the run, and 0.
    least: float = 0.0
    greatest: float = 0.0
    #: In how many replications the run has seen it, if it has not varied at any point.
    steady: int = 0
    #: 1 if high values are bad, and -1 if low ones are. An unseen event is feared on that side.
    sign: float = 1.0
    #: For a difference, the size of what was subtracted, which tells rounding from variation.
    #: A difference of 0 and 1 is no share, and one that is always 0 is no rare event.
    subtracted: float | None = None

    def bounded_by(self, least: float, greatest: float, is_binary: bool) -> "Known":
        """With the bounds 0 and 1 if a sample with these extremes shows it to be a share."""
        if self.subtracted is not None:
            return self
        seen = (min(least, self.least), max(greatest, self.greatest))
        may_be_more = -math.inf < self.lower < 0 or 1 < self.upper < math.inf
        shown = is_binary and least < greatest and seen == (0, 1) and not may_be_more
        if is_binary and (self.is_flag or shown):
            return self._replace(lower=0.0, upper=1.0, is_flag=True)
        return self._replace(is_flag=False) if self.is_flag else self

    def less(self, other: "Known", size: float) -> "Known":
        """What is known of this quantity less another, where both are of about `size`."""
        return Known(
            self.lower - other.upper,
            self.upper - other.lower,
            self.deterministic and other.deterministic,
            steady=min(self.steady, other.steady),
            subtracted=size,
        )
