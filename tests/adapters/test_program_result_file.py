"""A program's outputs, from the files that programs write."""

import io
import math
import shutil
import tracemalloc
from pathlib import Path

import pandas as pd
import pytest
from raysopt.problems.program import program_problem
from scipy.optimize import brentq

import raysopt as ro
from raysopt.adapters.program.outputs import Fault
from raysopt.adapters.program.result_file import ResultFile
from raysopt.adapters.program.shapes import Wanted, checked

LAST = {"t": 2, "cost": 1.234}


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch, no_report):
    monkeypatch.chdir(tmp_path)


def read(content, row=None, block=1, file="out", objective="cost", **keys):
    Path(file).write_bytes(content if isinstance(content, bytes) else content.encode())
    result = ResultFile.of({"file": file} | ({"row": row} if row else {}) | keys)
    problem = ro.Problem(lambda x: 0, ro.Box([0], [1]), objective=objective, block=block)
    wanted = Wanted.of(problem, result.index)
    return checked(result.read(Path.cwd(), wanted), wanted)


@pytest.mark.parametrize(
    "content",
    [
        "t,cost\n1,9\n2,1.234\n",
        '\ufeff"t","cost","state"\r\n1,9,warm\r\n2,1.234,"done, at last"\r\n\r\n',
        "t;cost\n1;9,5\n2;1,234\n",
        "t;cost\n2;1,234\n",
        "t,COST\n1,9\n2,1.234\nt,COST\n",
        "t;cost\n2;1.234\n",
        "sep=|\nt|cost|\n2|1.234|\n",
        "t\tcost\n2\t1.234\n".encode("utf-16"),
        "cost, by the minute\nt,cost\nmin,EUR\n1,9\nt,cost\n2,1.234\n# done\n",
        "cost\nt cost\n2 1.234\n",
        "# t cost\n   1.0D+00   9.0D+00\n   2.0D+00   0.1234D+01\n",
        "t,cost,daily\n1,9,7\n2,1.234\n",
        "# (t cost)\n1\t9\n(2\t1.234)\n",
        '"Iteration"\n("t" "cost")\n1 9\n2 1.234\n',
        "t,cost\n1,9\n2,1.234\nTotal,10.234\n",
        "t cost\n1 9\n2 1.234\n--------\nfinal 10.234\nElapsed time: 3.5 s\n",
        "t cost\n1 9\n2 1.234\nSimulation finished\n",
        "t cost\n1 9\nWARNING: step cut to 0.5\n2 1.234\n\n2 steps were made\n",
        "t cost\n1 9\n2 1.234\n\nphase seconds\n1 0.4\n2 0.9\n",
        "t,cost\n1,9\n2,1.234\nphase,calls,seconds\n1,7,0.4\n",
        "phase seconds\n1 0.4\n\nt cost\n1 9\n\nphase seconds\n2 0.4\n\ncost t\n1.234 2\n",
        "Note: a\nt = 2\nNote: b\ncost = 1.234\n",
        "Run of Monday\nt ....... : 2 min\nCost: 1,234e0 EUR\r\n",
        "t 1\ncost 9\nt 2\ncost 1.234\n",
        "name,value\nt,2\ncost,1.234\n",
        ",t,cost\n0,2,1.234\n",
        '{"t": 2, "cost": 1.234, "state": "ok"}',
        '[\n {"t": 1, "cost": 9},\n {"t": 2, "cost": 1.234}\n]\n',
        '{"t": 1, "cost": 9}\n{"t": 2, "cost": 1.234}\n',
    ],
    ids=repr,
)
def test_the_last_row_gives_the_outputs(content):
    assert read(content) == LAST


