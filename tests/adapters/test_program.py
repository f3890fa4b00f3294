"""The programs here are real ones, mostly shell scripts since those start at once."""

import os
import re
import shutil
import tempfile
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pyarrow.parquet as pq
import pytest
from raysopt.problems.program import program_problem

import raysopt as ro
from raysopt import system
from raysopt.cluster.mirror import mirror
from raysopt.engine.simulator import Simulator
from raysopt.procedures import kept_files
from raysopt.runner.drop import drop
from raysopt.runner.merge import merge
from raysopt.store.folder import open_folder

SPACE = ro.Variables(a=ro.Real(0, 9))
QUIET = {"workers": 0, "progress": False}
pytestmark = pytest.mark.skipif(system.WINDOWS, reason="these programs need a Unix shell")


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch, no_report):
    (tmp_path / "job").mkdir()
    (tmp_path / "tmp").mkdir()
    monkeypatch.chdir(tmp_path / "job")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    yield
    assert not list((tmp_path / "tmp").glob("call-*")), "a scratch folder was left behind"


def script(text, *arguments, space=SPACE, settings=None, **keywords):
    Path("model.sh").write_text(f"#!/bin/sh\n{text}\n")
    Path("model.sh").chmod(0o755)
    return program_problem(["./model.sh", *(arguments or ["{a}"])], space, settings, **keywords)


def printing(output, **keywords):
    Path("output").write_bytes(output.encode())
    return ro.observe(script('cat "$1"', "output", "{a}", **keywords), [1])


def test_arguments_arrive_as_text(tmp_path):
    nasty = "a b; $(touch ../made) `x` {seed} * 'q\"\n"
    space = ro.Variables(a=ro.Real(0, 9), n=ro.Integer(1, 9), rule=ro.Choice([nasty, "b"]))
    arguments = ["{a}", "--n={n:03d}", "{rule}", '{"on":{flag},"l":{"v":{list}}}', "{{a}}", ">", ""]
    problem = script(
        f'printf "%s\\0" "$@" > {tmp_path}/seen; echo 1',
        *arguments,
        space=space,
        settings={"flag": True, "list": [1, 2]},
    )
    ro.observe(problem, [0.1 + 0.2, 3, nasty])
    expected = ["0.30000000000000004", "--n=003", nasty, '{"on":true,"l":{"v":[1, 2]}}', "{a}", ">"]
    assert (tmp_path / "seen").read_text().split("\0") == [*expected, "", ""]


def test_the_seed_is_that_of_a_python_simulator_of_the_same_name():
    box = ro.Box([0], [1])
    problems = (
        script("echo $1", "{seed}", "{x0}", space=box),
        ro.Problem(lambda x, seed: seed, box, name="model"),
    )
    ours, pythons = (ro.evaluate(p, [[0], [1]], 3, seed=5, **QUIET) for p in problems)
    assert ours.equals(pythons) and ours.std_error[0] > 0


