"""One of Mesa's own examples, swept. It skips without Mesa; .ci/installs has it."""

import numpy as np
import pytest
from report_jobs import QUIET, Page

import raysopt as ro

examples = pytest.importorskip("mesa.examples")


def schelling(x, seed):
    model = examples.Schelling(**x, seed=seed)
    while model.running and model.steps < 15:
        model.step()
    return model.datacollector.get_model_vars_dataframe()


def test_a_mesa_model_needs_a_wrapper_of_five_lines(tmp_path):
    levels = {"homophily": [0.2, 0.4], "width": 8, "height": 8}
    outputs = {"pct_happy": ro.Output(after_end="last")}
    results = ro.sweep(schelling, levels, 6, outputs=outputs, out=tmp_path, **QUIET)

    x = {"homophily": 0.4, "width": 8, "height": 8}
    paths = [schelling(x, seed).pct_happy for seed in results.observations.query("point == 1").seed]
    longest = max(map(len, paths))
    assert min(map(len, paths)) < longest
    padded = [np.pad(path, (0, longest - len(path)), "edge") for path in paths]
    curve = results.curves("pct_happy").query("point == 1")
    np.testing.assert_allclose(curve["mean"], np.mean(padded, axis=0))
    assert results.effects("pct_happy[0]").ci_high[1] < 0
    assert {"curves-1", "effects"} <= Page(tmp_path).figures.keys()
