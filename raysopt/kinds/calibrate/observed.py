"""The data of one output, as the method sees them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Observed:
    name: str
    #: One number, or a series without its gaps. A label is a 1, which a run has if it agrees.
    values: np.ndarray
    #: Where they stand when all the data are put side by side.
    columns: slice
    #: The deviation of a measurement, if it is known: a fixed part, and a share of the value.
    error: tuple[float, float] | None = None
    #: Whether the simulator is declared to give this output without noise.
    deterministic: bool = False
    #: Whether it is a flag or a label, which is right or wrong and has no error.
    categorical: bool = False


def side_by_side(data: Sequence[Observed]) -> np.ndarray:
    return np.concatenate([observed.values for observed in data])
