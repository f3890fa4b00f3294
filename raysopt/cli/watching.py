"""Watches and stops a job through its results folder."""

import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from raysopt.errors import RaysoptError
from raysopt.text import cell

_PAUSE_SECONDS = 1.0
_ENDINGS = {
    "done": "The job is done.",
    "stopped": "The job has stopped. Running it again carries on.",
    "interrupted": "The job was interrupted. Running it again carries on.",
    "running": "The job's driver is gone. Running it again carries on.",
}

#: study.json, and whether the job is still at work.
Glimpse = tuple[Mapping[str, Any], bool]


def is_folder(name: str) -> bool:
    """As opposed to the id of a cluster's job."""
    return "://" in name or os.path.isdir(os.path.expanduser(name)) or os.path.dirname(name) != ""


def watch_folder(location: str) -> None:
    from raysopt.store.folder import open_folder
    from raysopt.store.lease import is_held
    from raysopt.store.reader import read_description, reader_of_results

    folder = open_folder(location)

    def look() -> Glimpse:
        if is_held(folder):
            return read_description(folder), True
        return reader_of_results(folder).description, False

    follow(look)
    _print_answer(location)


def stop_folder(location: str, finish: bool) -> None:
    """Ask the driver to stop, and wait until it has."""
    from raysopt.store.folder import open_folder
    from raysopt.store.lease import is_held, request_stop

    folder = open_folder(location, writing=True)
    if not is_held(folder):
        raise RaysoptError(f"No job is running in {folder.location}, so there is nothing to stop.")
    request_stop(folder, finish)
    awaited = "the calls under way and a final estimate" if finish else "it to save its work"
    print(f"The job is asked to stop. Waiting for {awaited}.", file=sys.stderr)
    while is_held(folder):
        time.sleep(_PAUSE_SECONDS / 4)
    _print_answer(location)


def _print_answer(location: str) -> None:
    from raysopt.analysis.results import load
    from raysopt.cli.printing import print_results

    print_results(load(location), csv=False, json=False)


def follow(look: Callable[[], Glimpse]) -> None:
    """Show a job until it ends: in place on a terminal, and otherwise whenever there is news."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    if not sys.stderr.isatty():
        for text in _views(look):
            print(text, end="\n\n", file=sys.stderr, flush=True)
        return
    with Live(console=Console(stderr=True), auto_refresh=False) as live:
        for text in _views(look):
            live.update(Text(text), refresh=True)


def _views(look: Callable[[], Glimpse]) -> Iterator[str]:
    shown, is_alive = "", True
    while is_alive:
        description, is_alive = look()
        if (text := view(description, is_alive)) != shown:
            yield (shown := text)
        if is_alive:
            time.sleep(_PAUSE_SECONDS)


def view(description: Mapping[str, Any], is_alive: bool = True) -> str:
    """It needs only the name, the problems and the progress from study.json."""
    from raysopt.runner.progress import describe
    from raysopt.store.standing import describe_so_far

    if not description:
        return "The job is starting." if is_alive else "The job ended before it stored anything."
    progress = description["progress"]
    numbers = progress if is_alive else {**progress, "seconds_remaining": None}
    lines = [f"{cell(description['name'])}: {describe(numbers)}"]
    if is_alive and progress["state"] == "running" and "workers" in progress:
        lines.append(f"Busy workers: {progress['busy']:,} of {progress['workers']:,}")
    if failures := progress.get("failures"):
        causes = (f"{count:,} {cause}" for cause, count in failures.items())
        lines.append(f"Failed observations: {', '.join(causes)}")
    lines += describe_so_far(description) if is_alive else [_ENDINGS[progress["state"]]]
    return "\n".join(lines)