def test_other_rows_and_blocks():
    table = "t,cost\nmin,EUR\n1,10\n2,20\n3,30\n"
    assert [read(table, row)["cost"] for row in ("first", 2, -3)] == [10, 20, 10]
    assert read(table, block=2) == {"t": [2, 3], "cost": [20, 30]}
    assert read('{"cost": [1, 2]}', block=2) == {"cost": [1, 2]}
    assert read("[1, 2]", block=2) == [1, 2]
    assert read(" 2.5\n") == 2.5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no column called 'cost'"),
        ("t,price\n1,2\n", "no column called 'cost'.*t,price"),
        ("t,cost\n", "0 rows"),
        ("t,cost,wait\n1,2,3\n2,4", "line 3 has 2 values under 3 names"),
        ("t,cost\n1,2,5\n", "3 values under 2 names"),
        ("t,cost\n1,2\n2,\n", "null where a finite number"),
        ("t,cost\n1,2\n2,NaN\n", "NaN where a finite number"),
        ("t,cost\n1,2\n2,*****\n", "too wide for its field"),
        ("t, cost, wait\n2, 1.234, ******\n", r"line 2: wait is \*+, a number too wide"),
        ("cost = 1\nwait = ****\n", "too wide for its field"),
        ("t,cost\n1,2\n2,-1.#INF00\n", "Infinity where a finite number"),
        ("t,cost\n1,2\nerror,error\n", '"error" where a finite number'),
        ("case,cost\na,2\nb,failed\n", '"failed" where a finite number'),
        ("cost\n2\ndiverged\n", '"diverged" where a finite number'),
        ("t cost wait\n1 2 3\n2 4.0-5.0\n", "2 values under 3 names"),
        ("t cost\n1 2\nphase seconds\n1 0.4\n", "line 3 could be the header of another table"),
        ("t cost\n1 2\n\n# phase seconds\n1 0.4\n", "line 4 could be the header of another"),
        ("t,cost\n1,2\n\nitem,cost\n7,1\n", "line 4 could be the header of the result"),
        ("cost = 9\ncost = 1.2 +- 0.1\n", "where a finite number"),
        ("cost,9\nt,2\ncost,diverged\n", "cannot be read"),
        ("t,cost\n1,2\nbase,3\n", "line 3 could be a footer"),
        ("case,cost\na,1\nb,2\nTotal,3\n", "Say `row: last` if that is the result"),
        ('t,cost\n1,"1,234"\n', "could be 1.234 or 1234"),
        ("cost,cost\n1,2\n", "two columns one name"),
        ('{"cost": 1}\n{"cost": 2', "not JSON"),
        (b"PK\x03\x04", "workbook"),
    ],
    ids=repr,
)
def test_an_unclear_file_is_a_failure(content, message):
    with pytest.raises(Fault, match=message):
        read(content)


def test_a_total_is_the_result_only_on_request():
    table = "case,cost\na,1\nb,2\nTotal,3\n"
    assert [read(table, row)["cost"] for row in ("last", -2)] == [3, 2]


@pytest.mark.parametrize(
    "content", ["A title\nt,cost\nmin,EUR\n1,9\n2,1.234\n", "t cost\n2 1.234\n", "t=2\ncost=1.234"]
)
def test_a_job_without_an_objective_needs_no_name(content):
    assert read(content, objective="objective") == LAST


def test_xml_workbooks_and_parquet_go_by_their_endings():
    frame = pd.DataFrame({"t": [1, 2], "cost": [9, 1.234]})
    book = io.BytesIO()
    frame.to_excel(book, index=False, startrow=2)
    files = [
        ("out.xlsx", book.getvalue()),
        ("out.parquet", frame.set_index("t").to_parquet()),
        ("out.xml", frame.to_xml(parser="etree", index=False)),
        ("out.xml", '<log v="3"><at t="1" cost="9"/><at t="2" cost="1.234"/><end s="5"/></log>'),
    ]
    for file, content in files:
        assert read(content, file=file) == LAST
    with pytest.raises(Fault, match="both <at> and <log>"):
        read('<log cost="10"><at cost="9"/><at cost="1"/></log>', file="out.xml")


@pytest.mark.parametrize(
    ("file", "content"),
    [
        ("out", "Costs\nt,cost,note\nmin,EUR,\n0.5,9,a\n1,NA,b\n2,1.234,c\nTotal,10,\n"),
        ("out", "t = 0.5\ncost = 9\nt = 1\nt = 2\ncost = 1.234\n"),
        ("out", '{"t": [0.5, 1, 2], "cost": [9, null, 1.234], "note": "a"}'),
        ("out", '{"t": 0.5, "cost": 9}\n{"t": 1}\n{"t": 2, "cost": 1.234}'),
        ("out.xml", '<l><a t="0.5" cost="9"/><a t="1"/><a t="2" cost="1.234"/></l>'),
    ],
)
def test_an_index_makes_a_series_of_each_column(file, content):
    for objective in ("objective", "last(cost)"):
        outputs = read(content, file=file, objective=objective, index="t")
        assert list(outputs) == ["cost"]
        assert outputs["cost"].equals(pd.Series([9, math.nan, 1.234], [0.5, 1, 2]))


def test_an_index_may_hold_dates_or_names():
    def index_of(text):
        return list(read(text, objective="sum(n)", index="i")["n"].index)

    assert index_of("i,n\nward A,1\nward B,2\nTotal,3\n") == ["ward A", "ward B"]
    assert index_of("i,n\n2024-03-01,1\n") == [pd.Timestamp("2024-03-01", tz="UTC")]


