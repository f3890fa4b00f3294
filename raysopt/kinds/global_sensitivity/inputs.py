"""The inputs whose shares of the variance are asked for, and orthonormal functions of each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

#: A continuous input is cut into this many equal cells, on which its functions are tabulated.
CELLS = 4096
_DEGREE = 12


@dataclass(frozen=True, eq=False)
class Input:
    """One coordinate of the unit cube. It is uniform, and independent of the others."""

    name: str
    #: Where each level's share of the coordinate ends, if the input has levels.
    ends: np.ndarray | None = None
    #: Whether neighbouring levels are alike, as an integer's are and a choice's are not.
    ordered: bool = True
    #: For a figure: the input's own value or label in each cell, and whether its scale is log.
    values: Sequence[Any] = ()
    log: bool = False
    #: Functions to fit before any others: a column each, and a row for each cell.
    shapes: np.ndarray | None = None

    @cached_property
    def edges(self) -> np.ndarray:
        return np.linspace(0, 1, CELLS + 1) if self.ends is None else np.r_[0.0, self.ends]

    @property
    def weights(self) -> np.ndarray:
        return np.diff(self.edges)

    @property
    def centres(self) -> np.ndarray:
        return (self.edges[:-1] + self.edges[1:]) / 2

    def cells(self, units: np.ndarray) -> np.ndarray:
        return self.edges[1:-1].searchsorted(units, "right")

    def basis(self, jumps: Sequence[int] = ()) -> np.ndarray:
        """Functions with mean 0 and variance 1 that are uncorrelated: a column each, a row a cell.

        They are Legendre's polynomials for a continuous input, after a step at each of `jumps`.
        """
        size = len(self.weights)
        if self.ordered:
            powers = np.polynomial.legendre.legvander(2 * self.centres - 1, min(_DEGREE, size - 1))
            steps = np.arange(size)[:, None] >= np.array(jumps, int)
            own = powers[:, :0] if self.shapes is None else self.shapes
            functions = np.column_stack([powers[:, 0], steps, own, powers[:, 1:]])
        elif self.shapes is not None:
            functions = np.column_stack([np.ones(size), self.shapes])
        else:
            functions = np.column_stack([np.ones(size), np.eye(size)[:, 1:]])
        root = np.sqrt(self.weights)[:, None]
        if self.shapes is not None:
            functions = functions[:, _independent(root * functions)]
        return np.linalg.qr(root * functions[:, :size])[0][:, 1:] / root


def _independent(columns: np.ndarray) -> list[int]:
    """The places of the columns that those before them do not span."""
    kept, found = [], np.empty((len(columns), 0))
    for i, column in enumerate(columns.T):
        rest = column - found @ (found.T @ column)
        rest -= found @ (found.T @ rest)  # what rounding left
        if np.linalg.norm(rest) > 1e-6 * np.linalg.norm(column):
            kept.append(i)
            found = np.column_stack([found, rest / np.linalg.norm(rest)])
    return kept
