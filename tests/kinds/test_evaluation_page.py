"""What an evaluation shows: its page, its figures and its summary in a terminal."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from report_jobs import HOSTILE, QUIET, Page
from typer.testing import CliRunner

import raysopt as ro
from raysopt.analysis import figures
from raysopt.cli import app

# A fault in a report is only a warning, so that it cannot fail a job. Here it must.
pytestmark = pytest.mark.filterwarnings("error:.*could not be", "error::RuntimeWarning")


def tank(x, rng):
    level = x["a"] * x["b"] + 30 * 0.8 ** np.arange(100) + rng.normal(size=100) * (1 + x["a"] / 9)
    return {"level": level, "cost": level[-1], "state": "full" if level[-1] > 2 else "low"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("tank")
    ro.sweep(tank, {"a": [1, 2, 3], "b": [0, 4]}, 20, out=out, **QUIET)
    return out


def test_the_page_says_what_the_model_does(folder):
    page = Page(folder)
    assert "Answer Taking b from 0 to 4 raises cost by 8" in page.text
    assert {"curves-1", "effects", "heat-map-1", "distributions", "shares-1"} <= page.figures.keys()
    # The bias falls below the noise of a mean at step 22.
    assert 15 <= int(re.search(r"MSER suggests a warm-up until (\d+)", page.text)[1]) <= 40
    assert "this many times the replications" in page.text and "next to nothing" not in page.text


def test_curves_are_the_means_and_whole_replications(folder):
    results = ro.load(folder)
    figure = figures.curves(results, "level", by="b", replications=2)
    assert [ax.get_title("left") for ax in figure.axes] == ["a=1", "a=2", "a=3"]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["b=0", "b=4"]
    paths = results.series("level").query("a == 3 and b == 4").value.to_numpy().reshape(20, 100)
    drawn = [line.get_ydata() for line in figure.axes[2].lines[3:]]
    np.testing.assert_allclose(drawn, [paths[0], paths[1], paths.mean(axis=0)])


@pytest.mark.parametrize("output", ["cost", "last(level)"])
def test_a_heat_map_has_the_means(folder, output):
    results = ro.load(folder)
    means = results.observations.pivot_table("cost", "b", "a")
    [image] = figures.heat_map(results, "a", "b", output).axes[0].images
    np.testing.assert_allclose(image.get_array(), means)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda r: figures.curves(r, "levl"), "Did you mean 'level'"),
        (lambda r: figures.curves(r, "level", by="c"), "Unknown variable 'c'"),
        (lambda r: figures.heat_map(r, "a", "a", "cost"), "two different variables"),
        (lambda r: figures.heat_map(r, "a", "b", "level"), r"write max\(level\)"),
    ],
)
def test_bad_requests_are_explained(folder, draw, message):
    with pytest.raises(ro.RaysoptError, match=message):
        draw(ro.load(folder))


@pytest.mark.parametrize("width", [40, 80])
def test_the_summary_fits_the_terminal(folder, width):
    printed = CliRunner().invoke(app, ["show", str(folder)], env={"COLUMNS": str(width)}).stdout
    assert max(map(len, printed.splitlines())) <= width
    assert all(name in printed for name in ("cost", 'state == "full"', "level"))


def test_a_large_design_has_a_small_page_that_finds_an_interaction(tmp_path):
    def model(x, rng):
        return {"y": x["a"] * x["c"] + 0.01 * rng.normal()}

    levels = dict.fromkeys("abc", np.linspace(-1, 1, 8))
    ro.sweep(model, levels, 2, crn=False, out=tmp_path, **QUIET)
    page = Page(tmp_path)
    assert "y by a and c" in page.text and "12 of the 512 points" in page.text
    assert len(page.source) < 500_000
    assert len(CliRunner().invoke(app, ["show", str(tmp_path)]).stdout.splitlines()) < 30


def test_names_stay_text_and_useless_pairing_is_pointed_out(tmp_path):
    def model(x, rng):
        noise = rng.normal(size=3)[x["a"]]
        return {HOSTILE[0]: pd.Series([noise, 1], HOSTILE[:2]), "y": noise + x["a"], "empty": []}

    points = [{"label": label, "a": a} for a, label in enumerate(HOSTILE[:3])]
    results = ro.sweep(model, points, 200, out=tmp_path, **QUIET)
    page = Page(tmp_path)
    assert "<script" not in page.source and "<script" not in results._repr_html_()
    assert set(HOSTILE[:3]) <= set(ElementTree.fromstring(page.figures["curves-1"]).itertext())
    assert "saved next to nothing" in page.text and "empty is not drawn" in page.text


def test_points_that_confound_their_variables_are_compared_whole():
    results = ro.sweep(tank, [{"a": 1, "b": 1}, {"a": 2, "b": 3}], 20, **QUIET)
    found = results.effects("cost")
    assert found.level.tolist() == ["a=1, b=1", "a=2, b=3"]
    assert found.ci_low[1] < 5 < found.ci_high[1]
    again = ro.observe(tank, {"a": 2, "b": 3}, replication=19)
    assert again["cost"] == results.observations.cost.iloc[-1]


def test_an_optimization_draws_its_series_under_the_answer_and_the_baseline(tmp_path):
    space = ro.Variables(a=ro.Real(1, 3), b=ro.Real(0, 4))
    problem, baseline = ro.Problem(tank, space, objective="cost"), {"a": 3, "b": 4}
    best = ro.optimize(problem, budget=100, solver="spsa", baseline=baseline, out=tmp_path, **QUIET)
    drawn = ElementTree.fromstring(Page(tmp_path).figures["curves-1"])
    assert {"level", "the answer", "the baseline"} <= set(drawn.itertext())
    assert best.results.summary()[["a", "b"]].iloc[0].to_dict() == best.x


def test_the_bundled_epidemic_has_a_short_job(no_report):
    job = Path(__file__).parents[2] / "jobs" / "epidemic.yaml"
    assert len(job.read_text().splitlines()) <= 12
    found = ro.run(job, **QUIET).effects("deaths").set_index(["variable", "level"])
    assert found.ci_low["r0", 3] > 0 > found.ci_high["distancing", 0.6]
