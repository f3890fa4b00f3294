from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import raysopt as ro
from raysopt.inputs import tables
from raysopt.spec.points import read_labelled_points

STOCK = ro.Variables(s=ro.Real(-9, 5000), S=ro.Integer(0, 10**7), rule=ro.Choice(["no", "NA", "é"]))
CSV = "s,S,rule\n0.5,1000000,no\n1234.25,7,NA\n-2,0,é\n"
POINTS = [[0.5, 1e6, 0], [1234.25, 7, 1], [-2, 0, 2]]
PAIR = ro.Box([0, 0], [5000, 5000], names=["price", "order_size"])
UNNAMED = ro.Box([0, 0], [9, 9])
ONE = ro.Variables(rate=ro.Real(0, 10))


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def points(given, space=STOCK, **keywords):
    return read_labelled_points(given, ro.Problem(lambda x: 0, space, **keywords), 0)[0].tolist()


def saved(content):
    Path("p.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return "p.csv"


@pytest.mark.parametrize(
    "content",
    [
        *(CSV.encode(e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(CSV.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,\n", ",,\n")),
        *(CSV.replace(",", mark) for mark in (";", "\t", "|", ", ", " , ", "   ")),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", "\t").replace(".", ",").replace("1234", "1.234"),
        "sep=:\n" + CSV.replace(",", ":"),
        '"sep=,"\n' + CSV,
        'Plans for s and S; by rule,,\n"made, on Monday"\n\n' + CSV,
        "# s S rule\n" + CSV[9:].replace(",", " "),
        CSV + "# 9,9,no\n" + "s,S,rule\n",
        CSV[9:],
        CSV.replace("é", "e\u0301"),
        CSV[9:].replace(",", ";").replace(".", ","),
        CSV.replace("rule", " Rule ").replace("no", "NO"),
        ',rule,note,S,s\n0,no,"two\nlines",1e6,.5\n1,NA,,7.0,"1,234.25"\n2,é,#3,0,\u22122\n',
        *(CSV.replace("1000000", n) for n in ('"1,000,000"', "1\xa0000\xa0000", "1.00E+06")),
        CSV.replace("1000000", '"10,00,000"').replace("1234", "1'234"),
    ],
)
def test_a_csv_file_reads_the_same_however_it_was_saved(content):
    assert points(saved(content)) == POINTS


@pytest.mark.parametrize(
    ("space", "text", "expected"),
    [
        (PAIR, "Order Size,PRICE\n1.234,2\n", [[2, 1.234]]),
        (PAIR, "price;order_size\n0,5;1.234\n", [[0.5, 1234]]),
        (PAIR, "price;order_size\n0.5;1.234\n", [[0.5, 1.234]]),
        (PAIR, "price;order_size\n9,125;0\n", [[9.125, 0]]),  # 9125 is out of bounds
        (ONE, "rate\n1,5\n2\n", [[1.5], [2]]),
        (ONE, "Rate\nid,rate\n7,1.5\n", [[1.5]]),
        (ONE, "The best rate\nrate\n1.5\n", [[1.5]]),
        (ONE, "0\n1.5\n", [[0], [1.5]]),
        (ro.Variables(n=ro.Integer(1, 9)), "xn,n\n1,2\n", [[2]]),
        (UNNAMED, "a,b\n1,2\n", [[1, 2]]),
        (UNNAMED, "x1,x0\n1,2\n", [[2, 1]]),
        (ro.Binary(2), "TRUE,false\n", [[1, 0]]),
        (ro.Variables(a=ro.Choice([0.5, 2, None]), b=ro.Choice([True, "01", "1"])),
         "a;b\n0,5;TRUE\n2.0;01\n;1\n", [[0, 0], [1, 1], [2, 2]]),
    ],
)  # fmt: skip
def test_cells_and_headers(space, text, expected):
    assert points(saved(text), space) == expected


@pytest.mark.parametrize(
    ("space", "text", "message"),
    [
        (STOCK, CSV.replace("NA", "yes"), "line 3: rule should be one of"),
        (STOCK, CSV.replace(",7,", ",7.5,"), "line 3: S should be a whole number"),
        (STOCK, "title\n\n" + CSV.replace(",7,", ",,"), "line 5: S is empty"),
        (STOCK, CSV.replace("-2", "#N/A"), "line 4: s should be a plain number"),
        (STOCK, CSV.replace("-2", "nan"), "line 4: s should be a plain number"),
        (STOCK, CSV.replace("-2", "5%"), "line 4: s should be a plain number"),
        (STOCK, CSV.replace("-2", "-20"), "line 4: s should be from -9 to 5000"),
        (STOCK, CSV.replace("0.5", "0,5"), "line 2: it has 4 values"),
        (STOCK, CSV.replace("NA", '"NA'), "line 3: .*quotes"),
        (STOCK, CSV.replace("rule", "rules"), "line 1: there is no column called rule"),
        (STOCK, CSV.replace("s,S", "S,S"), "line 1: 2 columns are called S"),
        (STOCK, "s,S,rule\n", "has no points"),
        (STOCK, "", "has no points"),
        (STOCK, b"PK\x03\x04", "workbook.*Save it as a CSV file"),
        (PAIR, "price;order_size\n1.234;5\n", "line 2: .*could be 1.234 or 1234"),
        (PAIR, 'price,order_size\n"1,234",5\n', "line 2: .*could be 1.234 or 1234"),
        (PAIR, "price,order_size,note\n1,000,5\n", "line 2: 1,000 would be read as two"),
        (PAIR, "plan,price,order_size\nA,1,2\nTotal,1,2\n", "line 3: 'Total' looks like a summary"),
        (PAIR, "a,b\n1,2\n", "line 1: there is no column called price or order_size"),
        (UNNAMED, "x1,x2\n1,2\n", "line 1: there is no column called x0"),
        (UNNAMED, "0,1\n1.5,2.5\n", "line 1: this could be a point or a header"),
        (ONE, "1,5\n2,5\n", "line 1: it has 2 values"),
        (ro.Allocation(2, 3), "1,2\n2,2\n", r"line 2: \[2, 2\] is not in Allocation"),
    ],
)
def test_a_bad_file_is_refused_with_its_line_and_cause(space, text, message):
    with pytest.raises(ro.RaysoptError, match=f"^p.csv.*{message}"):
        points(saved(text), space)


def test_doubles_come_back_to_the_bit():
    space = ro.Box([-1e308] * 2, [1e307] * 2)

    @given(st.lists(st.tuples(*[st.floats(-1e300, 1e300)] * 2), min_size=1), st.booleans())
    def check(rows, german):
        frame = pd.DataFrame([(0.5, 0.5), *rows], columns=space.names)
        frame.to_csv("p.csv", **({"sep": ";", "decimal": ","} if german else {}))
        assert points("p.csv", space) == frame.to_numpy().tolist()

    check()


def test_any_text_is_read_or_refused():
    @given(st.lists(st.sampled_from([*',;\t "\n#.1', "rate", "sep=", "1e999", "1,234"])))
    def check(pieces):
        try:
            assert all(0 <= x <= 10 for [x] in points(saved("".join(pieces)), ONE))
        except ro.RaysoptError as error:
            assert str(error).startswith("p.csv")

    check()


def test_frames_and_parquet():
    frame = pd.read_csv(saved(CSV), keep_default_na=False)[["rule", "S", "s"]].assign(note="x")
    frame.to_parquet("p.parquet")
    forms = [frame, frame.set_index("s"), frame.astype(str), pa.table(frame), "p.parquet"]
    for table in [*forms, frame.convert_dtypes().astype({"rule": "category"})]:
        assert points(table) == POINTS
    assert points([row for _, row in frame.drop(columns="note").iterrows()]) == POINTS
    assert points(pd.DataFrame([[1, 2]]), PAIR) == [[1, 2]]
    with pytest.raises(ro.RaysoptError, match=r"row 2: rule is empty.*keep_default_na"):
        points(pd.read_csv("p.csv"))
    with pytest.raises(ro.RaysoptError, match="no column called s "):
        points(frame.drop(columns="s"))


def test_a_workbook_is_read_from_the_sheet_that_names_the_variables():
    book = openpyxl.Workbook()
    book.active.append(["Notes on the rule"])
    hidden, sheet = book.create_sheet("Old"), book.create_sheet("Plans")
    hidden.sheet_state = "hidden"
    for row in (["s", "S", "rule"], [1, 1, "no"]):
        hidden.append(row)
    rows = [["Plans"], [], [None, "rule", "S", "s"], [None, "no", 1e6, 0.5]]
    for row in [*rows, [None, "NA", "7", "1\xa0234,25"], [], [None, "é ", 0, -2]]:
        sheet.append(row)
    book.save("p.xlsx")
    assert points("p.xlsx") == POINTS
    sheet["D5"] = "many"
    book.save("p.xlsx")
    with pytest.raises(ro.RaysoptError, match=r"p\.xlsx, sheet Plans, row 5: s should be a plain"):
        points("p.xlsx")


@pytest.mark.parametrize(
    ("file", "write"),
    [
        ("p.json", lambda frame: frame.to_json(orient="records")),
        ("p.json", lambda frame: frame.to_json(orient="columns")),
        ("p.json", lambda frame: frame.to_json(orient="table")),
        ("p.json", lambda frame: frame.to_json(orient="values")),
        ("p.jsonl", lambda frame: frame.to_json(orient="records", lines=True)),
        ("p.xml", lambda frame: frame.to_xml(parser="etree")),
        ("p.xml", lambda frame: frame.to_xml(parser="etree", attr_cols=list(frame))),
    ],
)
def test_json_and_xml(file, write):
    Path(file).write_bytes(write(pd.read_csv(saved(CSV), keep_default_na=False)).encode())
    assert points(file) == POINTS


@pytest.mark.parametrize("ending", ["xlsx", "parquet", "json", "xml"])
def test_a_file_that_is_not_what_its_ending_says_is_refused(ending):
    Path(f"p.{ending}").write_bytes(CSV.encode())
    with pytest.raises(ro.RaysoptError, match=f"^p.{ending} (is not|cannot be read as)"):
        points(f"p.{ending}")


@pytest.mark.parametrize("name", ["Δt", "≤ 🚀", "Å", "€ ± µm", "Größe"])
def test_a_short_header_of_symbols_is_not_taken_for_another_encoding(name):
    for encoding in ("utf-8", "utf-16", "cp1252"):
        text = f"a,{name}\n1,2.5\n"
        if text.encode(encoding, "ignore").decode(encoding) == text:
            assert tables.read_table(saved(text.encode(encoding))).header == ["a", name]


def test_a_table_of_data_has_numbers_gaps_and_text():
    text = "Cases by day\nday;Cases;ward\n1;1.200,5;A\n2;NA;B\n3;7;7\n"
    table = tables.read_table(saved(text), ["cases"])
    expected = {"day": [1.0, 2, 3], "Cases": [1200.5, np.nan, 7], "ward": ["A", "B", "7"]}
    assert table.frame().equals(pd.DataFrame(expected))


def test_our_own_results_are_points():
    space = ro.Variables(n=ro.Integer(1, 9), mean=ro.Real(0, 9), rule=ro.Choice(["a", "b"]))
    problem = ro.Problem(lambda x: 1.0, space)
    table = ro.evaluate(problem, [[7, 1 / 3, "b"]], 2, workers=0, progress=False)
    table.to_csv("p.csv")
    assert {"n", "x_n", "mean", "x_mean"} <= set(table)
    assert points(table, space) == points("p.csv", space) == [[7, 1 / 3, 1]]


def test_an_infeasible_point_is_named():
    for source, place in ((saved("1,2\n\n4,3\n"), "line 3"), ([[1, 2], [4, 3]], "Point 2")):
        with pytest.raises(ro.RaysoptError, match=f"{place}: .*`feasible` rule"):
            points(source, PAIR, feasible=lambda x: x[0] < x[1])


def test_a_grid_follows_each_kind_of_variable():
    space = ro.Variables(a=ro.Real(1, 100, log=True), b=ro.Integer(0, 1), c=ro.Choice(["x", "y"]))
    grid = points({"grid": 3}, space)
    assert np.allclose(grid, [[a, b, c] for a in (1, 10, 100) for b in (0, 1) for c in (0, 1)])
    listed = {"grid": {"c": ["y"], "a": [2, 3], "b": 2}}
    assert points(listed, space, feasible=lambda x: x["b"]) == [[2, 1, 1], [3, 1, 1]]
    open_ended = ro.Box([0, 0], [1, np.inf])
    assert points({"grid": {"x0": 2, "x1": [7]}}, open_ended, start=[0, 0]) == [[0, 7], [1, 7]]


def test_points_may_have_names():
    problem = ro.Problem(lambda x: 0, ONE)
    listed = [{"label": "Plan B", "rate": 1}, {"rate": 2, "label": "007"}, [3]]
    for source in (listed, saved("Label,rate\nPlan B,1\n007,2\n,3\n")):
        assert read_labelled_points(source, problem, 0)[1] == ["Plan B", "007", ""]
    assert read_labelled_points(saved("label,rate\n# 1,5\n# old,6\n"), problem, 0)[1] == ["# 1"]
    assert read_labelled_points([[1]], problem, 0)[1] is None
    own = ro.Problem(lambda x: 0, ro.Variables(label=ro.Choice(["a"])))
    assert read_labelled_points(saved("label\na\n"), own, 0)[1] is None
    with pytest.raises(ro.RaysoptError, match="line 3: another point is called 'A' too"):
        points(saved("label,rate\nA,1\nA,2\n"), ONE)


@pytest.mark.filterwarnings("error")
def test_a_sobol_design_has_one_point_in_every_square_and_can_be_continued():
    design = points({"sobol": 16}, ro.Box([0, 0], [4, 4]))
    assert len(np.unique(np.floor(design), axis=0)) == 16
    assert points({"sobol": 5}, ro.Box([0, 0], [4, 4])) == design[:5]


def test_a_latin_hypercube_has_one_point_in_every_slice():
    design = points({"latin-hypercube": 9}, UNNAMED)
    assert (np.arange(9) == np.sort(np.floor(design), axis=0).T).all()
    assert design == points({"latin_hypercube": "9"}, UNNAMED)


@pytest.mark.parametrize(
    ("design", "space", "message"),
    [
        ({"grid": 2000}, PAIR, "over 1,000,000 points"),
        ({"grid": 9}, ro.Box([0] * 9000, [1] * 9000), "over 5,555 points"),
        ({"latin_hypercube": 10**6}, ro.Box([0] * 100, [1] * 100), "over 500,000 points"),
        ({"grid": {"price": 2}}, PAIR, "lacks order_size"),
        ({"grid": {"prize": 2}}, PAIR, "Did you mean 'price'"),
        ({"grid": 2.5}, PAIR, "whole number"),
        ({"rate": 2}, ONE, "go in a list"),
        ("none.csv", ONE, "no file none.csv"),
    ],
)
def test_a_bad_design_is_refused(design, space, message):
    with pytest.raises(ro.RaysoptError, match=message):
        points(design, space)


def test_a_long_file_is_refused_before_its_end(monkeypatch):
    monkeypatch.setattr(tables, "MAX_ROWS", 10)
    with pytest.raises(ro.RaysoptError, match="may have 10 rows"):
        points(saved("rate\n" + "1\n" * 2000 + '"'), ONE)


def test_a_grid_of_choices_alone_has_every_row():
    space = ro.Variables(size=ro.Choice([10, 20, 30]), extra=ro.Choice([1, 2]))
    problem = ro.Problem(lambda x: x["size"] + x["extra"], space, deterministic=True)
    table = ro.evaluate(problem, {"grid": 3}, workers=0)
    assert table["mean"].tolist() == [11, 12, 21, 22, 31, 32]
