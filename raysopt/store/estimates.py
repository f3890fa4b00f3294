"""How estimates are laid out in the columns of `points`."""

from collections.abc import Mapping
from typing import Any

from raysopt.stats.intervals import Estimate

#: For the mean, the standard error and the interval's ends, how the column's name ends.
ENDINGS = ("", "_se", "_ci_low", "_ci_high")


def difference_columns(found: Estimate) -> dict[str, float]:
    return {f"difference{ending}": part for ending, part in zip(ENDINGS, found[1:], strict=True)}


def named_columns(column: str, found: Mapping[str, Estimate]) -> dict[str, Any]:
    """The maps that hold an estimate for each output that was observed."""
    return {
        column + ending: {name: estimate[part] for name, estimate in found.items() if estimate.n}
        for part, ending in enumerate(ENDINGS, 1)
    }
