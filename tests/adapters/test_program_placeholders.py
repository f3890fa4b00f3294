"""Values as a program gets them, in its arguments and in its input files. These run anywhere."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from raysopt.problems.program import program_problem

import raysopt as ro
from raysopt.adapters.program.placeholders import Argument

SPACE = ro.Variables(a=ro.Real(-9, 9), n=ro.Integer(1, 500))
QUIET = {"workers": 0, "progress": False}


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch, no_report):
    monkeypatch.chdir(tmp_path)


def python(code, *arguments):
    return ["{python}", "-S", "-c", code, *arguments]


def with_deck(template, space=SPACE, settings=None, **keywords):
    Path("deck.tpl").write_bytes(template if isinstance(template, bytes) else template.encode())
    keywords.setdefault("templates", {"in/deck.in": "deck.tpl"})
    command = python("import shutil; shutil.copy('in/deck.in', '../seen'); raise SystemExit(1)")
    return program_problem(command, space, settings, **keywords)


def deck_at(problem, point):
    with pytest.raises(ro.SimulatorError) as caught:
        ro.observe(problem, point)
    return caught.value.files["seen"]


@pytest.mark.parametrize("placeholder", ["{x0}", "{x0:g}", "{x0:.3e}"])
def test_a_small_negative_value_is_not_taken_for_an_option(placeholder):
    code = "import argparse; p = argparse.ArgumentParser(); p.add_argument('-d'); "
    command = python(f"{code}print(p.parse_args().d)", "-d", placeholder)
    assert ro.observe(program_problem(command, ro.Box([-1], [1])), [-2e-5]) == -2e-5


def test_a_python_program_walks_a_set_in_one_order(monkeypatch):
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    problem = program_problem(python("print(hash('ward') % 10**9)", "{x0}"), ro.Box([0], [1]))
    assert ro.observe(problem, [0]) == ro.observe(problem, [0])


@given(
    st.floats(-1e6, 1e6),
    st.floats(1e-3, 1e6),
    st.floats(0, 1),
    st.sampled_from([".4f", "12.9e", ".12g"]),
)
def test_a_format_never_leaves_the_bounds(lower, width, share, style):
    upper = lower + width
    value = lower + share * width
    assume(value <= upper)
    written = float(Argument(f"{{x:{style}}}").filled({"x": value}, {"x": (lower, upper)}))
    assert lower <= written <= upper
    assert written == pytest.approx(value, rel=1e-9, abs=1e-4)


def test_a_bound_is_rounded_inward_without_a_word():
    with warnings.catch_warnings(action="error"):
        command = python("import sys; print(sys.argv[1])", "{x0:.2f}")
        problem = program_problem(command, ro.Box([0.001], [0.999]))
    assert [ro.observe(problem, [x]) for x in (0.001, 0.456, 0.999)] == [0.01, 0.46, 0.99]


def test_a_format_that_hides_much_of_a_range_is_pointed_out():
    with pytest.warns(ro.RaysoptWarning, match="turns 1e-05 into 0.001"):
        program_problem(python("", "{r:.3f}"), ro.Variables(r=ro.Real(1e-5, 1, log=True)))
    with pytest.raises(ro.RaysoptError, match=r"cannot write a number from 0\.001 to 0\.002"):
        program_problem(python("", "{r:.2f}"), ro.Variables(r=ro.Real(0.001, 0.002)))


def test_a_deck_keeps_every_byte_but_its_placeholders():
    template = b"\xef\xbb\xbf\xb0C {{1, 2}} {{a}}\r\n{a}|{a:8.2f}|{n}|{n:<4d}|{who:>5s}|\r\n"
    deck = deck_at(with_deck(template, settings={"who": "{n}"}), [1e-5, 30])
    assert deck == b"\xb0C {{1, 2}} {a}\r\n1.0e-05|    0.00|30|30  |  {n}|\r\n"


@pytest.mark.parametrize(("left", "right"), [("<<", ">>"), ("@", "@"), ("${", "}"), ("{{", "}}")])
def test_other_delimiters_leave_braces_alone(left, right):
    template = "block {a} { x = L a R; n = Ln:>4dR } LLnRR".replace("L", left).replace("R", right)
    deck = deck_at(with_deck(template, delimiters=[left, right]), [2.5, 7])
    assert deck.decode() == f"block {{a}} {{ x = 2.5; n =    7 }} {left}n{right}"


def test_braces_that_are_plainly_the_decks_own_are_left_alone():
    own = "{a: 5, n: 6} { a = 1; } {\n a\n} {a,n} { n\n"
    assert deck_at(with_deck(own + "{a} {n}"), [1, 2]).decode() == own + "1.0 2"


def test_values_from_numpy_and_pandas_are_written_in_full():
    long = np.arange(1200) / 7
    settings = {"long": long, "on": np.True_, "mixed": {"s": pd.Series([1, 2]), "k": np.int64(3)}}
    deck = deck_at(with_deck("[{a}, {n}, {long}, {on}, {mixed}]", settings=settings), [1, 2])
    assert json.loads(deck) == [1, 2, long.tolist(), True, {"s": [1, 2], "k": 3}]


def test_a_field_that_overflows_in_a_call_fails_it():
    problem = with_deck("{x0:6.1f}", ro.Box([0], [float("inf")]), start=[1])
    assert deck_at(problem, [1000]) == b"1000.0"
    with pytest.raises(ro.SimulatorError, match=r"line 1 is too narrow for 10000\.0"):
        ro.observe(problem, [10_000])


@pytest.mark.parametrize(
    ("template", "keywords", "message"),
    [
        ("{a}\n{n:2d}", {}, "deck.tpl, line 2 is too narrow"),
        ("{a:4.2f} {n}", {}, "too narrow for -9.00"),
        ("{a} {n} {seed:9d}", {}, "too narrow for 2147483647"),
        ("{a} {n}\n\nmesh {fine}", {}, "line 3: Unknown placeholder 'fine'.*delimiters"),
        ("{a:5d} {n}", {}, "format"),
        ("{a} {n} {seed:g}", {}, "would write 2147483647 as 2.14748e"),
        ("{a} {n} {k:.3f}", {"settings": {"k": 2e-5}}, "would write 2e-05 as 0.000"),
        ("{k:.1f}", {"space": ro.Variables(k=ro.Choice([100.01, 100.02]))}, "would write 100.02"),
        *(
            (f"{{a}} {{n}}\n{slip}\n", {}, "line 2 would reach the program as it is")
            for slip in ("{a: 9.3f}", "{ a }", "{{ a }}", "{a!r}", "{a:9.3f", "{n) 5")
        ),
        ("<<a>> <<n>> <<a> 1", {"delimiters": ["<<", ">>"]}, "would reach the program"),
        ("<<a>> {n}", {"delimiters": ["<<", ">>"]}, "never see n: put <<n>> in a template"),
        ("{a} {n}", {"delimiters": ["<<"]}, "two texts"),
        ("{a} {n}".encode("utf-16"), {}, "Save it as UTF-8"),
        ("", {"templates": {"../deck.in": "deck.tpl"}}, "own scratch folder"),
        ("", {"templates": {"/deck.in": "deck.tpl"}}, "own scratch folder"),
        ("", {"templates": {"deck.tpl": "deck.in"}}, "no file deck.in"),
        ("", {"templates": ["deck.tpl"]}, "name and its template"),
        ("{a} {n}", {"retry_on": ["busy"]}, "exit codes"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_bad_template_is_refused_before_any_call(template, keywords, message):
    with pytest.raises(ro.RaysoptError, match=message):
        with_deck(template, **keywords)


def test_files_left_by_a_trial_by_hand_are_not_used():
    Path("deck.tpl").write_text("{x0}")
    for name in ("deck.in", "out.csv"):
        Path(name).write_text("99")
    command = python("import shutil, sys; shutil.copy(*sys.argv[1:])", "deck.in", "out.csv")
    keys = {"templates": {"deck.in": "deck.tpl"}, "result": "out.csv", "files": ["*.*"]}
    assert ro.observe(program_problem(command, ro.Box([0], [9]), **keys), [3]) == 3
    assert Path("deck.in").read_text() == Path("out.csv").read_text() == "99"


def test_stored_results_follow_the_template_but_not_the_exit_codes(tmp_path):
    def evaluate(template, **keys):
        Path("deck.tpl").write_text(template)
        command = python("print(open('deck.in').read())")
        keys["templates"] = {"deck.in": "deck.tpl"}
        problem = program_problem(command, ro.Box([0], [9]), **keys)
        return ro.evaluate(problem, [[3]], 1, out=tmp_path / "out", **QUIET)["mean"][0]

    assert evaluate("{x0}") == evaluate("{x0}", retry_on=[75]) == 3
    with pytest.raises(ro.RaysoptError, match=r"deck\.tpl"):
        evaluate("-{x0}")
