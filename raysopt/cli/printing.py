"""Results as text."""

import sys
import textwrap
from typing import TYPE_CHECKING, Any

from raysopt.errors import RaysoptError
from raysopt.text import terminal_width

if TYPE_CHECKING:
    from raysopt.analysis.results import Results


def print_results(results: "Results", csv: bool, json: bool, summary: Any = None) -> None:
    from raysopt.analysis.exports import to_csv, to_json
    from raysopt.analysis.kind_tables import tables_of
    from raysopt.store.standing import describe_so_far

    if csv and json:
        raise RaysoptError("Choose one of --csv and --json.")
    summary = results.summary() if summary is None else summary
    _say_if_unfinished(results.study["progress"])
    for line in describe_so_far(results.study):
        print(line, file=sys.stderr if csv or json else sys.stdout)
    if csv:
        sys.stdout.write(to_csv(summary))
    elif json:
        print(to_json(summary))
    elif len(summary):
        print(*tables_of(results).text(summary, terminal_width()), sep="\n")


def _say_if_unfinished(progress: dict[str, Any]) -> None:
    from raysopt.runner.progress import describe

    if progress["state"] == "running":
        print(f"This job is not finished: {describe(progress)}.", file=sys.stderr)
    elif progress["state"] == "stopped":  # its share done counts the runs that were cut short
        print("This job was stopped before its end. Running it again carries on.", file=sys.stderr)
    elif progress["state"] != "done":
        so_far = describe(progress | {"seconds_remaining": None})
        print(f"This job is not finished: {so_far}. Running it again carries on.", file=sys.stderr)


def print_listing(listing: dict[str, dict[str, Any]]) -> None:
    width = min(terminal_width(), 110)

    def line(head: str, text: str) -> None:
        print(
            textwrap.fill(
                f"{head:<37} {' '.join(text.split())}", width, subsequent_indent=" " * 38
            ).rstrip()
        )

    for kind, things in listing.items():
        if things:
            print(kind.capitalize())
        for name, (meaning, settings) in things.items():
            line(f"  {name}", meaning)
            for setting, (default, description) in settings.items():
                line(f"      {setting} = {default}", description)
        if things:
            print()
