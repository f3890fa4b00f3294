"""How often `auto` finds the cheapest roster that enumeration finds, with 2,000 calls.

    python benchmarks/auto/rosters.py [--set tune] [--runs 20]

`tune` was in view while the method was chosen, and `report` was not.
"""

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
from limited import late_share
from scores import QUIETLY, table, vector

import raysopt as ro

BUDGET, MOST = 2000, 20
FIRST_SEED = {"tune": 0, "report": 1000}
#: A day is quiet, usual or busy.
DAYS = np.array([0.9, 1.0, 1.1])


@dataclass
class Roster:
    """Agents for each shift of a call centre, with a limit on the share of calls that are late."""

    loads: list
    wages: list
    share: float
    #: If given, a second limit: on the share in the last shift alone.
    last_share: float | None = None
    #: The calls that one agent could take in a shift. Fewer make for more noise.
    pace: int = 10

    def __post_init__(self):
        #: By day, shift and agents.
        self.late = np.array(
            [[[late_share(n, d * a) for n in range(MOST + 1)] for a in self.loads] for d in DAYS]
        )

    def simulate(self, x, rng):
        agents, day = vector(x).astype(int), rng.integers(3)
        calls = rng.poisson(self.pace * DAYS[day] * np.array(self.loads))
        late = rng.binomial(calls, self.late[day, range(len(agents)), agents])
        outputs = {"cost": agents @ self.wages, "late": late.sum(), "calls": calls.sum()}
        return outputs | {"last_late": late[-1], "last_calls": calls[-1]}

    def problem(self, name):
        space = ro.Variables(**{f"shift{i}": ro.Integer(1, MOST) for i in range(len(self.loads))})
        limits = [f"late / calls <= {self.share}"]
        if self.last_share:
            limits.append(f"last_late / last_calls <= {self.last_share}")
        return ro.Problem(
            self.simulate, space, name=name, version=1, objective="cost", constraints=limits
        )

    def costs(self, rosters):
        """NaN for a roster that breaks a limit."""
        late = np.tensordot(DAYS / DAYS.sum(), self.late, 1)[range(len(self.loads)), rosters]
        holds = late @ self.loads <= self.share * sum(self.loads)
        holds &= late[:, -1] <= (self.last_share or 1)
        return np.where(holds, rosters @ self.wages, np.nan)

    def least_cost(self):
        """By enumeration. Each shift has one agent, or from its load to 8 above that."""
        ranges = [[1, *range(int(a), min(int(a) + 8, MOST) + 1)] for a in self.loads]
        return np.nanmin(self.costs(np.stack(np.meshgrid(*ranges), -1).reshape(-1, len(ranges))))


SETS = {
    "tune": {
        "3 shifts": Roster([6, 11, 4], [10, 12, 17], 0.2),
        "3 shifts, 2 limits": Roster([8, 5, 2.5], [10, 11, 15], 0.15, 0.1),
        "4 shifts, 2 limits": Roster([4, 9, 7, 3], [13, 10, 12, 18], 0.1, 0.2, pace=5),
        "5 shifts": Roster([3, 7, 10, 6, 2], [14, 10, 10, 12, 19], 0.2, pace=20),
        "6 shifts, 2 limits": Roster([2, 5, 9, 11, 6, 3], [16, 12, 10, 10, 13, 18], 0.15, 0.15),
    },
    "report": {
        "3 shifts": Roster([9, 4.5, 7], [20, 26, 23], 0.1, pace=6),
        "3 shifts, 2 limits": Roster([10, 7, 3], [8, 9, 12], 0.2, 0.15),
        "4 shifts": Roster([5, 12, 8, 2], [11, 9, 10, 15], 0.15),
        "4 shifts, 2 limits": Roster([3.5, 8, 6, 4], [10, 10, 12, 14], 0.2, 0.1, pace=15),
        "5 shifts, 2 limits": Roster([4, 10, 8, 5, 2.5], [21, 17, 18, 22, 29], 0.1, 0.25),
        "6 shifts": Roster([3, 6, 10, 8, 5, 2], [15, 11, 10, 11, 14, 17], 0.2, pace=12),
    },
}


def solve(name, roster, least, seed):
    """Whether the cheapest is the answer or is listed, the verdict, and the excess cost."""
    problem = roster.problem(name)
    best = ro.optimize(problem, budget=BUDGET, seed=seed, **QUIETLY)
    found = [vector(best.x), *best.alternatives[list(problem.space.names)].to_numpy()]
    prices = roster.costs(np.array(found, int))
    return prices[0] == least, least in prices, best.verdict == "met", prices[0] / least - 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--set", default="report", choices=SETS)
    parser.add_argument("--runs", type=int, default=20)
    given, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", ro.RaysoptWarning)
    for name, roster in SETS[given.set].items():
        least, first = roster.least_cost(), FIRST_SEED[given.set]
        runs = np.array([solve(name, roster, least, first + run) for run in range(given.runs)])
        counts = [*runs[:, :3].sum(axis=0).astype(int), np.isnan(runs[:, 3]).sum()]
        rows.append([name, *counts, f"{np.nanmean(runs[:, 3]):.1%}"])
    table(["Roster", "The answer", "Or a runner-up", "Met", "Infeasible", "Excess cost"], rows)
