"""What a job with `redo` says at its end."""

from collections.abc import Sequence

from raysopt.analysis.diff import changes_of_pair, summary_of
from raysopt.analysis.results import Results
from raysopt.analysis.views import View
from raysopt.errors import RaysoptError
from raysopt.store.aside import pairs_labelled
from raysopt.store.folder import InnerFolder


def what_redo_changed(labels: Sequence[str], results: Results) -> str:
    """The new runs against those that were set aside. Empty if they cannot be compared."""
    places = [e["folder"] for e in results.study.get("set_aside", ()) if "-redone-" in e["folder"]]
    if not (labels and places) or isinstance(results._reader, View):
        return ""
    try:
        old = Results(InnerFolder(results._reader.folder, places[-1]))
        now, before = (
            {pair for label in labels for pair in pairs_labelled(own._reader.description, label)}  # type: ignore[arg-type]
            for own in (results, old)
        )
        found = [
            c for pair in sorted(now & before) for c in changes_of_pair(old, results, pair, pair)
        ]
    except RaysoptError:  # the user may have removed what was set aside
        return ""
    return f"Against the runs that were set aside:\n{summary_of(found)}\n" if found else ""
