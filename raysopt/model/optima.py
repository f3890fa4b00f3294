"""Where a listed problem's true optima are, and how a search's effort compares with them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from raysopt.model.problem import Problem

#: The most points at which `exact` is called to find the optima.
MAX_SOLVED = 10_000
#: The most points whose shares of the effort go into the trace.
MAX_SHARES = 32


class Optima(NamedTuple):
    value: float
    #: Their places in `space.points`.
    places: list[int]


def find_optima(problem: "Problem") -> Optima | None:
    """The best feasible points, by `exact` at every one. Rounding does not break a tie."""
    if problem.exact is None or problem.space.size > MAX_SOLVED:
        return None
    points = problem.space.points
    places = np.flatnonzero(problem.allows(points))
    costs = problem.sign * np.array([problem._exact_at(x) for x in points[places]])
    if not np.isfinite(costs).any():
        return None
    least = costs[np.isfinite(costs)].min()
    tied = np.isclose(costs, least, rtol=1e-12, atol=0)
    return Optima(problem.sign * float(least), places[tied].tolist())


def compare(problem: "Problem", diagnostics: dict[str, float]) -> None:
    """Add what the truth says about a checkpoint, after Gharehshiran, Krishnamurthy and Yin."""
    if (optima := problem._optima) is None:
        return
    for j, coordinate in enumerate(problem.space.points[optima.places[0]].tolist()):
        diagnostics[f"optimal_x[{j}]"] = coordinate
    if "next[0]" in diagnostics:
        diagnostics["regret"] = problem.sign * (diagnostics["realized"] - optima.value)  # (12)
        on_optima = sum(diagnostics.get(f"share[{i}]", 0.0) for i in optima.places)
        diagnostics["effort_off_optimum"] = max(1 - on_optima, 0.0)  # (35)
        coming = [place for name, place in diagnostics.items() if name.startswith("next[")]
        diagnostics["next_off_optimum"] = 1 - float(np.isin(coming, optima.places).mean())
    if problem.space.size > MAX_SHARES:
        for name in [name for name in diagnostics if name.startswith("share[")]:
            del diagnostics[name]
