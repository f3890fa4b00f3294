import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import raysopt as ro
from raysopt.engine.isolation.shipping import pack
from raysopt.runner.plan import make_plan
from raysopt.spec.entries import make_problems
from raysopt.spec.entry import ProblemEntry
from raysopt.spec.jobfile import read_job
from raysopt.spec.user_code import UserCode

MODEL = """\
import raysopt as ro
import sibling

def simulate(x, rng, double=False, days=1, rate=0.5):
    return sibling.OFFSET + x["a"] * (1 + bool(double)) * days

def factory(double=False):
    return ro.Problem(lambda x: float(bool(double)), ro.Box([0], [1]), name="made")

def small(x):
    return x["a"] < 5

finished = factory()
if __name__ == "__main__":
    hidden = finished
"""
A = "variables: {a: {real: [0, 9]}}"


@pytest.fixture(autouse=True)
def _beside_a_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("code").mkdir()
    Path("code/model.py").write_text(MODEL)
    Path("code/sibling.py").write_text("OFFSET = 100")


def plan(*lines):
    """The entry begins on line 3."""
    entry = "\n    ".join(lines)
    Path("job.yaml").write_text(f"kind: optimize\nproblems:\n  - {entry}\nbudget: 99\n")
    return make_plan(read_job("job.yaml"))


def problem(*lines):
    return plan(*lines).pairs[0].problem


def test_a_bare_simulator_takes_its_space_and_settings_from_the_job():
    made = problem(
        r"use: code\model.py:simulate",
        "variables:",
        "  a: {Real: [1e-3, '1,000'], log: yes}",
        "  n: {integer: [1, 1e3]}",
        "  command: {choice: [no, NA, 3]}",
        "with:",
        "  double: no",
        "  days: 1,000",
        "feasible: code/model.py:small",
        "sense: Maximize",
        "version: 1.10",
    )
    assert repr(made.space) == (
        "Variables(a=Real(0.001, 1000, log=True), n=Integer(1, 1000.0), "
        "command=Choice(['no', 'NA', 3]))"
    )
    assert (made.name, made.sense, made.version) == ("simulate", "max", "1.10")
    assert ro.observe(made, [2, 1, "no"]) == 2100
    assert not made.feasible({"a": 6})


def test_a_grid_makes_a_labelled_problem_for_each_case():
    pairs = plan("use: code/model.py:factory", "grid: {double: [no, yes]}").pairs
    values = {pair.labels[0]: ro.observe(pair.problem, [0]) for pair in pairs}
    assert values == {"made double=no": 0, "made double=yes": 1}


@pytest.mark.parametrize(
    "command",
    [
        "[expr, '{a:.0f}', +, 010, +, {extra}]",
        "expr {a:.0f} + '010' + {extra}",
        "\n      - expr\n      - '{a:.0f}'\n      - +\n      - 010\n      - +\n      - {extra}",
    ],
)
def test_a_command_may_be_a_list_or_a_line(command):
    assert ro.observe(problem(f"command: {command}", A, "with: {extra: 100}"), [3]) == 113


def test_an_edit_is_seen_by_the_next_job():
    assert ro.observe(problem("use: code/model.py:simulate", A), [0]) == 100
    Path("code/sibling.py").write_text("OFFSET = 200")
    assert ro.observe(problem("use: code/model.py:simulate", A), [0]) == 200


def test_an_installed_jobs_code_reaches_a_process_that_cannot_import_it():
    Path("code").rename("site-packages")
    simulate = problem("use: site-packages/model.py:simulate", A).simulate
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer)({'a': 1}, None))"
    data = pack(simulate, "It").data
    assert pickle.loads(data)({"a": 1}, None) == 101
    assert subprocess.check_output([sys.executable, "-c", code], input=data).strip() == b"101"


