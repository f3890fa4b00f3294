"""Puts a report's sections into the page."""

import base64
import io
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jinja2
import matplotlib
from matplotlib.figure import Figure

from raysopt.analysis.exports import FORMATS
from raysopt.analysis.figures.canvas import NothingToDraw
from raysopt.analysis.report.failures import failures
from raysopt.analysis.report.kind_page import Page, page_of
from raysopt.analysis.report.parts import Plot, Section, listed
from raysopt.analysis.report.provenance import jobs_of, provenance
from raysopt.analysis.results import Results
from raysopt.errors import warn

_STATES = {
    "running": "This job was still running when the page was made",
    "interrupted": "This job was interrupted",
    "stopped": "This job was stopped before its end",
}


class Picture(NamedTuple):
    title: str
    caption: str
    svg: bytes
    inches: float
    name: str


def render(
    results: Results, stamp: str, format: str | None, reference: str | None
) -> tuple[bytes, dict[str, bytes]]:
    """The page, and if a `format` is given each figure as a file."""
    description = results.study
    own = page_of(results, reference=reference)
    sections = own.sections()
    sections.insert(1, Section("Failures", list(failures(results))))
    sections.append(Section("To repeat it", list(provenance(results.study, results._outcomes))))
    files: dict[str, bytes] = {}
    drawn = [
        (
            section.title,
            [_drawn(p, format, files) if isinstance(p, Plot) else p for p in section.parts],
        )
        for section in sections
    ]
    page = _template().render(
        name=description["name"],
        kind=own.title,
        description=description["job"].get("description", ""),
        size=" · ".join([*own.size(), _seeds(results)]),
        alerts=[*_unfinished(results, own), *own.alerts()],
        sections=[(title, list(filter(None, parts))) for title, parts in drawn if any(parts)],
        colours=own.colours(),
        endings=FORMATS,
        stamp=stamp,
    )
    return page.encode(errors="replace"), files


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["kind"] = lambda part: type(part).__name__
    environment.filters["base64"] = lambda data: base64.b64encode(
        data if isinstance(data, bytes) else data.encode(errors="replace")
    ).decode()
    return environment.get_template("page.html")


def _drawn(plot: Plot, format: str | None, files: dict[str, bytes]) -> Picture | str | None:
    """A report looks the same whatever the user's own matplotlib settings are."""
    defaults = {
        k: v
        for k, v in matplotlib.rcParamsDefault.items()
        if not k.startswith(("backend", "interactive"))
    }
    ours = {
        "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
        "svg.fonttype": "none",
        "svg.hashsalt": "raysopt",
        "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    }
    try:
        with matplotlib.rc_context(defaults | ours), warnings.catch_warnings():  # type: ignore[arg-type]
            if format in (None, "svg"):  # the browser finds the glyph in another font
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            figure = plot.draw()
            svg = _saved(figure, "svg")
            if format:
                files[f"{plot.name}.{format}"] = svg if format == "svg" else _saved(figure, format)
    except NothingToDraw:
        return None
    except Exception as error:  # the tables and the other figures are still worth having
        message = f"The figure {plot.title!r} could not be drawn ({type(error).__name__}: {error})."
        warn(message)
        return message
    return Picture(plot.title, plot.caption, svg, figure.get_figwidth(), plot.name)


def _saved(figure: Figure, format: str) -> bytes:
    timeless = {
        "svg": dict.fromkeys(["Date", "Creator", "Format", "Type"]),
        "pdf": {"CreationDate": None},
    }
    figure.savefig(file := io.BytesIO(), format=format, dpi=200, metadata=timeless.get(format))
    return file.getvalue()


def _seeds(results: Results) -> str:
    seeds = dict.fromkeys(str(job["seed"]) for job in jobs_of(results.study).values())
    return f"{'seeds' if len(seeds) > 1 else 'seed'} {listed(seeds)}"


def _unfinished(results: Results, page: Page) -> Iterator[str]:
    if (state := results.study["progress"]["state"]) != "done":
        yield f"{_STATES[state]}{page.so_far()}. The results may change."
