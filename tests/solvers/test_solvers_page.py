import re
from pathlib import Path

import pytest

import raysopt as ro
from raysopt.registry import known

PAGE = (Path(__file__).parents[2] / "docs" / "solvers.md").read_text("utf-8")


@pytest.mark.parametrize("solver", known("solvers"))
def test_the_page_lists_every_setting(solver):
    section = PAGE.split(f"\n### {solver}\n")[1].split("<!-- end -->")[0].split("<!-- table")[1]
    fields = type(ro.get_solver(solver)).model_fields
    assert re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE) == [
        field.alias or name for name, field in fields.items()
    ], "run python docs/solver_settings.py"
