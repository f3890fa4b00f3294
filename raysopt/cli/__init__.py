"""The command line: parse, call the library, print.

Commands import the library inside their bodies, so that `--help` answers at once.
"""

import os
import sys
import warnings
from typing import Annotated, Any

import typer

from raysopt.cli import cluster, folders, inspecting, reporting, running
from raysopt.errors import RaysoptError, RaysoptWarning, SimulatorError
from raysopt.system import interrupt_on_termination
from raysopt.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _group in (
    running.commands,
    inspecting.commands,
    reporting.commands,
    folders.commands,
    cluster.commands,
):
    app.add_typer(_group)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"raysopt {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Sweep, calibrate and optimize noisy simulators, and compare solvers.

    Results go to stdout and progress to stderr. The exit code is 0 when done, 1 if a run failed,
    2 for bad input, 3 if the answer breaks a constraint, and 130 when interrupted.
    """


def main() -> None:
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *where: Any) -> None:
        if issubclass(category, RaysoptWarning):
            print(f"Warning: {message}", file=sys.stderr)
        else:
            usual(message, category, *where)

    warnings.showwarning = show  # type: ignore[assignment]
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    interrupt_on_termination()
    try:
        app(prog_name="raysopt")
    except RaysoptError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, SimulatorError) else 2)
    except BrokenPipeError:  # as in `raysopt show DIR | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
