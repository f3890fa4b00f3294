import base64
import html
import json
import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest
import yaml
from report_jobs import HOSTILE, QUIET, Page, Shrink, Walk, line, noisy, shrinking, study
from typer.testing import CliRunner

import raysopt as ro
from raysopt.cli import app

# A fault in a report is only a warning, so that it cannot fail a job. Here it must.
pytestmark = pytest.mark.filterwarnings("error:.*could not be", "error::RuntimeWarning")


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    out = tmp_path_factory.mktemp("hostile")
    problems = [{"use": line(exact=False), "label": label} for label in HOSTILE[::2][:2]]
    study(
        problems, shrinking(*HOSTILE), out, name=HOSTILE[0], description="</p><img src=x>", runs=20
    )
    return out


def test_a_study_ends_with_a_page_that_opens_with_the_answer(hostile):
    page = Page(hostile)
    assert f"Answer {HOSTILE[0]} is clearly better than every other solver on both" in page.text
    assert list(page.figures) == [
        *("ranks", "progress", "median", "terminal", "solve-times", "solvability", "difference"),
        *("areas", "diagnostics", "time"),
    ]
    assert "resample post-replications" in page.text and f"raysopt {ro.__version__}" in page.text


def test_labels_stay_text_and_nothing_comes_from_elsewhere(hostile):
    page = Page(hostile)
    assert "<script" not in page.source and "<img src=x" not in page.source
    assert all(
        re.match("data:|#", link) for link in re.findall('(?:src|href)="(.*?)"', page.source)
    )
    assert set(HOSTILE) <= set(ElementTree.fromstring(page.figures["progress"]).itertext())


def test_the_page_carries_its_exports_and_its_job(hostile):
    page, results = Page(hostile), ro.load(hostile)
    saved = dict(re.findall(r'download="(.*?)".*?base64,(.*?)"', page.source))
    assert base64.b64decode(saved["summary.tex"]).decode() == results.table("latex")
    assert saved.keys() > {"summary.csv", "summary.md", "summary.tex", "recommended.csv"}
    [job] = re.findall("defaults</summary><pre>(.*?)</pre>", page.source, re.S)
    assert yaml.safe_load(html.unescape(job)) == results.study["job"]


_PROBE = """<iframe width=%d height=800 srcdoc="%s"></iframe><pre id=found></pre><script>
onload = () => {
  const page = frames[0].document, all = s => [...page.querySelectorAll(s)];
  const boxes = all("figure, .listing").map(e => e.getBoundingClientRect());
  found.textContent = JSON.stringify({
    images: all("img").map(image => image.naturalWidth > 0 && image.height > 50),
    scripts: all("script").length,
    solvers: all("#section-1 td.solver").map(cell => cell.innerText),
    spill: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    overlaps: boxes.filter((a, i) => boxes.slice(0, i).some(b =>
      a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom)).length,
  });
};</script>"""


