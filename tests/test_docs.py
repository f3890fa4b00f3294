"""Runs the examples of the README and the docs: each page in order, in an empty folder."""

import doctest
import re
import shlex
import sys
from pathlib import Path
from types import ModuleType

import pytest
import yaml
from support import cli

import raysopt as ro
from raysopt.runner.plan import make_plan
from raysopt.spec.jobfile import read_job

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|yaml|console|text)\n(.*?)^```", re.MULTILINE | re.DOTALL)

#: The examples give no warning, but for those that they show and one that a busy machine causes.
EXPECTED = "observations failed|without out=|are set aside in|workers waited"


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.filterwarnings("error::raysopt.RaysoptWarning", f"ignore:.*({EXPECTED})")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=name_of
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    module = ModuleType(f"page_{page.stem}")
    module.__file__ = str(tmp_path / "page.py")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for language, code in BLOCK.findall(page.read_text()):
        named = re.match(r"# file: (\S+)", code)
        file = tmp_path / (named[1] if named else "example.yaml")
        if named or language == "yaml":
            file.parent.mkdir(exist_ok=True)
            file.write_text(code.partition("\n")[2] if language == "text" else code)
        if language == "python" and not named:
            exec(compile(code, page.name, "exec"), vars(module))
        elif language == "yaml" and {"problems", "problem"} & set(yaml.safe_load(code)):
            assert make_plan(read_job(file)).pairs
        elif language == "console":
            for command in re.findall(r"^\$ raysopt (.*)", code, re.MULTILINE):
                done = cli(*shlex.split(command, comments=True))
                assert done.returncode == 0, done.stderr
                warnings = re.findall("^Warning: .*", done.stderr, re.MULTILINE)
                assert [text for text in warnings if not re.search(EXPECTED, text)] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.filterwarnings("error::raysopt.RaysoptWarning")
@pytest.mark.parametrize("name", ro.__all__)
def test_the_docstrings_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {public: getattr(ro, public) for public in ro.__all__} | {"ro": ro}
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(getattr(ro, name), name, globs=names):
        assert not runner.run(example).failed
