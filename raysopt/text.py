"""Tables and durations as plain text, for a terminal or a log."""

import math
import re
import shutil
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

_SECONDS = {"days": 86400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Never cut or wrapped, so that it reads the same in a log. Numbers go to the right."""
    from rich.console import Console
    from rich.table import Table

    grid, columns = Table.grid(padding=(0, 2)), []
    for name, *values in zip(header, *rows, strict=True):
        grid.add_column(justify="left" if any(isinstance(v, str) for v in values) else "right")
        top, *below = map(cell, [name, *values])
        columns.append("\n".join([top, "-" * max(map(len, [top, *below])), *below]))
    grid.add_row(*columns)
    lines = Console(width=10**9, markup=False, emoji=False).render_lines(grid, pad=False)
    return "\n".join("".join(part.text for part in line).rstrip() for line in lines)


def terminal_width() -> int:
    """80 if there is no terminal."""
    return max(shutil.get_terminal_size().columns, 40)


def cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return re.sub(r"[\x00-\x1f\x7f]", " ", str(value))
    number = float(value)
    if isinstance(value, Integral) or 1e4 <= abs(number) < 1e15:
        return f"{number:,.0f}"
    return f"{number:.5g}"


def duration(seconds: float) -> str:
    """To two digits, in the largest unit that fits. Minutes, hours and days begin at 1.5."""
    least = {unit: size * (1.5 if size > 1 else 0.995) for unit, size in _SECONDS.items()}
    unit = next((unit for unit in least if seconds >= least[unit]), "ns")
    rounded = float(f"{seconds / _SECONDS[unit]:.2g}")
    return f"{rounded:g} {unit}"
