import re
from pathlib import Path

import pytest

from raysopt.registry import known, settings_of

PAGE = (Path(__file__).parents[2] / "docs" / "solvers.md").read_text("utf-8")


@pytest.mark.parametrize("solver", known("solvers"))
def test_a_solver_has_a_row_and_explains_every_setting(solver):
    assert re.search(rf"^\| \[?`{solver}`", PAGE, re.MULTILINE)
    settings = settings_of(known("solvers")[solver].load())
    assert settings and all(meaning for _, meaning in settings.values())


def test_a_setting_names_its_options():
    _, meaning = settings_of(known("solvers")["ucb"].load())["recommend"]
    assert meaning.endswith(" Options: `best`, `most-sampled`.")