@pytest.mark.parametrize(
    ("content", "objective", "message"),
    [
        ("t,cost\n1,2\n2,3\n", "cost", r"as a series. Make last\(cost\)"),
        ("t,cost\n1,2\n2,error\n3,4\n", "max(cost)", "'error' among the numbers of cost"),
        ("step,cost\n1,2\n", "max(cost)", "no list called 't'"),
    ],
)
def test_an_unclear_series_is_a_failure(content, objective, message):
    with pytest.raises(Fault, match=message):
        read(content, objective=objective, index="t")


def test_a_long_table_is_not_held_row_by_row():
    text = "t,cost\n" + "1,9\n" * 30_000 + "2,1.234\n"
    read(text)
    tracemalloc.start()
    try:
        assert read(text) == LAST
        assert tracemalloc.get_traced_memory()[1] < 8 * len(text)
    finally:
        tracemalloc.stop()


def test_any_other_file_is_read_by_the_users_function_which_counts_as_the_model():
    parser = "def outputs(path):\n    return {'cost': %d / float(path.read_text()[5:])}\n"
    Path("parse.py").write_text(parser % 8)
    entry = {
        "command": ["{python}", "-S", "-c", "open('out.log', 'w').write('E-> ({a}')"],
        "result": {"file": "out.log", "read": "parse.py:outputs"},
        "variables": {"a": {"real": [0, 9]}},
        "objective": "cost",
    }
    job = {"kind": "evaluate", "problem": entry, "replications": 1}
    here = {"workers": 0, "progress": False}
    assert ro.run(job, points=[[4]], out="out", **here).points["mean"].tolist() == [2]
    with pytest.raises(ro.SimulatorError, match=r"(?s)`read` failed.*parse\.py.*ZeroDivision"):
        ro.run(job, points=[[0]], **here)
    Path("parse.py").write_text(parser % 9)
    with pytest.raises(ro.RaysoptError, match="changed"):
        ro.run(job, points=[[4]], out="out", **here)


def test_a_quantile_is_of_the_column_that_it_names():
    command = ["{python}", "-S", "-c", "print('cost,n\\n{x0},1', file=open('out', 'w'))"]
    keys = {"result": "out", "objective": "quantile(cost, 0.9)"}
    assert ro.observe(program_problem(command, ro.Box([0], [9]), **keys), [4])["cost"] == 4


def test_exit_code_0_without_the_file_is_a_failure():
    command = ["{python}", "-S", "-c", "open('other.csv', 'w'); print(1)", "{x0}"]
    with pytest.raises(ro.SimulatorError, match=r"did not write out\.csv.*holds other\.csv"):
        ro.observe(program_problem(command, ro.Box([0], [1]), result="out.csv"), [0])


@pytest.mark.parametrize(
    "result",
    [
        {"row": 1},
        {"file": "a", "row": "mean"},
        {"file": "a", "rows": 1},
        "../a",
        3,
        {"file": "a", "read": 3},
        {"file": "a", "read": len, "row": 1},
    ],
)
def test_a_bad_result_is_refused(result):
    with pytest.raises(ro.RaysoptError):
        program_problem(["{python}", "{x0}"], ro.Box([0], [1]), result=result)


@pytest.mark.skipif(not (shutil.which("cc") and shutil.which("sh")), reason="needs a C compiler")
def test_the_furnace_agrees_with_the_series_for_a_slab():
    def core(half):  # the first term, which is all that is left after two hours
        biot = 250 * half / 30
        root = brentq(lambda z: z * math.tan(z) - biot, 0, 1.5)
        weight = 4 * math.sin(root) / (2 * root + math.sin(2 * root))
        return 1300 - 1280 * weight * math.exp(-(root**2) * 30 / 5e6 * 7200 / half**2)

    external = Path(ro.problems.__path__[0], "external")
    deck = (external / "furnace.tpl").read_text()
    Path("exact.tpl").write_text(deck.replace("SPREAD          20.0", "SPREAD           0.0"))
    problem = program_problem(
        ["sh", "-c", 'cc -o f "$0" -lm && ./f deck', external / "furnace.c"],
        ro.Variables(gas=ro.Real(1150, 1450), minutes=ro.Integer(40, 240)),
        {"target": 1150},
        templates={"deck": "exact.tpl"},
        delimiters=["<<", ">>"],
        result="furnace.csv",
        objective="cost",
    )
    outputs = ro.observe(problem, [1300, 120])
    assert outputs["minute"] == 120
    assert outputs["core"] == pytest.approx(core(0.1), abs=0.1)
