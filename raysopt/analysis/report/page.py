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
from raysopt.analysis.report import single
from raysopt.analysis.report.failures import failures
from raysopt.analysis.report.parts import Plot, Section, counted, listed
from raysopt.analysis.report.provenance import jobs_of, provenance
from raysopt.analysis.results import Results
from raysopt.analysis.tables import one_line
from raysopt.errors import warn
from raysopt.kinds.study import page as study
from raysopt.kinds.study.figures.choosing import looks

_KINDS = {
    "study": "Study",
    "optimize": "Optimization",
    "evaluate": "Evaluation",
    "select": "Selection",
    "sensitivity": "Sensitivity",
    "tradeoff": "Trade-off",
}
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
    if description["kind"] == "study":
        sections = study.sections(results, reference)
    else:
        sections = single.sections(results)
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
        kind=_KINDS[description["kind"]],
        description=description["job"].get("description", ""),
        size=_size(results),
        alerts=list(_alerts(results)),
        sections=[(title, list(filter(None, parts))) for title, parts in drawn if any(parts)],
        colours={one_line(s): style["color"] for s, style in looks(results).items()},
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


def _size(results: Results) -> str:
    description, runs = results.study, results._outcomes
    seeds = dict.fromkeys(str(job["seed"]) for job in jobs_of(description).values())
    words = [f"{'seeds' if len(seeds) > 1 else 'seed'} {listed(seeds)}"]
    if description["kind"] == "study":
        words[:0] = [
            counted(len(description["problems"]), "problem"),
            counted(len(looks(results)), "solver"),
            counted(len(runs), "run"),
            counted(int(runs["observations"].sum()), "observation"),
        ]
    return " · ".join(words)


def _alerts(results: Results) -> Iterator[str]:
    progress, runs = results.study["progress"], results._outcomes
    is_study = results.study["kind"] == "study"
    if progress["state"] != "done":
        so_far = f", with {progress['done']:,} of {counted(progress['runs'], 'run')} done"
        yield f"{_STATES[progress['state']]}{so_far if is_study else ''}. The results may change."
    unscored = ((runs["status"] == "failed") & ~runs["scored"]).sum()
    if unscored and unscored == len(runs):
        yield f"{'Every run' if is_study else 'The job'} failed. The cause is under Failures."
    elif unscored:
        yield (
            f"{unscored:,} of {counted(len(runs), 'run')} failed. The means leave them out, which "
            "may flatter the solvers that failed."
        )
    if crashed := (runs["crashed"] & runs["scored"]).sum():
        yield (
            f"The solver crashed in {crashed:,} of {counted(len(runs), 'run')}. Such a run is "
            "scored at its last recommendation. The cause is under Failures."
        )
    if is_study and (lost := int(runs["scoring_failures"].sum())):
        yield f"{counted(lost, 'post-replication')} failed, so some scores are in doubt."