@pytest.mark.parametrize(
    ("lines", "line", "message"),
    [
        (["use: model.py:factory"], 3, "no file model.py"),
        (["use: code/model.py"], 3, "code/model.py:name"),
        (["use: code/model.py:factroy"], 3, "Did you mean 'factory'"),
        (["use: code/model.py:hidden"], 3, "__main__"),
        (["use: code/model.py:simulate"], 3, "needs a space too"),
        (["use: code/model.py:finished", "with: {double: true}"], 4, "finished Problem"),
        (["use: code/model.py:simulate", A, "with: {dasy: 2}"], 5, "Did you mean 'days'"),
        (["use: code/model.py:simulate", A, "with:", "  rate: 0,5"], 6, "without commas"),
        (["use: code/model.py:simulate", A, "feasible: a < 3"], 5, "model.py:name"),
        (["use: code/model.py:simulate", A, "start: {a: 10}"], 5, "from 0 to 9"),
        (["use: mm1", A], 3, "should be a simulator"),
        (["use: mm1", "with: {a: 1}", "grid: {a: [2]}"], 5, "both"),
        (["command: [echo, '{a}']"], 3, "needs variables"),
        ([A, "command: [echo, '{b}']"], 4, "Unknown placeholder"),
        ([A, "command: [echo, --a={a}]"], 4, "quotes around an argument"),
        ([A, "command: echo {a} | cat"], 4, "no shell"),
        ([A, "command: echo {a}", "files: none.csv"], 5, "no file none.csv"),
        ([A, "command: echo {a}", "start: [10]"], 5, "from 0 to 9"),
        (["command: echo {s}", "variables:", "  s: [0, 1]"], 5, "Write s as"),
        (["command: echo", "variables:", "  s: {real: [1, 0]}", "  S: {real: [0, 1]}"], 5, "lower"),
        (["command: echo", "variables:", "  s: {real: [0,5, 2]}"], 5, "two bounds"),
    ],
)
def test_a_mistake_in_an_entry_gets_its_line_and_cause(lines, line, message):
    with pytest.raises(ro.RaysoptError, match=f"^job.yaml, line {line}: .*{message}"):
        plan(*lines)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import absent_module", 'sibling.py", line 1.*absent_module'),
        ("def f(:", 'sibling.py", line 1.*SyntaxError'),
        ("import raysopt as ro\nro.Box([1], [0])", "model.py, line 2: .*lower bound"),
    ],
)
def test_a_fault_in_the_users_code_is_shown_without_our_frames(source, message):
    Path("code/sibling.py").write_text(source)
    with pytest.raises(ro.RaysoptError, match=f"(?s)^job.yaml, line 3: .*{message}") as caught:
        plan("use: code/model.py:factory")
    assert "user_code" not in str(caught.value)


def resolved(**entry):
    [problem] = make_problems([ProblemEntry(**entry)], UserCode())
    return problem.instance


def test_steps_log_integers_and_permutations():
    variables = {
        "a": {"real": [0, 1], "Step": 0.25},
        "n": {"integer": [1, 4096], "log": "yes"},
        "k": {"integer": [0, "10,000"], "step": "1,000"},
    }
    expected = ro.Variables(
        a=ro.Real(0, 1, step=0.25), n=ro.Integer(1, 4096, True), k=ro.Integer(0, 10_000, step=1000)
    )
    assert resolved(use=lambda x: 0, variables=variables).space.describe() == expected.describe()
    space = resolved(use=lambda x: 0, variables={"permutation": 5}).space
    assert (type(space), space.dimension) == (ro.Permutation, 5)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"c": {"choice": [1, 2], "step": 1}}, "Write c as"),
        ({"a": {"real": [0, 1], "step": "wide"}}, "^a: "),
        ({"permutation": 5, "a": {"real": [0, 1]}}, "whole space"),
        ({"permutation": "many"}, "whole number"),
    ],
)
def test_mistakes_in_steps_and_permutations(variables, message):
    with pytest.raises(ro.RaysoptError, match=message):
        resolved(use=lambda x: 0, variables=variables)


def test_a_change_drops_the_known_answers_that_it_makes_untrue():
    def known(**changes):
        problem = resolved(use="rosenbrock", **changes)
        return problem.exact is not None, problem.optimum

    assert known(objective="objective", constraints=[]) == (True, 1)
    assert known(constraints=["x0 <= 0"]) == (True, None)
    assert known(constraints=["x0 <= 0"], optimum=5) == (True, 5)
    assert known(objective="cvar(objective, 0.9)") == (False, None)
