import json
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import raysopt as ro
from raysopt.runner.plan import make_plan
from raysopt.spec import schema as job_schema
from raysopt.spec.entry import ProblemEntry, SolverEntry
from raysopt.spec.job import every_kind
from raysopt.spec.jobfile import bundled_jobs, read_job, read_value
from raysopt.spec.plain_yaml import Document

JOB = """\
name: café
budget: 10000
runs: 3
problems:
  - use: newsvendor
    with: {products: 2}
solvers:
  - spsa
"""
BASE = "problems: newsvendor\nsolvers: spsa\nbudget: 1000\n"
SCHEMA = job_schema.job_schema()
VALIDATOR = jsonschema.Draft7Validator(SCHEMA)


@pytest.fixture
def save(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(content):
        Path("job.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return "job.yaml"

    return write


@pytest.mark.parametrize(
    "content",
    [
        *(JOB.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        JOB.replace("\n", "\r\n") + "\x1a",
        JOB.replace("\n", "\r"),
        JOB.replace("  ", "\xa0 "),
        f"---\n{JOB}---\n",
        *(JOB.replace("10000", n) for n in ("1e4", "10,000", "10_000", "10 000", "'1.0E+4'")),
        JOB.replace("budget", "Budget").replace("use", "USE"),
        JOB.replace("solvers:\n  - spsa", "solver: spsa"),
        JOB.replace("use: newsvendor", "<<: {use: newsvendor, with: {products: 9}}"),
        JOB + "timeout:\n",
        json.dumps({"$schema": "job.schema.json"} | yaml.safe_load(JOB), indent="\t"),
    ],
)
def test_a_job_reads_the_same_however_it_was_saved(save, content):
    assert read_job(save(content)).study == ro.Study(**yaml.safe_load(JOB))


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("timeout: 90", 90),
        ("timeout: 1h 30min", 5400),
        ("timeout: 500 ms", 0.5),
        ("max_time: 2 hours", 7200),
        ("max_time: 3,600", 3600),
        ("name: 1.10", "1.10"),
        ("name: true", "true"),
        ("resources: {CPU: 2, ram: 4GiB, Seat: 1}", {"cpus": 2, "memory": 2**32, "Seat": 1}),
        ("on_error: Skip", "skip"),
    ],
)
def test_values_as_people_write_them(save, line, value):
    assert getattr(read_job(save(BASE + line)).study, line.partition(":")[0]) == value


def test_yaml_has_no_surprises():
    text = "[no, NO, 1e6, 007, 1:30, 2020-01-01, 0x10, '5', .inf, null, True]"
    expected = ["no", "NO", 1e6, "007", "1:30", "2020-01-01", "0x10", "5", float("inf"), None, True]
    assert read_value(text, "key") == expected


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        (BASE + "rnus: 3", 4, "Did you mean 'runs'"),
        (BASE + "budget: 5", 4, "given twice, first on line 3"),
        (BASE + "runs: 2\nRuns: 3", 5, "given twice"),
        (BASE + "problem: mm1", 4, "Both problem and problems"),
        (BASE + "runs: 1.000", 4, "thousands or a fraction"),
        (BASE + "runs: 2.5", 4, "whole number"),
        (BASE + "runs: true", 4, "whole number"),
        (BASE + "Post-Replications: many", 4, "whole number"),
        (BASE + "max_failure_rate: 0,5", 4, "decimal point"),
        (BASE + "timeout: soon", 4, "30s, 10min or 8h"),
        (BASE + "timeout: 1h 30", 4, "30s, 10min or 8h"),
        (BASE + "checkpoints: [500, 1,000]", 4, "two numbers"),
        (BASE + "checkpoints: [500, 2,500]", 4, "two numbers"),
        (BASE + "checkpoints: 1.000", 4, "checkpoints cannot be"),
        (BASE + "delta: 1", 4, "kind select"),
        (BASE + "with: {products: 2}", 4, "indent it under one"),
        (BASE + "files: missing.csv", 4, "no file missing.csv"),
        (BASE + "runs:3\nseed: 1", 4, "space after the colon"),
        (BASE + "files:\n\t- a", 5, "not tabs"),
        (BASE + "files: [a, b\nseed: 1\nruns: 2", 4, "brackets"),
        (BASE + "description: 'open\nseed: 1\n", 4, "quotes"),
        (BASE + "description: this: that", 4, "text that has a colon"),
        (BASE + 'files: "C:\\data\\x.csv"', 4, "backslashes"),
        (BASE + "files: *nothing", 4, "begins with \\*"),
        (BASE + "resources: {cpus:2}", 4, "cpus:2 has no value|space after the colon"),
        (BASE + "seed: !!python/name:os.getpid ''", 4, "no YAML tags"),
        (BASE + "---\nseed: 1", 5, "one job"),
        (BASE + "name: a\x07", 4, "remove the character"),
        (JOB.replace("with: {products: 2}", "products: 2"), 6, "with: {SETTING"),
        (JOB.replace("with: {products: 2}", "runs: 2"), 6, "do not indent"),
        (JOB.replace("    with", "  - with"), 6, "hyphen begins a new entry"),
        (JOB.replace("{products: 2}", "\n      block: 5\n      Products: 0"), 8, "greater than"),
        (JOB.replace("with: {products: 2}", "grid: {products: [2, 2]}"), 6, "twice"),
        (JOB.replace("spsa", "spas"), 8, "Did you mean 'spsa'"),
        ("budget: 9\nsolver: spsa\nproblem:\n  label: a\n  use: nesvendor", 5, "Did you mean"),
    ],
)
def test_a_mistake_gets_its_line_and_cause(save, text, line, message):
    with pytest.raises(ro.RaysoptError, match=rf"^job.yaml, line {line}: .*({message})"):
        make_plan(read_job(save(text)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is not a job"),
        ("budget = 5", "is not a job"),
        (b"PK\x03\x04...", "workbook"),
        (b"\x80\x04\x00\x00abcdefghijklmnop", "not plain text"),
        ("#" * 5_000_001, "over 5 MB"),
        ("a: " + "[" * 100_000, "nested more than 30"),
        ("a: &a [*a]", "nested more than 30"),
        ("a: &a {<<: *a}", "nested more than 30"),
        (f"a: &a {'x' * 10**6}\nb: [{'*a, ' * 20}]", "aliases written out"),
        (
            f"a0: &a0 {'x' * 1000}\n"
            + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(20)),
            "aliases written out",
        ),
        (BASE + "runs: 1e9", "limits are"),
        (
            JOB.replace("with: {products: 2}", f"grid: { {f'k{i}': [0, 1] for i in range(99)} }"),
            "limit of 10,000",
        ),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_what_is_no_job_or_too_large_is_refused(save, content, message):
    with pytest.raises(ro.RaysoptError, match=f"job.yaml.*{message}"):
        make_plan(read_job(save(content)))


def test_a_replaced_key_is_not_blamed_on_the_file(save):
    job = read_job(save(BASE + "checkpoints: 5\nmax_time: 1"))
    assert job.changed(**{"max-time": "1min"}).study.max_time == 60
    with pytest.raises(ro.RaysoptError, match=r"^job.yaml: checkpoints cannot"):
        make_plan(job.changed(checkpoints=-1))


JUNK = ["-1", "0", "0.5", "1e99", ".inf", "true", "text", "''", '"\\0"', "~x/y.py:z", "x" * 300]
JUNK += ["[]", "[null]", "[[1]]", "[{a: 1}]", "{}", "{a: b}", "{a: [1]}", "{log: x}", "{grid: []}"]
KINDS = {
    "study": {"solvers": "spsa", "budget": 1000},
    "optimize": {"solvers": "spsa", "budget": 1000},
    "evaluate": {"points": "[[1]]", "replications": 2},
    "select": {"points": "[[1], [2]]", "delta": 1},
    "sensitivity": {"x": "[1]"},
    "tradeoff": {"output": "x0 <=", "limits": "[5, 9]", "budget": 1000},
}
ENTRIES = [
    {"use": "newsvendor", "with": "{products: 1}"},
    {"use": "model.py:f", "variables": "{a: {real: [0, 9]}}"},
    {"command": "[echo, '{a}']", "variables": "{a: {real: [0, 9]}}"},
]


def flow(keys):
    return "{" + ", ".join(f"{key}: {value}" for key, value in keys.items()) + "}"


def junk_jobs(junk):
    def job(kind, **keys):
        return flow({"kind": kind, "problems": flow(ENTRIES[0])} | KINDS[kind] | keys)

    owners = {key: kind for kind in reversed(KINDS) for key in every_kind()[kind].model_fields}
    for key in owners.keys() - {"kind"}:
        yield job(owners[key], **{key: junk})
    for name, field in ProblemEntry.model_fields.items():
        for entry in ENTRIES:
            yield job("study", problems=flow(entry | {field.alias or name: junk}))
    for name, field in SolverEntry.model_fields.items():
        yield job("study", solvers=flow({"use": "spsa", field.alias or name: junk}))
    for form in ("%s", "{real: %s}", "{integer: [1, %s]}", "{real: [%s, 1]}", "{choice: [%s]}"):
        yield job("study", problems=flow(ENTRIES[2] | {"variables": flow({"a": form % junk})}))
    for form in ("[%s]", "[[%s]]", "{grid: %s}", "{grid: {x0: %s}}", "{latin_hypercube: %s}"):
        yield job("evaluate", points=form % junk)


@pytest.mark.parametrize("junk", JUNK, ids=lambda junk: junk[:12])
def test_no_value_of_any_key_gives_a_traceback(save, junk):
    Path("model.py").write_text("def f(x, rng): return 0")
    for text in junk_jobs(junk):
        try:
            make_plan(read_job(save(text)))
        except ro.RaysoptError as error:
            assert str(error).startswith("job.yaml"), text
        else:
            keys = Document(text, "job").content
            assert VALIDATOR.is_valid(keys) or junk in ("true", "[null]"), text


@given(st.lists(st.sampled_from([*"[]{},:-?&*!|>'\"#\n\t a1", ": ", "\n  ", "<<", "command"])))
def test_any_text_is_read_or_refused_with_a_line(pieces):
    try:
        Document("problems:\n- command: " + "".join(pieces), "job")
    except ro.RaysoptError as error:
        assert str(error).startswith("job, line ")


def test_the_schema_is_valid():
    jsonschema.Draft7Validator.check_schema(SCHEMA)


@pytest.mark.parametrize("name", bundled_jobs())
def test_bundled_jobs_meet_the_schema(name):
    VALIDATOR.validate(yaml.safe_load(bundled_jobs()[name].read_text()))


@pytest.mark.parametrize(
    ("text", "valid"),
    [
        (BASE + "runs: 1e3\nmax_time: 8h\ncheckpoints: {log: 5}\nfiles: a.csv", True),
        ("problem: {use: mm1, grid: {a: 1}}\nsolver: spsa\nbudget: 10,000\ntimeout:", True),
        ("kind: select\nproblems: [mm1]\npoints: {grid: 3}\ndelta: 1e-3\ncrn: no", True),
        (BASE + "rnus: 3", False),
        (BASE + "runs: 0", False),
        (BASE + "runs: many", False),
        (BASE + "delta: 1", False),
        (BASE + "record: some", False),
        ("problems: mm1\nbudget: 5", False),
        ("problems: [{label: a}]\nsolvers: spsa", False),
        ("kind: select\nproblems: [mm1]\npoints: a.csv", False),
    ],
)
def test_the_schema_and_the_loader_agree(save, text, valid):
    assert VALIDATOR.is_valid(yaml.safe_load(text)) == valid
    if valid:
        read_job(save(text))
    else:
        with pytest.raises(ro.RaysoptError):
            read_job(save(text))


json_values = st.recursive(
    st.none() | st.booleans() | st.integers(-99, 99) | st.floats(-1e300, 1e300) | st.text(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text().filter("<<".__ne__), inner)
    ),
    max_leaves=8,
)


@given(json_values, st.booleans(), st.sampled_from([None, 2, "\t"]))
def test_any_json_is_read_as_json_reads_it(value, ensure_ascii, indent):
    content = {"data": [value, "", 'ready \U0001f680 \x7f\x85\u2028"\\'], "description": ""}
    text = json.dumps(content, ensure_ascii=ensure_ascii, indent=indent)
    assert Document(text, "job.json").content == content


@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "evaluate", "points": [[0] * 5], "replications": 10**12},
        {"solver": {"use": "smras", "with": {"n0": 2, "m": 10**13}}, "budget": 10**14},
    ],
)
def test_a_count_that_no_memory_holds_is_refused(keys):
    with pytest.raises(ro.RaysoptError, match="fewer"):
        ro.run({"problem": "rosenbrock", "record": "summary", **keys}, workers=0, progress=False)