@pytest.mark.parametrize("width", [400, 1200])
def test_a_browser_shows_the_page(hostile, tmp_path, width):
    if not (chromium := shutil.which("chromium")):
        assert os.environ.get("CI") != "true", "CI needs chromium on PATH"
        pytest.skip("chromium is not on PATH")
    probe = tmp_path / "probe.html"
    probe.write_text(
        "<meta charset=utf-8>" + _PROBE % (width, html.escape(Page(hostile).source)), "utf-8"
    )
    flags = ["--headless", "--no-first-run", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += [
        f"--disable-{f}"
        for f in ("gpu", "quic", "background-networking", "component-update", "sync")
    ]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--no-sandbox"]  # root and GitHub's Ubuntu have no sandbox, and the page is ours
    dom = subprocess.run(
        [chromium, *flags, "--dump-dom", probe.as_uri()],
        capture_output=True,
        text=True,
        timeout=300,
        check=True,
    ).stdout
    found = json.loads(html.unescape(re.findall('<pre id="found">(.*?)</pre>', dom)[0]))
    assert found == {
        "images": [True] * 10,
        "scripts": 0,
        "solvers": HOSTILE * 2,
        "spill": 0,
        "overlaps": 0,
    }


def test_one_run(tmp_path):
    study([line()], shrinking("a", "b"), tmp_path, runs=1)
    page = Page(tmp_path)
    assert "With one run of each solver" in page.text and "95% interval" not in page.text
    assert list(page.figures) == ["progress", "diagnostics", "time"]


def test_zero_variance_and_no_known_optimum(tmp_path):
    study(
        [ro.Problem(lambda x, rng: 3.0, ro.Box([0], [20]), name="flat")],
        shrinking("a", "b"),
        tmp_path,
    )
    page = Page(tmp_path)
    assert "No solver can be told apart from the best." in page.text
    assert "progress" in page.figures and "solve-times" not in page.figures
    assert not re.search(r"\bnan\b| gap ", page.text)


def broken(x, rng):
    raise ValueError("<b>the queue burst</b>")


@pytest.mark.parametrize(
    "job",
    [
        lambda problem, out: study([problem], shrinking("a", "b"), out),
        lambda problem, out: ro.optimize(problem, Shrink(), budget=50, out=out, **QUIET),
        lambda problem, out: ro.evaluate(problem, [[1], [2]], 5, out=out, **QUIET),
        lambda problem, out: ro.select_best(problem, [[1], [2]], 0.1, out=out, **QUIET),
    ],
)
def test_when_everything_fails_the_page_says_why(tmp_path, job):
    with pytest.raises(ro.SimulatorError):
        job(ro.Problem(broken, ro.Box([0], [20])), tmp_path)
    page = Page(tmp_path)
    assert "failed. The cause is under Failures" in page.text and not page.figures
    assert "ValueError: <b>the queue burst</b>" in page.text


def test_a_solver_that_always_fails_has_a_row_and_no_rank(tmp_path):
    with pytest.warns(match="runs failed"):
        results = study([line()], [*shrinking("a", "b"), Walk(routes=[[-1]])], tmp_path)
    assert "The solver crashed in 6 of 18 runs" in Page(tmp_path).text
    assert results.summary().verdict[2] == "mostly fails"


def test_grids_and_tracking_get_their_figures(tmp_path):
    def jumping(at: int):
        space = ro.Finite([[0], [1], [2]])
        exacts = [lambda x: x[0], lambda x: 2 - x[0]]
        return ro.Switching([ro.Problem(noisy, space, exact=f) for f in exacts], jumps=[at])

    solvers = [{"use": "random-search", "grid": {"mu": [0.1, 0.5]}}]
    study([{"use": jumping, "grid": {"at": [10, 30]}}], solvers, tmp_path, budget=40, runs=3)
    page = Page(tmp_path)
    assert page.figures.keys() >= {
        "paths",
        "regret",
        "effort",
        "setting-1",
        "setting-2",
        "heat-map-1",
    }
    assert "time off optimum" in page.text


def test_an_optimizations_page(tmp_path):
    best = ro.optimize(line(), Walk(routes=[[7.25]]), budget=400, out=tmp_path, **QUIET)
    page = Page(tmp_path)
    assert "Walk recommends: x0 7.25" in page.text and list(page.figures) == ["progress", "paths"]
    assert "{:.2f} to {:.2f}".format(*best.interval) in page.text


def test_an_optimizations_page_counts_each_cause_of_failure(tmp_path):
    def flaky(x, rng):
        luck = rng.random()
        if luck < 0.1:
            raise RuntimeError(f"no seat at {x[0]}")
        return float("nan") if luck < 0.15 else x[0]

    with pytest.warns(match="observations failed"):
        keys = {"budget": 200, "on_error": "skip", "out": tmp_path}
        best = ro.optimize(ro.Problem(flaky, ro.Box([0], [20])), Shrink(), **keys, **QUIET)
    counts = best.results.observations.failure.value_counts()
    text = Page(tmp_path).text
    assert f"{counts['exception']} observations: RuntimeError: no seat" in text
    assert f"{counts['nan']} observations: " in text


def test_an_evaluations_page_and_a_selections(tmp_path):
    points = [[5], [2], [2.01]]
    ro.evaluate(line(), points, 10, out=tmp_path / "e", **QUIET)
    page = Page(tmp_path / "e")
    assert "point 1 has the lowest mean: x0 2 " in page.text
    assert list(page.figures)[:3] == ["ranking", "differences", "response"]
    ro.select_best(line(), points, 0.5, out=tmp_path / "s", **QUIET)
    assert "With probability 0.95, the pick is the best." in Page(tmp_path / "s").text
    with pytest.warns(ro.RaysoptWarning):
        ro.select_best(line(), points, 0.001, budget=90, crn=False, out=tmp_path / "b", **QUIET)
    assert "may lead it by 0.001 or more" in Page(tmp_path / "b").text


def test_a_running_study_can_be_reported(tmp_path, monkeypatch):
    from raysopt.runner.recorder import Recorder

    pages, finished = [], Recorder.finished

    def report_now_and_then(self, series, run):
        if not pages:
            pages.append(CliRunner().invoke(app, ["report", str(tmp_path)]) and Page(tmp_path))
        finished(self, series, run)
        if len(pages) == 1 and self._progress.numbers()["done"] == 8:
            self.save()
            pages.append(CliRunner().invoke(app, ["report", str(tmp_path)]) and Page(tmp_path))

    monkeypatch.setattr(Recorder, "finished", report_now_and_then)
    study([line()], shrinking("a", "b"), tmp_path)
    assert "still running when the page was made, with 0 of 12 runs done" in pages[0].text
    assert "with 8 of 12 runs done" in pages[1].text and "progress" in pages[1].figures
    assert "still running" not in Page(tmp_path).text


def test_an_interrupted_optimization_shows_its_best_point_so_far(tmp_path):
    class Interrupted(ro.Solver):
        def search(self, search):
            for _ in range(3):
                yield ro.Batch([search.start])
                search.recommend([7.25])
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ro.optimize(line(), Interrupted(), budget=400, out=tmp_path, **QUIET)
    results, said = ro.load(tmp_path), "so far of Interrupted on line: x0=7.25"
    ro.write_report(results)
    assert said in Page(tmp_path).text and said in results._repr_html_()
    assert said in CliRunner().invoke(app, ["show", str(tmp_path)]).stdout


def test_a_current_report_is_left_alone_and_a_stale_or_missing_one_is_made(tmp_path):
    def made(replications):
        ro.evaluate(line(), [[1]], replications, out=tmp_path, **QUIET)
        return report.stat().st_mtime_ns

    report = tmp_path / "report.html"
    assert made(5) == made(5) != made(6)
    report.unlink()
    assert made(6)


@pytest.mark.filterwarnings("default")
def test_a_large_job_leaves_its_report_to_the_command(tmp_path, monkeypatch):
    monkeypatch.setattr("raysopt.analysis.report._MOST_RUNS", 1)
    study([line()], [Walk()], tmp_path, runs=1, checkpoints=1)
    assert (tmp_path / "report.html").exists()
    with pytest.warns(ro.RaysoptWarning, match="To write it: raysopt report"):
        study([line()], [Walk()], tmp_path, runs=2, checkpoints=1)
    assert not (tmp_path / "report.html").exists()


@pytest.mark.filterwarnings("default")
def test_a_report_that_cannot_be_written_does_not_fail_the_job(tmp_path):
    study([line()], [Walk()], tmp_path)
    (tmp_path / "report.html").unlink()
    (tmp_path / "report.html").mkdir()
    with pytest.warns(ro.RaysoptWarning, match="results are saved.*raysopt report"):
        assert len(study([line()], [Walk()], tmp_path).runs) == 6


@pytest.mark.filterwarnings("default")
def test_a_fault_in_one_figure_costs_only_that_figure(tmp_path, monkeypatch):
    monkeypatch.setattr("raysopt.analysis.figures.points.ranking", lambda *_, **__: 1 / 0)
    with pytest.warns(ro.RaysoptWarning, match="'Means' could not be drawn"):
        ro.evaluate(line(), [[1], [2]], 5, out=tmp_path, **QUIET)
    assert list(Page(tmp_path).figures) == ["differences", "response", "effects", "distributions"]


def test_the_command_saves_figures_and_prints_tables(tmp_path):
    ro.evaluate(line(), [[1], [2]], 5, out=tmp_path, **QUIET)
    before = Page(tmp_path).source
    for format, mark in {"pdf": b"%PDF", "png": b"\x89PNG", "svg": b"<?xml"}.items():
        said = CliRunner().invoke(app, ["report", str(tmp_path), "--figures", format]).stdout
        assert said == f"{tmp_path}/report.html\n"
        assert (tmp_path / f"figures/ranking.{format}").read_bytes().startswith(mark)
    assert Page(tmp_path).source == before
    said = CliRunner().invoke(app, ["report", str(tmp_path), "--table", "latex"]).stdout
    assert said == ro.load(tmp_path).table("latex")
    with pytest.raises(ro.RaysoptError, match="Unknown figure format 'gif'"):
        ro.write_report(ro.load(tmp_path), figures="gif")


def test_results_without_a_folder_need_a_path(tmp_path):
    results = ro.select_best(line(), [[1], [2]], 0.5, **QUIET).results
    with pytest.raises(ro.RaysoptError, match="Give the report a path"):
        ro.write_report(results)
    ro.write_report(results, tmp_path / "new/report.html")
    assert "point 0 is selected" in Page(tmp_path / "new").text


def test_a_report_neither_needs_nor_changes_the_users_matplotlib(tmp_path):
    ro.evaluate(line(), [[1], [2]], 5, out=tmp_path, **QUIET)
    before = Page(tmp_path).source
    script = """
import sys, matplotlib, raysopt as ro
matplotlib.rcParams.update({"text.usetex": True, "axes.facecolor": "black"})
settings = matplotlib.rcParams.copy()
ro.write_report(ro.load(sys.argv[1]))
assert dict.__eq__(matplotlib.rcParams, settings)
assert not {"matplotlib.pyplot", "ray"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    assert Page(tmp_path).source == before
