"""What the sections share: how a table and an estimate are written."""

from collections.abc import Iterable, Sequence

import numpy as np


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def estimate(values: Iterable[float], decimals: int) -> str:
    """The mean of independent runs, with its standard error in brackets."""
    sample = np.fromiter(values, float)
    error = sample.std(ddof=1) / np.sqrt(len(sample))
    return f"{sample.mean():.{decimals}f} ({error:.{decimals}f})"
