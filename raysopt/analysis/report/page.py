"""Puts a report's sections into the page."""

import base64
import io
import warnings
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib
import yaml
from matplotlib.figure import Figure

from raysopt.analysis import tables
from raysopt.analysis.figures.canvas import NothingToDraw
from raysopt.analysis.figures.choosing import looks
from raysopt.analysis.report import single, study
from raysopt.analysis.report.parts import Facts, Plot, Section, Verbatim, counted
from raysopt.analysis.results import Results
from raysopt.errors import warn

_KINDS = {
    "study": "Study",
    "optimize": "Optimization",
    "evaluate": "Evaluation",
    "select": "Selection",
}
_STATES = {
    "running": "This job was still running when the page was made",
    "interrupted": "This job was interrupted",
    "stopped": "This job was stopped by max_time",
}
_MOST_ERRORS = 5
_LONGEST_TEXT = 100_000


class Picture(NamedTuple):
    title: str
    caption: str
    svg: bytes
    inches: float
    name: str


def render(results: Results, stamp: str, format: str | None) -> tuple[bytes, dict[str, bytes]]:
    """The page, and if a `format` is given each figure as a file."""
    description = results.study
    sections = (study if description["kind"] == "study" else single).sections(results)
    sections.insert(1, Section("Failures", list(_failures(results))))
    sections.append(Section("To repeat it", list(_provenance(results))))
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
        colours={tables.one_line(s): style["color"] for s, style in looks(results).items()},
        endings=tables.FORMATS,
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
        warn(
            message
            := f"The figure {plot.title!r} could not be drawn ({type(error).__name__}: {error})."
        )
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
    description, runs = results.study, results.runs
    words = [f"seed {description['job']['seed']}"]
    if description["kind"] == "study":
        words[:0] = [
            counted(len(description["problems"]), "problem"),
            counted(len(looks(results)), "solver"),
            counted(len(runs), "run"),
            counted(int(runs["observations"].sum()), "observation"),
        ]
    return " · ".join(words)


def _alerts(results: Results) -> Iterator[str]:
    progress, runs = results.study["progress"], results.runs
    study = results.study["kind"] == "study"
    if progress["state"] != "done":
        done = f", with {progress['done']:,} of {counted(progress['runs'], 'run')} done" * study
        yield f"{_STATES[progress['state']]}{done}. The results may change."
    failed = (runs["status"] == "failed").sum()
    if failed and failed == len(runs):
        yield f"{'Every run' if study else 'The job'} failed. The cause is under Failures."
    elif failed:
        yield (
            f"{failed:,} of {counted(len(runs), 'run')} failed. The means leave them out, which "
            "may flatter the solvers that failed."
        )
    if study and (lost := int(runs["scoring_failures"].sum())):
        yield f"{counted(lost, 'post-replication')} failed, so some scores are in doubt."


def _failures(results: Results) -> Iterator[Verbatim | str]:
    failed = results.runs[results.runs["status"] == "failed"]
    groups = failed.groupby(["problem", "solver"], sort=False)
    for i, ((problem, solver), runs) in enumerate(list(groups)[:_MOST_ERRORS]):
        title = f"{solver} on {problem}: {counted(len(runs), 'failed run')}"
        yield Verbatim(title, str(runs["error"].iloc[0])[:_LONGEST_TEXT], open=i == 0)
    if groups.ngroups > _MOST_ERRORS:
        yield f"And {groups.ngroups - _MOST_ERRORS:,} more: see the column error of results.runs."


def _provenance(results: Results) -> Iterator[Any]:
    description = results.study
    pairs, clock = description["pairs"], description["time"]
    busy = {k: max(sum(pair["time"][k] for pair in pairs), 0) for k in ("simulating", "solving")}
    busy["idle"] = max(clock["available"] - sum(busy.values()), 0)
    yield Facts({"seed": str(description["job"]["seed"])} | description["versions"])
    yield Facts(
        {"elapsed": f"{clock['elapsed']:,.1f} s"}
        | {name: f"{seconds:,.1f} core-s" for name, seconds in busy.items()}
    )
    yield Verbatim("The job, with its defaults", _as_yaml(description["job"]), open=len(pairs) > 1)
    settings: dict[str, dict[str, Any]] = {}
    for pair in pairs:  # a solver may have other settings on another problem
        if pair.get("settings") not in (None, *settings.setdefault(pair["solver"], {}).values()):
            settings[pair["solver"]][pair["problem"]] = pair["settings"]
    flat = {
        solver if len(own) == 1 else f"{solver}, as on {problem}": values
        for solver, own in settings.items()
        for problem, values in own.items()
    }
    if flat:
        yield Verbatim("Every setting of the solvers", _as_yaml(flat))
    if platforms := list(results.runs["platform"].dropna().unique()):
        yield Verbatim("Platforms", "\n".join(platforms))


def _as_yaml(value: Mapping[str, Any]) -> str:
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    text = yaml.dump(
        value,
        Dumper=dumper,
        sort_keys=False,
        default_flow_style=None,
        allow_unicode=True,
        width=100,
    )
    return (
        text
        if len(text) <= _LONGEST_TEXT
        else f"{text[:_LONGEST_TEXT]}\n# The rest is in study.json."
    )
