"""What the benchmarks share: results that are computed once and kept, and Markdown tables."""

import json
from pathlib import Path

import numpy as np

import raysopt as ro

QUIETLY = {"workers": 0, "progress": False, "record": "summary", "checkpoints": 1}
#: The names under which the installed `auto` is kept, and the last release's, which it must match.
AUTO, PREVIOUS = f"auto-{ro.get_solver('auto').revision}", "auto-2"


class Scores(dict):
    """Lists of results by problem and solver, in a file of one JSON line each."""

    def __init__(self, name):
        self._path = Path(__file__).with_name(name)
        self._read()

    def _read(self):
        lines = self._path.read_text().splitlines() if self._path.exists() else []
        self.update({(r["case"], r["solver"]): r["scores"] for r in map(json.loads, lines)})

    def keep(self, case, solver, scores):
        self._read()
        self[case, solver] = scores
        rows = ({"case": c, "solver": s, "scores": v} for (c, s), v in self.items())
        self._path.write_text("".join(json.dumps(row) + "\n" for row in rows))


def space_of(lower, upper, integers):
    """A box whose first few variables may be whole numbers."""
    if not integers:
        return ro.Box(lower, upper)
    kinds = [ro.Integer if i < integers else ro.Real for i in range(len(lower))]
    bounds = enumerate(zip(kinds, lower, upper, strict=True))
    return ro.Variables(**{f"x{i}": kind(low, high) for i, (kind, low, high) in bounds})


def vector(x):
    return np.array([*x.values()] if isinstance(x, dict) else x, float)


def rounded(value):
    return float(f"{value:.10g}")


def figure(values, error=False):
    """A mean to three digits, with its standard error if wanted."""
    if values is None:
        return ""
    mean = np.format_float_positional(np.mean(values), 3, fractional=False, trim="-")
    return f"{mean} ({np.std(values, ddof=1) / len(values) ** 0.5:.2g})" if error else mean


def geometric_mean(ratios):
    """So that no problem can dominate it, a ratio counts as at least 1/100."""
    return np.exp(np.log(np.maximum(ratios, 0.01)).mean())


def table(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")
    print()
