"""How a figure shows the verdict on a point's constraints."""

from typing import Any

import numpy as np

from raysopt.analysis.figures.canvas import (
    COLOURS,
    Canvas,
)

#: By the verdict on the constraints, of which there may be none.
LOOKS: dict[str, dict[str, Any]] = {
    "": {"color": COLOURS[0], "marker": "o"},
    "met": {"color": COLOURS[0], "marker": "o"},
    "undecided": {"color": COLOURS[4], "marker": "s"},
    "broken": {"color": COLOURS[1], "marker": "X"},
}


def mark(canvas: Canvas, x: np.ndarray, y: np.ndarray, verdicts: np.ndarray) -> None:
    for verdict, look in LOOKS.items():
        if (own := verdicts == verdict).any():
            style: dict[str, Any] = look | {"linestyle": "none", "markersize": 6}
            canvas.axes[0].plot(x[own], y[own], **style)
            if verdict:
                canvas.legend[f"constraints {verdict}"] = style