@pytest.mark.parametrize(
    ("output", "result"),
    [
        ("2.5", 2.5),
        ("step 1\n7\n[INFO] {done}\n  -2.5e3 \r\n\n", -2500),
        ("10%\r99%\r\x1b[32m4\x1b[0m\n", 4),
        ("\ufeff3\n", 3),
        ("[1] 0.25\n", 0.25),
        (" 1.5D+02\n", 150),
        (" 3.78-101\n", 3.78e-101),
        ("-0.5+100", -0.5e100),
        ("\x1b[?25l50%\r\x1b[K6\x1b[?25h", 6),
        (
            '{"objective": 4, "days": [\n{"objective": 6},\n{"objective": 2}\n]}',
            {"objective": 4, "days.objective": [6, 2]},
        ),
        ('{"objective": 4, "last":\n {"objective": 6}\n}', {"objective": 4, "last.objective": 6}),
        ('{"objective": 9}\n    {"objective": 1}', {"objective": 1}),
        ('{"objective": 9}{"objective": 1}', {"objective": 1}),
        ('{"objective": nan}\n{"objective": 1}\n[done]', {"objective": 1}),
        ('{"objective": 1, "note": "a\u2028b"}', {"objective": 1}),
        ("chatter\n" * 200_000 + "8\n", 8),
        ('{"objective": 9}\n{"objective": 1, "state": "ok"}\nDone\n', {"objective": 1}),
        (
            'go\n{\n "objective": 1,\n "queue": {\n  "mean": 2, "by_hour": [3, 4]\n }\n}\n',
            {"objective": 1, "queue.mean": 2, "queue.by_hour": [3, 4]},
        ),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_the_result_is_read_after_any_chatter(output, result):
    assert printing(output) == result


def test_a_missing_objective_is_named():
    with pytest.raises(ro.SimulatorError, match="no number called 'price', only: cost"):
        printing('{"cost": 1}', objective="price")


def test_a_template_may_be_the_script_that_is_run():
    Path("launch.tpl").write_text("#!/bin/sh\necho {a}\n")
    with pytest.raises(ro.RaysoptError, match=r"chmod \+x .*launch.tpl"):
        program_problem(["./launch"], SPACE, templates={"launch": "launch.tpl"})
    Path("launch.tpl").chmod(0o755)
    for command in (["./launch"], ["sh", "-c", "./launch"]):
        problem = program_problem(command, SPACE, templates={"launch": "launch.tpl"})
        assert ro.observe(problem, [2.5]) == 2.5


def test_every_stored_point_is_the_one_that_the_program_got():
    problem = script("echo $1", "{a:.1f}", deterministic=True, sense="max")
    table = ro.evaluate(problem, [[2.46], [1 / 3]], **QUIET)
    assert table.a.tolist() == table["mean"].tolist() == [2.5, 0.3]
    best = ro.optimize(problem, "auto", budget=8, baseline=[1.234], out="out", **QUIET)
    assert best.x["a"] == best.estimate
    rows, points = best.results.observations, best.results.points
    assert rows.a.tolist() == rows.value.tolist() and points.a.tolist() == points["mean"].tolist()


def test_outputs_are_stored_as_those_of_a_python_simulator():
    printed = """{"when": "07:15", "fate": "extinct", "full": true, "grid": [[1, 2], [3, 4]],
        "pop": [{"day": 0, "wolves": 5}, {"day": 2.5, "wolves": 9}], "ragged": [[1], [2, 3]]}"""
    Path("output").write_text(printed)
    wolves = pd.Series([5, 9], [0, 2.5])
    returned = {"fate": "extinct", "full": True, "grid": [[1, 2], [3, 4]], "pop.wolves": wolves}
    keys = {"objective": "max(pop.wolves)", "outputs": {"fate": ro.Output()}, "name": "model"}
    problems = {
        "program": script('cat "$1"', "output", "{a}", result={"index": "day"}, **keys),
        "python": ro.Problem(lambda x: returned, SPACE, **keys),
    }
    stored = []
    for out, problem in problems.items():
        assert ro.evaluate(problem, [[1]], 1, out=out, **QUIET)["mean"].tolist() == [9]
        stored.append(pq.read_table(f"{out}/observations").to_pylist())
    assert repr(stored[0]) == repr(stored[1]) and "extinct" in repr(stored[0])


def test_kept_files_are_limited_and_the_page_links_to_the_answers(monkeypatch):
    monkeypatch.setattr(kept_files, "MAX_KEPT_BYTES", 3 * 2001)
    text = 'mkdir plots; printf "%2000s" $1 > "plots/a #1.vtk"'
    text += '; touch log; ln -s "$0" link.vtk; echo $1'
    problem = script(text, "{a:.2f}", keep=["*.vtk", "plots"], deterministic=True, start=[0])
    assert ro.observe(problem, [1]) == 1
    with pytest.warns(ro.RaysoptWarning, match="kept files"):
        best = ro.optimize(problem, budget=12, out="out", **QUIET)
    kept = [path for path in Path("out/kept").rglob("*") if path.is_file()]
    assert len(kept) == 3 and {path.suffix for path in kept} == {".vtk"}
    ro.write_report(best.results)
    [link] = re.findall('href="(kept/[^"]*)"', Path("out/report.html").read_text())
    assert float(Path("out", unquote(link)).read_text()) == best.x["a"] == 0


@pytest.mark.parametrize("kind", ["optimize", "evaluate"])
def test_kept_files_outlive_an_interruption(kind, tmp_path, monkeypatch):
    problem = script(
        f"echo >> {tmp_path}/calls; echo $1 $2 > mesh; echo $2", "{a}", "{seed}", keep="mesh"
    )
    keys = {"budget": 30} if kind == "optimize" else {"points": [[1], [2]], "replications": 15}
    job = {"kind": kind, "problem": problem, **keys}
    ro.run(job, out="whole", **QUIET)
    calls, observe = tmp_path / "calls", Simulator.observe
    calls.write_text("")

    def interrupted(self, piece):
        if len(calls.read_text()) >= 10:
            raise KeyboardInterrupt
        return observe(self, piece.cut(0, 1))

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(Simulator, "observe", interrupted)
        ro.run(job, out="parts", **QUIET)
    ro.run(job, out="parts", **QUIET)
    whole, parts = (
        {path.relative_to(out): path.read_text() for path in Path(out, "kept").rglob("mesh")}
        for out in ("whole", "parts")
    )
    assert parts == whole and len(whole) >= 25
    assert len(calls.read_text()) < 38  # the first ten were not made again


def test_kept_files_come_from_other_processes():
    problem = script("echo > small; dd if=/dev/null of=big bs=1 seek=50000001; echo $$", keep="*")
    ro.evaluate(problem, [[1.5]], 2, out="out", timeout=60, workers=1, progress=False)
    [point] = Path("out/kept").glob("*/*")
    assert point.name == "a=1.5" and len(list(point.glob("*/small"))) == 2
    assert (point / "score-0-1" / "NOT-KEPT.txt").read_text().endswith("Left out:\nbig")
    with pytest.raises(ro.RaysoptError, match="own scratch folder"):
        script("echo 1", keep=["../*"])


def test_a_block_is_a_list():
    assert printing("[INFO] go\n[\n 1,\n 2\n]\n", block=2) == [1, 2]


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("", "printed nothing"),
        ("42\ncost: 3.5\n", "ended its output with 'cost: 3.5'"),
        ("3,5\n", "ended its output with '3,5'"),
        ("1 2\n", "ended its output"),
        ('{"objective": 1}\n{"objective": 2', "ended its output"),
        ('{"objective": 4, "days": [\n{"objective": 6}', "ended its output"),
        ('{"objective": 4, "days": [\n1,\n2', "ended its output"),
        ('{"objective": 4, "x": nan, "days": [\n{"objective": 6}\n]}', "ended its output"),
        ('Result: {"objective": 4, "days": [\n{"objective": 6}\n]}', "ended its output"),
        ('[\n{"objective": 6},\n{"objective": 2}\n]', "ended its output"),
        ('{"objective": 4, "d": [' + '\n{"objective": 6},' * 70_000 + "\n0]}", "ended its output"),
        ('{"objective": 9}\nFinal: {"objective": 1}', "ended its output"),
        ("{\"objective\": 9}\n{'objective': 1}", "ended its output"),
        ('{"objective": 9, "objective": 1}', "two outputs the name"),
        ('{"objective": 9, "a.b": 1, "a": {"b": 2}}', "two outputs the name"),
        ('{"objective": "3"}', '"3" where a finite number'),
        ("10-100", "ended its output"),
        ("2024_01", "ended its output"),
        ("*****", "ended its output"),
        ("nan", "NaN where a finite number"),
        ('{"objective": [1, 2]}', "where a finite number"),
        ("[" * 9999 + "]", "ended its output"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_an_unclear_result_is_a_failure(output, message):
    with pytest.raises(ro.SimulatorError, match=message) as caught:
        printing(output)
    assert caught.value.files["stdout.txt"] == output.encode()[-(2**20) :]


def test_each_call_has_an_empty_folder_and_no_input():
    problem = script("cat; n=$(ls | wc -l); touch mine; echo $n")
    assert [ro.observe(problem, [1]) for _ in range(2)] == [0, 0]
    assert not Path("mine").exists()


def test_a_failed_calls_stderr_and_files_come_back(tmp_path):
    problem = script(
        '[ $1 = 1.0 ] && echo 5 && exit; echo log > run.log; echo "no good" >&2; exit 3'
    )
    with pytest.raises(ro.SimulatorError, match=r"(?s)exited with code 3.*model.sh 2.0.*no good"):
        ro.evaluate(problem, [[2]], 1, **QUIET)
    with pytest.warns(ro.RaysoptWarning):
        table = ro.evaluate(problem, [[1], [2]], 1, on_error="skip", out="out", **QUIET)
    assert table.failures.tolist() == [0, 1]
    stored = {p.name: p.read_text() for p in Path("out/failures").rglob("*") if p.is_file()}
    assert stored.items() >= {"run.log": "log\n", "stderr.txt": "no good\n"}.items()


@pytest.mark.parametrize(
    ("signal", "deaths", "calls"), [("KILL", 2, 3), ("KILL", 9, 4), ("TERM", 9, 1)]
)
def test_only_a_program_killed_by_the_system_is_tried_again(tmp_path, signal, deaths, calls):
    log = tmp_path / "calls"
    problem = script(
        f"echo $1 >> {log}; [ $(wc -l < {log}) -le {deaths} ] && kill -{signal} $$; echo 7",
        "{seed}{a}",
    )
    if deaths < calls:
        assert ro.observe(problem, [1]) == 7
    else:
        with pytest.raises(ro.SimulatorError, match=f"died of SIG{signal}"):
            ro.observe(problem, [1])
    seen = log.read_text().split()
    assert seen == seen[:1] * calls


@pytest.mark.parametrize(("code", "calls"), [(75, 2), (1, 1), (0, 1)])
def test_retries_are_limited_to_some_exit_codes(tmp_path, code, calls):
    problem = script(f"echo $1 >> {tmp_path}/calls; exit {code}", "{seed}{a}", retry_on=[75])
    with pytest.raises(ro.SimulatorError):
        ro.evaluate(problem, [[1]], 1, retries=1, **QUIET)
    seen = (tmp_path / "calls").read_text().split()
    assert seen == seen[:1] * calls


def files_problem():
    space = ro.Variables(layout=ro.Choice(["a", "b"]))
    text = 'echo $(( $(cat "$1") + $(cat "${2#*=}") + $(cat "$3") + $(cat data/d.txt) ))'
    arguments = "{layout}.txt", "--in=c d.txt", "{extra}"
    return script(text, *arguments, space=space, settings={"extra": "../e"}, files="data")


@pytest.fixture
def files():
    Path("data").mkdir()
    for name, n in {"a.txt": 1, "b.txt": 2, "c d.txt": 10, "../e": 100, "data/d.txt": 1000}.items():
        Path(name).write_text(str(n))


def test_files_of_the_job_are_found_from_anywhere(files, tmp_path, monkeypatch):
    problem = files_problem()
    monkeypatch.chdir(tmp_path)
    assert [ro.observe(problem, [layout]) for layout in "ab"] == [1111, 1112]
    monkeypatch.chdir(shutil.move("job", "another node"))
    assert ro.observe(problem, ["b"]) == 1112


TAKE_ONE = 'n=$(cat "$f"); echo $((n - 1)) > "$f"; cat "$f"'


@pytest.mark.parametrize(
    ("path", "argument", "listed"),
    [
        ("data/d.txt", "", ["data"]),
        ('"$2"', "data/d.txt", []),
        ('"${2#*=}"', "--stock=./data/d.txt", ["data/*.txt"]),
        ('"$2"', "../job/data/d.txt", []),
        ('"$2"', "data\\d.txt", []),
    ],
)
def test_each_call_rewrites_its_own_copy_of_an_input(files, path, argument, listed):
    problem = script(f"f={path}; {TAKE_ONE}", "{a}", argument, files=listed)
    assert [ro.observe(problem, [1]) for _ in range(2)] == [999, 999]
    assert Path("data/d.txt").read_text() == "1000"


def test_a_copied_input_still_finds_its_neighbours(files):
    problem = script('cat "$(dirname "$2")/../b.txt"', "{a}", "data/d.txt")
    assert ro.observe(problem, [1]) == 2


def test_a_program_that_reaches_the_original_of_an_input_fails(files):
    problem = script(f'f="$2/d.txt"; {TAKE_ONE}', "{a}", "data/")
    with pytest.raises(ro.SimulatorError, match=r"input data/d\.txt was changed"):
        ro.observe(problem, [1])


def test_copies_of_inputs_do_not_come_back_from_a_failure(files):
    os.utime("a.txt", (0, 0))
    with pytest.raises(ro.SimulatorError) as caught:
        ro.observe(script("touch log; exit 1", files=["a.txt"]), [1])
    assert set(caught.value.files) == {"stdout.txt", "stderr.txt", "scratch/log"}


@pytest.mark.parametrize("name", ["b.txt", "c d.txt", "../e", "data/d.txt"])
def test_results_outlast_a_move_but_not_a_changed_file(files, tmp_path, monkeypatch, name):
    def evaluate():
        return ro.evaluate(files_problem(), [["a"]], 1, out=tmp_path / "out", **QUIET)

    first = evaluate()
    monkeypatch.chdir(shutil.move(tmp_path / "job", tmp_path / "moved"))
    assert evaluate().equals(first)
    Path(name).write_text("5")
    with pytest.raises(ro.RaysoptError, match=Path(name).name):
        evaluate()


@pytest.mark.parametrize(
    ("command", "settings", "message"),
    [
        (["echo", "{a}", "{sed}"], {}, "{sed} in the command.*Did you mean 'seed'"),
        (["echo", "{a.__class__}"], {}, "Unknown placeholder"),
        (["echo", "{a:d}"], {}, "format"),
        (["echo", "{a:99999999f}"], {}, "format"),
        (["echo"], {}, "never see a"),
        (["echo", "{a}"], {"days": 3}, "never see days"),
        (["echo", "{a}"], {"seed": 3}, "two meanings"),
        (["echo", "{a}\0"], {}, "null character"),
        (["no-such-model", "{a}"], {}, "no program 'no-such-model'"),
        (["echo {a}"], {}, "item of the list"),
        (["plain.py", "{a}"], {}, r"chmod \+x plain.py"),
        ("echo {a}", {}, "should be a list"),
    ],
)
def test_a_bad_command_is_refused_before_any_call(command, settings, message):
    Path("plain.py").touch()
    with pytest.raises(ro.RaysoptError, match=message):
        program_problem(command, SPACE, settings)


def test_a_script_saved_on_windows_gets_a_hint():
    problem = script("")
    Path("model.sh").write_bytes(b"#!/bin/sh\r\necho 1\r\n")
    with pytest.raises(ro.SimulatorError, match="Unix line endings"):
        ro.observe(problem, [1])


@pytest.mark.filterwarnings("ignore:.* is too coarse")
def test_stored_points_that_were_not_rounded_keep_their_rows(monkeypatch):
    problem = script("echo $1.$2", "{a:.0f}", "{seed}")
    with monkeypatch.context() as earlier:
        earlier.setattr(type(problem), "as_simulated", ro.Problem.as_simulated)
        ro.evaluate(problem, [[1.2], [1.4]], 2, out="out", **QUIET)
    for n in (3, 4):
        assert ro.evaluate(problem, [[1.2], [1.4]], n, out="out", **QUIET).a.tolist() == [1, 1]
    results = ro.load("out")
    counts = results.observations.a.value_counts().to_dict()
    assert counts == results.points.set_index("a").n.to_dict() == {1.2: 2, 1.4: 2, 1: 4}


def keeping(out, **marks):
    """Evaluates a problem for each label, whose call keeps a file with its mark."""
    command = ["sh", "-c", "echo {mark} {api_key} > mesh; echo {a}"]
    entry = {"command": command, "variables": {"a": {"real": [0, 9]}}, "keep": "mesh"}
    problems = [
        entry | {"label": label, "with": {"mark": mark, "api_key": "MADE-UP"}}
        for label, mark in marks.items()
    ]
    job = {"kind": "evaluate", "problems": problems, "points": [[1]], "replications": 1}
    ro.run(job, out=out, **QUIET)


def kept_marks(folder):
    files = Path().glob(f"{folder}/kept/*/*/*/mesh")
    return {path.parts[-4][0]: path.read_text().removesuffix(" ***\n") for path in files}


@pytest.mark.filterwarnings("ignore:.* are set aside")
def test_kept_files_stay_with_their_runs():
    keeping("one", p="first", q="second")
    keeping("one", q="first", p="second")
    assert kept_marks("one") == {"q": "first", "p": "second"}
    keeping("two", p="third")
    keeping("three", p="fourth")
    merge(["one", "three"], "two", {"two": {"p": "r"}, "three": {"p": "s"}})
    mirror(open_folder("two"), open_folder("copy"), finished=True)
    marks = {"q": "first", "p": "second", "r": "third", "s": "fourth"}
    assert kept_marks("two") == kept_marks("copy") == marks
    drop("two", ["p", "q"])
    mirror(open_folder("two"), open_folder("copy"), finished=True)
    for folder in ("two", "copy"):
        assert kept_marks(folder) == {"r": "third", "s": "fourth"}
        assert kept_marks(f"{folder}/set-aside/*") == {"q": "first", "p": "second"}
