"""report.html: one page that needs no network, no server and no script."""

import hashlib
import json
import os
from pathlib import Path

from raysopt.analysis.kind_tables import tables_of
from raysopt.analysis.results import Results
from raysopt.analysis.views import View
from raysopt.errors import RaysoptError, unknown, warn
from raysopt.store.folder import Folder, MemoryFolder, explained
from raysopt.store.layout import REPORT
from raysopt.version import __version__

FIGURE_FORMATS = ("pdf", "svg", "png")
#: Past this, a report takes more time and memory than a job's driver should.
_MOST_RUNS = 50_000


def write_report(
    results: Results,
    path: str | os.PathLike[str] | None = None,
    *,
    figures: str | None = None,
    reference: str | None = None,
) -> str:
    """Write the report, and return where it is.

    Args:
        results: What `ro.run` or `ro.load` returns, a `subset` of it, or an answer's `.results`.
        path: The page's file. By default it is report.html in the results' folder.
        figures: "pdf", "svg" or "png", to save each figure too, in figures/ beside the page.
        reference: A solver of a study, from which the tables give the others' differences.

    Example::

        ro.write_report(results.subset(["mine", "spsa"]), "two.html", reference="mine")
    """
    from raysopt.analysis.report.page import render  # which imports matplotlib

    if not isinstance(results, Results):
        raise RaysoptError(
            "A report needs results: what ro.run or ro.load returns, or an answer's `.results`."
        )
    figures = figures and str(figures).lower()
    if figures and figures not in FIGURE_FORMATS:
        raise unknown("figure format", figures, FIGURE_FORMATS)
    tables_of(results, reference)  # which refuses one that the kind has no use for
    folder = _own_folder(results) if path is None else None
    if isinstance(folder, MemoryFolder):
        raise RaysoptError(
            "These results have no folder. Give the report a path, such as 'report.html'."
        )
    page, files = render(results, _stamp(results, reference), figures, reference)
    files = {f"figures/{name}": data for name, data in files.items()}
    if folder is not None:
        for name, data in (files | {REPORT: page}).items():
            folder.write(name, data)
        return f"{folder.location.rstrip('/')}/{REPORT}"
    target = Path(str(path)).expanduser()
    for name, data in (files | {target.name: page}).items():
        with explained(str(target.parent / name), "write"):
            (target.parent / name).parent.mkdir(parents=True, exist_ok=True)
            (target.parent / name).write_bytes(data)
    return str(path)


def refresh_report(results: Results) -> None:
    """After a job. Its results are safe by now, so no fault here may fail it."""
    folder = _own_folder(results)
    try:
        if _stamp(results).encode() in (folder.read(REPORT) or b"")[:1000]:
            return
        parts = results.study["manifest"].get("runs", {}).values()
        if sum(part["rows"] for part in parts) <= _MOST_RUNS:
            write_report(results)
            return
        folder.delete(REPORT)  # which is out of date
        warn(
            f"A job of over {_MOST_RUNS:,} runs does not write {REPORT} by itself. To write it: "
            f"raysopt report {folder.location}"
        )
    except Exception as error:
        warn(
            f"The results are saved, but {REPORT} could not be written ({type(error).__name__}: "
            f"{error}). To try again: raysopt report {folder.location}"
        )


def _own_folder(results: Results) -> Folder:
    if isinstance(results._reader, View):
        raise RaysoptError(
            "A report of a subset, or of several folders, has no folder of its own. Give it a "
            "path, such as 'report.html' (on the command line, --out report.html)."
        )
    return results._reader.folder


def _stamp(results: Results, reference: str | None = None) -> str:
    """Names what a report shows, less the clock, which moves even when a job has nothing to do."""
    shown = {k: v for k, v in results.study.items() if k not in ("time", "progress")}
    state = results.study["progress"]["state"]
    text = json.dumps([shown, state, reference, __version__], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()
