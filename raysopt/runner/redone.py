"""What a job with `redo` says at its end."""

import sys
from collections.abc import Sequence
from contextlib import suppress

from raysopt.analysis.diff import changes_of_pair, summary_of
from raysopt.analysis.results import Results
from raysopt.analysis.views import View
from raysopt.errors import RaysoptError
from raysopt.store.aside import pairs_labelled
from raysopt.store.description import Labels
from raysopt.store.folder import InnerFolder


def say_what_redo_changed(labels: Sequence[str], results: Results) -> None:
    """Print the new runs against those that were set aside, if they can be compared."""
    places = [e["folder"] for e in results.study.get("set_aside", ()) if "-redone-" in e["folder"]]
    if not (labels and places) or isinstance(results._reader, View):
        return
    with suppress(RaysoptError):  # the user may have removed what was set aside
        old = Results(InnerFolder(results._reader.folder, places[-1]))
        pairs = sorted(_pairs(old, labels) & _pairs(results, labels))
        if found := [one for pair in pairs for one in changes_of_pair(old, results, pair, pair)]:
            print(f"\nAgainst the runs that were set aside:\n{summary_of(found)}", file=sys.stderr)


def _pairs(results: Results, labels: Sequence[str]) -> set[Labels]:
    description = results._reader.description
    return {pair for label in labels for pair in pairs_labelled(description, label)}  # type: ignore[arg-type]
