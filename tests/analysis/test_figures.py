import io
import itertools

import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from report_jobs import HOSTILE, QUIET, Shrink, Walk, line, noisy, shrinking, study

import raysopt as ro
from raysopt.analysis import figures
from raysopt.analysis.figures.scales import fit


@pytest.fixture(scope="module")
def crowded():
    """12 solvers with long labels, on problems whose values have many digits."""
    problems = [
        {
            "use": line,
            "label": "a problem with a long name",
            "with": {"known": False},
            "grid": {"offset": [0, 1e3, 1e6]},
        }
    ]
    solvers = [
        {
            "use": Shrink,
            "label": "a long name",
            "grid": {"rate": [0.1, 0.2, 0.5, 0.9], "floor": [0, 0.001, 0.5]},
        }
    ]
    return study(problems, solvers, runs=3)


def assert_legible(figure):
    """No text leaves the figure or touches another, and no panel is empty."""
    FigureCanvasAgg(figure).draw()
    texts = [text for legend in figure.legends for text in legend.get_texts()]
    for ax in figure.axes:
        assert ax.has_data()
        texts += [ax._left_title, ax.xaxis.label, ax.yaxis.label, *ax.texts]
        for axis in (ax.xaxis, ax.yaxis):
            ticks = axis._update_ticks()
            texts += [label for tick in ticks for label in (tick.label1, tick.label2)]
    boxes = [
        (t.get_text(), t.get_window_extent()) for t in texts if t.get_text() and t.get_visible()
    ]
    for text, box in boxes:
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), text
    for (a, one), (b, other) in itertools.combinations(boxes, 2):
        assert not one.padded(-0.5).overlaps(other.padded(-0.5)), (a, b)


@pytest.mark.parametrize(
    ("draw", "arguments"),
    [
        (figures.progress, ()),
        (figures.terminal, ()),
        (figures.solve_times, ()),
        (figures.solvability_profile, ()),
        (figures.difference_profile, ()),
        (figures.area_scatter, ()),
        (figures.diagnostics, ()),
        (figures.time_spent, ()),
        (figures.against_setting, ("offset",)),
        (figures.against_setting, ("floor",)),
        (figures.heat_map, ("rate", "floor")),
    ],
)
def test_a_crowded_study_stays_legible(crowded, draw, arguments):
    assert_legible(draw(crowded, *arguments))


def test_a_solver_keeps_its_colour_and_no_two_share_one(crowded):
    def colours(figure):
        [legend] = figure.legends
        entries = zip(legend.get_texts(), legend.get_lines(), strict=True)
        return {text.get_text(): handle.get_color() for text, handle in entries}

    everyone = colours(figures.progress(crowded))
    assert len(set(everyone.values())) == 12
    assert (
        colours(figures.solve_times(crowded, solvers=list(everyone)[7:9])).items()
        < everyone.items()
    )


def test_grid_figures_show_the_summarys_means(crowded):
    means = crowded.summary()["mean"].to_numpy().reshape(3, 4, 3)  # offset, rate, floor
    for ax, table in zip(figures.heat_map(crowded, "rate", "floor").axes, means, strict=False):
        assert np.allclose(ax.collections[0].get_array(), table.T)
    lines = figures.against_setting(crowded, "rate").axes[1].lines
    assert np.allclose([line.get_ydata() for line in lines], means[1].T)
    assert list(lines[0].get_xdata()) == [0.1, 0.2, 0.5, 0.9]


def test_axes_are_logarithmic_where_the_data_call_for_it():
    quick = study([line()], [Shrink(rate=0.2)], budget=100, checkpoints={"log": 10})
    ax = figures.progress(quick).axes[0]
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    ax = figures.progress(study([line(start=[10])], [Walk()])).axes[0]
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "linear")


@settings(max_examples=40)
@given(st.lists(st.floats(-1e12, 1e12).map(lambda v: round(v, 12)) | st.just(np.nan), min_size=1))
def test_an_axis_holds_all_its_values(values):
    ax = Figure().add_subplot()
    fit(ax, "y", [values])
    low, high = ax.get_ylim()
    assert low < high and not any(v < low or v > high for v in values)


def test_labels_stay_text_and_the_users_settings_stay_as_they_were():
    results = study([{"use": line(), "label": r"$\nonsense$"}], shrinking(*HOSTILE))
    with matplotlib.rc_context({"svg.fonttype": "none", "font.size": 30}):
        before = matplotlib.rcParams.copy()
        for figure in (figures.progress(results), figures.terminal(results)):
            figure.savefig(svg := io.BytesIO(), format="svg")
            for label in ("&lt;script&gt;", ">$x_1$<", "50% &amp; up", ">_a|b", r">$\nonsense$<"):
                assert label in svg.getvalue().decode()
        assert dict.__eq__(matplotlib.rcParams, before)
    assert figure._repr_png_()[0].startswith(b"\x89PNG")


def test_tracking_figures_follow_a_jump():
    def regime(best):
        return ro.Problem(noisy, ro.Finite([[0], [1], [2]]), exact=lambda x: abs(x[0] - best))

    results = study(
        [ro.Switching([regime(0), regime(2)], jumps=[2])], [Walk(routes=[[0, 0, 1, 2]])]
    )
    truth, estimate = figures.sample_paths(results).axes[0].lines
    assert list(truth.get_ydata()) == [0, 0, 2, 2, 2]
    assert list(estimate.get_ydata()[1:]) == [0, 0, 1, 2]
    [off] = figures.progress(results, "off_optimum", average=True).axes[0].lines
    assert off.get_ydata()[1:] == pytest.approx([0, 1 / 2, 2 / 3, 2 / 4])


def test_an_optimizations_figures_show_its_answer():
    best = ro.optimize(line(), Shrink(), budget=200, record="all", final_replications=20, **QUIET)
    figure = figures.search_progress(best.results)
    assert figure.axes[0].lines[-1].get_ydata() == [best.estimate]
    assert len(figure.legends[0].get_texts()) == 4
    assert_legible(figure)
    assert figures.variable_paths(best.results).axes[0].lines[0].get_ydata()[-1] == best.x[0]
    wide = ro.Problem(noisy, ro.Box([0] * 70, [1] * 70))
    assert_legible(figures.variable_paths(ro.optimize(wide, Shrink(), budget=9, **QUIET).results))


def test_points_are_ranked_and_their_differences_paired():
    results = ro.select_best(line(sense="max"), [[3], [1], [2]], delta=0.1, **QUIET).results
    ax = figures.differences(results).axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x0=1", "x0=2", "x0=3"]
    # The noise is common to the points, so the differences are exact.
    assert np.allclose(ax.lines[1].get_xdata(), [-1, -2])
    for draw in (figures.ranking, figures.differences, figures.response):
        assert_legible(draw(results))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda r: figures.progress(r, "objectve"), "Did you mean 'objective'"),
        (lambda r: figures.progress(r, "gap"), "no finished run has 'gap'"),
        (lambda r: figures.progress(r, quantile=50), "between 0 and 1"),
        (lambda r: figures.terminal(r, solvers="nobody"), "Unknown solver"),
        (lambda r: figures.solve_times(r, 10), "tolerance"),
        (lambda r: figures.against_setting(r, "rte"), "Did you mean 'rate'"),
        (lambda r: figures.sample_paths(r, 99), "the number 99"),
        (figures.ranking, "for a job of listed points"),
        (lambda r: figures.progress(r.runs), "needs results"),
    ],
)
def test_bad_requests_are_explained(crowded, draw, message):
    with pytest.raises(ro.RaysoptError, match=message):
        draw(crowded)
