"""Data as people have them, matched to a simulator's outputs."""

import numpy as np
import pandas as pd
import pytest

import raysopt as ro
from raysopt.engine.collector import Collector
from raysopt.kinds.calibrate.data import read_data
from raysopt.kinds.calibrate.matching import match

DATES = pd.date_range("2024-03-10", periods=5)
OUTPUTS = {
    "cases": np.array([0.0, 10, 20, 30, 40]),
    "level": pd.Series([0.5, 1.5, 3.5], [1.0, 2.0, 4.0]),
    "queue": pd.Series([0, 3, 1], [0.0, 0.7, 2.9]),
    "sales": pd.Series([0.0, 2, 4, 6, 8], DATES),
    "wards": pd.Series({"north": 4.0, "south": 6.0}),
    "pop": pd.DataFrame({"wolves": [1, 2, 3]}),
    "deaths": 7,
    "fate": "over",
    "full": False,
}
SPACE = ro.Box([0], [1])


def matched(data, **declared):
    """By name: the data, and the simulator's values at their places."""
    problem = ro.Problem(lambda x, rng: OUTPUTS, SPACE, outputs=declared)
    collector = Collector(problem, needs_objective=False)
    collector.add(OUTPUTS)
    outcome = collector.outcome()
    found = match(read_data(data), problem, outcome)
    return {m.datum.name: (m.datum.values.tolist(), m.values(outcome)[0].tolist()) for m in found}


@pytest.mark.parametrize(
    ("name", "given", "data", "simulated"),
    [
        ("cases", [1, None, 3], [1, 3], [0, 20]),
        ("cases", pd.Series([5, 6], [3.5, 1]), [6, 5], [10, 35]),
        ("cases", pd.Series([5, 6], [2, 2]), [5, 6], [20, 20]),
        ("cases", {4: 9}, [9], [40]),
        ("level", [1, 2, 3], [1, 2, 3], [0.5, 1.5, 3.5]),
        ("level", {3: 1}, [1], [2.5]),
        ("queue", {2: 1}, [1], [3]),
        ("sales", pd.Series([1], [pd.Timestamp("2024-03-11 12:00")]), [1], [3]),
        ("sales", {"2024-03-12": 1}, [1], [4]),
        ("wards", pd.Series({"south": 1}), [1], [6]),
        ("max(cases)", 3, [3], [40]),
        ("Deaths", 3, [3], [7]),
        ("fate", "over", [1], [1]),
        ("fate", "fizzled", [1], [0]),
        ("full", False, [1], [1]),
    ],
)
def test_by_name_and_index(name, given, data, simulated):
    assert matched({name: given}) == {name: (data, simulated)}


def test_a_table_inside_a_dict_and_what_follows_a_series():
    assert matched({"pop": pd.DataFrame({"wolves": [4, 5]})}) == {"pop.wolves": ([4, 5], [1, 2])}
    assert matched({"cases": {9: 1}}, cases=ro.Output(after_end="last"))["cases"][1] == [40]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("day,cases\n1,5\n2,\n3,7\n", {"cases": ([5, 7], [10, 30])}),
        ("cases;Time (d)\n5,5;1\n7;3\n", {"cases": ([5.5, 7], [10, 30])}),
        ("age,cases\n1,5\n3,7\n", {"cases": ([5, 7], [10, 30])}),
        (",cases\n1,5\n3,7\n", {"cases": ([5, 7], [10, 30])}),
        ("cases\n5\n7\n", {"cases": ([5, 7], [0, 10])}),
        ("date,sales\n2024-03-11,5\n2024-03-14,7\n", {"sales": ([5, 7], [2, 8])}),
        ("when,sales\n11.03.2024,5\n14.03.2024,7\n", {"sales": ([5, 7], [2, 8])}),
        ("when,sales\n3/11/2024,5\n3/14/2024,7\n", {"sales": ([5, 7], [2, 8])}),
        ("when,sales\n11 Mar 2024,5\n14-Mar-24,7\n", {"sales": ([5, 7], [2, 8])}),
        ('when,sales\n"March 11, 2024",5\n"March 14, 2024",7\n', {"sales": ([5, 7], [2, 8])}),
        ("deaths,full\n3,FALSE\n", {"deaths": ([3], [7]), "full": ([0], [0])}),
        (
            "Output,Value\ndeaths,3\nmax(cases),5\n",
            {"deaths": ([3], [7]), "max(cases)": ([5], [40])},
        ),
        ("ward,wards\nsouth,5\nnorth,7\n", {"wards": ([7, 5], [4, 6])}),
        ("deaths,fate\n3,over\n", {"deaths": ([3], [7]), "fate": ([1], [1])}),
    ],
)
def test_files(tmp_path, text, expected):
    (tmp_path / "data.csv").write_text(text)
    assert matched(tmp_path / "data.csv") == expected


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"sales": [5, 7]}, DATES[[1, 4]]),
        pd.DataFrame({"sales": [5, 7], "seen": DATES[[1, 4]]}),
        pd.DataFrame({"date": ["2024-03-11", "2024-03-14"], "sales": [5, 7]}),
    ],
)
def test_frames(frame):
    assert matched(frame) == {"sales": ([5, 7], [2, 8])}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"casse": [1, 2]}, "Unknown output 'casse'. Did you mean 'cases'"),
        ({"cases": 3}, "'cases' is one number, but the simulator's is a series"),
        ({"deaths": [1, 2]}, "'deaths' is a series, but the simulator's is a number"),
        ({"fate": 1}, "the simulator's is a label"),
        ({"cases": range(9)}, "'cases' has a value at 5, .* from 0 to 4"),
        ({"cases": pd.Series(1, DATES)}, "'cases' is indexed by dates"),
        ({"level": [1, 2]}, "'level' has 2 values and no index"),
        ({"wards": pd.Series({"east": 1})}, "'wards' has a value at 'east'"),
        (pd.DataFrame({"day": [1, 2], "note": ["", "rain"]}), "'note' holds text, such as 'rain'"),
        ({"cases": [1, np.inf]}, "infinite"),
        ({"cases": [np.nan]}, "no values"),
        ({"sales": pd.Series(1, ["01/03/2024", "02/03/2024"])}, "day or the month first"),
        ([1, 2], "data should be a dict"),
    ],
)
def test_a_mismatch_is_refused_before_the_work(data, message):
    calls = []
    problem = ro.Problem(lambda x, rng: calls.append(1) or OUTPUTS, SPACE, version=1)
    with pytest.raises(ro.RaysoptError, match=message):
        ro.calibrate(problem, data, 1000, workers=0)
    assert len(calls) <= 9
