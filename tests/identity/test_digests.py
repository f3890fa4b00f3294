"""The walk gives one model the same digests everywhere, and two models different ones."""

import dataclasses
import os
import subprocess
import sys

import pandas as pd
import pytest

import raysopt as ro
from raysopt.identity.fingerprint import walk_problem

LINE = ro.Box([0], [1])
DIGESTS = """
import enum, json, logging, numpy as np, os, pandas as pd, raysopt as ro, tempfile, typing
from dataclasses import dataclass, field
from os import environ
from scipy import stats
from raysopt.identity.fingerprint import walk_problem

@dataclass(frozen=True)
class Depot:
    city: str
    stock: tuple = field(default_factory=tuple)

class Shift(enum.Enum):
    DAY = 1

class Pair(typing.NamedTuple):
    a: int

things = [stats.gamma(2), {"a", "b", "c"}, {Depot("a"), Depot("b")}, logging.getLogger("model")]
things += [pd.DataFrame({"city": ["a", "b"], "n": [1, 2]}), np.random.default_rng()]
things += [np.random.rand, environ, os.environ.copy(), Shift, Pair(1), tempfile.mkdtemp()]
problems = [ro.Problem(lambda x, rng: len(things) + (x in {"a", "b", "c"}), ro.Box([0], [1]))]
problems += map(ro.get_problem, ["inventory", "poisson_demand", "knapsack", "mm1"])
print(json.dumps([walk_problem(problem).digests["certain"] for problem in problems]))
os.rmdir(things[-1])
"""


def test_digests_are_the_same_in_every_process():
    def digests(seed):
        environment = os.environ | {"PYTHONHASHSEED": seed}
        return subprocess.check_output([sys.executable, "-c", DIGESTS], env=environment)

    assert digests("1") == digests("2")


def certain(thing):
    return walk_problem(ro.Problem(lambda x, rng: thing and 0, LINE)).digests["certain"]


def test_no_code_of_ours_and_none_that_python_generates_counts():
    @dataclasses.dataclass(order=True)
    class Costs:
        fixed: float = 1

        def total(self):
            return self.fixed

    functions = [name for name in certain([Costs(), ro.get_problem("mm1")]) if "()" in name]
    assert sorted(functions) == ["<lambda>()", "Costs.total()"]


@dataclasses.dataclass
class Machine:
    rate: float


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ([Machine(1), Machine(2)], [Machine(2), Machine(1)]),
        ({"a": {"b": 1}}, {"a": {"b": 2}}),
        ({"a": 1, "b": 2}, {"b": 2, "a": 1}),
        (ro.Box([0], [1]), ro.Box([0], [2])),
        (ro.get_problem("inventory", case=1), ro.get_problem("inventory", case=2)),
        ({"sort_key": "due"}, {"sort_key": "size"}),
        (pd.DataFrame({"a": [1.0]}), pd.DataFrame({"a": [1.0 + 1e-15]})),
        (pd.DataFrame({"a": [1]}), pd.DataFrame({"b": [1]})),
        (pd.Series([[1]]), pd.Series([[2]])),
        ({"tokens": 5}, {"tokens": 6}),
    ],
)
def test_other_values_have_other_digests(one, other):
    assert certain(one) != certain(other)


def test_what_the_code_writes_to_is_only_a_hint():
    table, last = pd.DataFrame({"a": [1.0]}), {"x": None, "bonus": 1}

    def day(x, rng):
        table["b"] = last["x"] = x[0]
        table.loc[0, "a"] = 2
        return last["bonus"]

    before = walk_problem(ro.Problem(day, LINE)).digests
    day([0.5], None)
    after = walk_problem(ro.Problem(day, LINE)).digests
    assert before["certain"] == after["certain"] and before["hints"] != after["hints"]
    assert "last['bonus']" in before["certain"]
