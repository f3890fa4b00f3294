import csv
import io
import os
import re
import shutil
import subprocess
import warnings
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from report_jobs import HOSTILE, QUIET, Walk, ending_at, line, noisy, shrinking, study

import raysopt as ro
from raysopt.analysis.exports import to_csv
from raysopt.analysis.tables import number


@pytest.fixture(scope="module")
def hostile():
    return study([line()], shrinking(*HOSTILE))


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (2214.04912, 1.41, "2,214.0"),
        (0.123456, 0.0021, "0.1235"),
        (-0.0001, 0.5, "0.00"),
        (123456.7, 2000, "123,457"),
        (1.23456e-9, 2e-11, "1.235e-09"),
        (1 / 3, 0, "0.3333"),
        (12000, np.nan, "12,000"),
        (np.inf, np.nan, "inf"),
        (np.nan, 1, ""),
    ],
)
def test_numbers_have_the_digits_that_their_error_supports(value, error, text):
    assert number(value, error) == text


@given(st.floats(-1e30, 1e30), st.floats(1e-6, 1))
def test_rounding_moves_a_number_by_a_small_part_of_its_error(value, share):
    error = abs(value) * share
    assert abs(float(number(value, error).replace(",", "")) - value) <= max(0.06 * error, 1e-300)


def test_csv_keeps_every_digit_and_disarms_formulas(hostile):
    rows = list(csv.DictReader(io.StringIO(hostile.table("csv"))))
    assert [row["solver"] for row in rows] == [HOSTILE[0], "'=1+1", *HOSTILE[2:]]
    assert [float(row["mean"]) for row in rows] == list(hostile.summary()["mean"])
    mixed = pd.DataFrame({"@a": ["+1", " -2", -3.5], "b": [-1, 2, 3]})
    assert to_csv(mixed) == "'@a,b\n'+1,-1\n' -2,2\n-3.5,3\n"


def test_latex_escapes_labels_and_bolds_the_best(hostile):
    text = hostile.table("LaTeX")
    assert (
        r"\textbf{\textless{}script\textgreater{}alert(1)\textless{}/script\textgreater{}}" in text
    )
    for escaped in (r"\$x\_1\$", r"50\% \& up", r"{[}c{]}\textbackslash{}d\textasciicircum{}\{e\}"):
        assert escaped in text
    rows = [row for row in text.splitlines() if row.endswith(r"\\")]
    assert len(rows) == 6 and len({len(re.findall(r"(?<!\\)&", row)) for row in rows}) == 1


def test_latex_compiles_whatever_the_labels_are(hostile, tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not on PATH")
    foreign = ["(μ, λ) ε≤0.1", "Erdős-Rényi ą ß", "中文 🙂", "*", "[a]"]
    results = study([line()], [*shrinking(*foreign), ending_at("brief", 1, budget=2)])
    tables = [r.table("latex", wide=wide) for r in (hostile, results) for wide in (False, True)]
    document = r"\documentclass{article}\usepackage{booktabs}\begin{document}%s\end{document}"
    (tmp_path / "t.tex").write_text(document % "\n".join(tables), "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "t.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, env=os.environ | {"TEXMFVAR": str(tmp_path)})
    assert r"($\mu$, $\lambda$)" in tables[3] and r"Erd\H{o}s" in tables[3]


def test_the_wide_table_has_a_cell_for_each_problem_and_solver():
    problems = [{"use": line(), "label": "low"}, {"use": line(100, "max"), "label": "high"}]
    solvers = [ending_at("a", 1), ending_at("b", 5), ending_at("c", 3, problems=["low"], budget=2)]
    results = study(problems, solvers)
    assert results.table("csv", wide=True) == (
        "problem,a,b,c\nlow,1.0,5.0,3.0\nhigh,-101.0,-105.0,n/a\n"
    )
    lines = results.table(wide=True).splitlines()
    assert lines[2:4] == [
        # Six equal scores give no interval, except that a 1 may be a share.
        "| low (gap)‡ | **1 (at least 0.5407)** | 5 | 3 |",
        "| high (gap) | **1** | 5 | n/a |",
    ]
    assert lines[-1].startswith("‡ The solvers had unequal budgets")
    assert "| high (max) | **4** | 0 | n/a |" in results.table(wide=True, reference="b")


def test_an_outputs_count_is_shown_only_where_it_is_short():
    def day(x, rng):
        wait = {"wait": 2.0} if rng.random() < 0.5 else {}
        return {"objective": noisy(x, rng), "calls": 1.0} | wait

    with warnings.catch_warnings(action="ignore"):
        problem = ro.Problem(day, ro.Box([0], [20]))
        picked = ro.select_best(problem, [[0], [1]], delta=1, record="all", **QUIET).results
        found = ro.optimize(problem, Walk(), budget=50, final_replications=20, **QUIET).results
    for results in (picked, found):
        summary = results.summary()
        assert "calls" in summary and "calls_n" not in summary
        assert 0 < summary["wait_n"][0] < 20


def test_markdown_reads_back_as_the_labels(hostile):
    from markdown_it import MarkdownIt  # which rich brings

    assert set(HOSTILE) <= texts(MarkdownIt().enable("table").render(hostile.table()))


def test_a_notebook_shows_the_table_as_text(hostile):
    shown = hostile._repr_html_()
    assert "$x_1$" not in shown  # or MathJax would set it
    assert {*HOSTILE, "best", "95% interval"} <= texts(re.sub("</?span>", "", shown))


def texts(page):
    found, parser = set(), HTMLParser()
    parser.handle_data = found.add
    parser.feed(page)
    return found


def test_an_unknown_format_is_refused(hostile):
    with pytest.raises(ro.RaysoptError, match="Did you mean 'latex'"):
        hostile.table("latx")


def test_the_share_at_the_optimum_is_given_for_discrete_problems_only():
    listed = ro.Problem(
        noisy, ro.Finite([[0], [1], [2]]), exact=lambda x: x[0] + 0.1 + 0.2, optimum=0.3
    )
    results = study([listed, line()], [Walk(routes=[[0], [1]])], runs=10)
    table = pd.read_csv(io.StringIO(results.table("csv")))
    share = (results.runs.query("problem == 'noisy'").x0 == 0).mean()
    assert 0 < table.at_optimum[0] == share < 1 and np.isnan(table.at_optimum[1])


def test_points_are_ranked_and_a_variable_may_have_any_name():
    space = ro.Variables(mean=ro.Integer(0, 9), verdict=ro.Choice(["=best", "b"]))
    problem = ro.Problem(lambda x, rng: x["mean"] + rng.normal(), space, name="p", sense="max")
    points = [{"mean": m, "verdict": "=best"} for m in (1, 7, 4)]
    results = ro.select_best(problem, points, delta=0.5, **QUIET).results
    table = pd.read_csv(io.StringIO(results.table("csv")))
    assert list(table.x_mean) == [7, 4, 1] and set(table.x_verdict) == {"'=best"}
    assert ["**" in row for row in results.table().splitlines()[2:]] == [True, False, False]
