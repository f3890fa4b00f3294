"""The tables that explain an answer: its constraints, baseline, sensitivity and trade-offs.

Each takes the labels of a run's problem and solver, and by default is of the first run.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import Entry, sign_of
from raysopt.analysis.judged import Judged, Point, half_width, output_names
from raysopt.model.failures import mostly_fails
from raysopt.stats.comparisons import ROUNDING
from raysopt.store.description import Labels

#: The statuses of a sensitivity analysis's points.
CASES = ("base", "move", "scenario")
BETTER, WORSE, SAME, UNCLEAR = "better", "worse", "no change", "no clear change"

_INTERVAL = ["ci_low", "ci_high"]


def constraints(data: Dataset, run: Labels | None = None) -> pd.DataFrame:
    """A row for each constraint on outputs, at the answer."""
    return constraints_at(Judged(data, run).first("best", "base"))


def constraints_at(point: Point | None) -> pd.DataFrame:
    columns = ["constraint", "estimate", *_INTERVAL, "verdict"]
    frame = pd.DataFrame(point["constraints"] if point else [], columns=columns)
    return frame.astype(dict.fromkeys(columns[1:4], float))


def comparison(data: Dataset, run: Labels | None = None) -> pd.DataFrame:
    """A row for the objective and each output: the answer less the baseline, paired."""
    judged, rows = Judged(data, run), []
    best, baseline = judged.first("best"), judged.first("baseline")
    if best and baseline:
        both = [baseline, best]
        half = half_width(baseline["difference_se"], both)
        rows.append(
            (judged.objective, baseline["mean"], best["mean"], baseline["difference"], half)
        )
        for name in output_names(both):
            if name != judged.objective:
                before, after = (point["outputs"].get(name, np.nan) for point in both)
                half = half_width(baseline["outputs_difference_se"].get(name), both, name)
                rows.append(
                    (name, before, after, baseline["outputs_difference"].get(name, np.nan), half)
                )
    frame = pd.DataFrame(rows, columns=["output", "baseline", "best", "difference", "half"])
    frame["difference"] = 0.0 - frame["difference"]  # what is stored is the baseline less the best
    half = frame.pop("half")
    return frame.assign(ci_low=frame["difference"] - half, ci_high=frame["difference"] + half)


def alternatives(data: Dataset, run: Labels | None = None) -> pd.DataFrame:
    """A row for each runner-up."""
    judged = Judged(data, run)
    found = _columns(judged.having("alternative"), "n", "mean", *_INTERVAL, "verdict")
    return pd.concat(
        [judged.variables("alternative"), found, judged.outputs("alternative")], axis=1
    )


def sensitivity(data: Dataset, run: Labels | None = None) -> pd.DataFrame:
    """A row for the point, each move and each scenario. The interval is of the difference."""
    judged = Judged(data, run)
    points, base = judged.having(*CASES), judged.first("base", "best")
    found = _columns(points, "n", "mean", "difference")
    half = np.array([half_width(p["difference_se"], [p, base or p]) for p in points])
    half[[point["status"] == "base" for point in points]] = 0.0
    found["ci_low"], found["ci_high"] = found["difference"] - half, found["difference"] + half
    found["change"] = [
        _change(point, width, judged.problem) for point, width in zip(points, half, strict=True)
    ]
    parts = [
        _columns(points, "problem", "case", "status"),
        judged.variables(*CASES),
        found,
        _columns(points, "verdict"),
        judged.outputs(*CASES, differences=True),
    ]
    return pd.concat(parts, axis=1)


def _change(point: Point, half: float, problem: Entry) -> str | None:
    cost, rounding = sign_of(problem) * point["difference"], ROUNDING * abs(point["mean"])
    if point["status"] == "base" or np.isnan(cost):
        return None
    stood_in = problem["fingerprint"].get("failure_value") is not None
    if not stood_in and mostly_fails(point["failures"], point["failures"] + point["n"]):
        return WORSE
    if abs(cost) + half <= rounding:
        return SAME
    if not abs(cost) > half:  # also without an interval
        return UNCLEAR
    return WORSE if cost > 0 else BETTER


def tradeoff(data: Dataset, run: Labels | None = None) -> pd.DataFrame:
    """A row for each limit, with the best answer under it."""
    judged = Judged(data, run)
    points = judged.having("limit")
    limits = np.array(judged.pair.get("limits", ())[: len(points)], float)
    found = _columns(points, "n", "mean", *_INTERVAL)
    found["marginal_cost"] = _marginal_costs(points, limits, sign_of(judged.problem))
    parts = [
        _columns(points, "problem", "case").assign(limit=limits),
        judged.variables("limit"),
        found,
        _columns(points, "verdict"),
        judged.outputs("limit"),
    ]
    return pd.concat(parts, axis=1)


def _marginal_costs(points: Sequence[Point], limits: np.ndarray, sign: int) -> np.ndarray:
    """What each limit costs beyond the next looser one, for each unit that it is tighter."""
    tightness = limits if points and ">" in points[0]["case"] else -limits
    order = [i for i in np.argsort(tightness) if points[i]["verdict"] != "broken"]
    costs = np.full(len(points), np.nan)
    for looser, i in pairwise(order):
        if step := tightness[i] - tightness[looser]:
            costs[i] = sign * (points[i]["mean"] - points[looser]["mean"]) / step + 0.0
    return costs


def _columns(points: Sequence[Point], *names: str) -> pd.DataFrame:
    return pd.DataFrame([[point[name] for name in names] for point in points], columns=list(names))
