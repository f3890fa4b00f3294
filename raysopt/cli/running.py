"""The commands that run a job: run, optimize, evaluate and select."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from inspect import Signature, signature
from typing import Annotated, Any

import typer
from typer import Argument, Option

from raysopt.errors import RaysoptError

commands = typer.Typer()

JobName = Annotated[str, Argument(metavar="JOB", help="A job file, or a bundled job's name.")]
ProblemName = Annotated[
    str, Argument(metavar="PROBLEM", help="A name, file.py:name, simopt:NAME or job.yaml:label.")
]
Points = Annotated[
    str,
    Argument(metavar="POINTS", help="A CSV or Parquet file, grid:LEVELS or latin-hypercube:COUNT."),
]
Out = Annotated[
    str | None, Option(metavar="DIR", help="The results folder. It makes the job resumable.")
]
Workers = Annotated[
    int | None,
    Option(min=0, metavar="N", help="CPUs to use here; 0 runs in this process. Default: all."),
]
Address = Annotated[
    str | None,
    Option(metavar="HOST:PORT", help="A Ray cluster's head, or auto. Default: RAY_ADDRESS."),
]
With = Annotated[
    list[str] | None,
    Option("--with", metavar="KEY=VALUE", help="A setting of the problem. Repeatable."),
]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="A key of the job, such as max_time=8h. Repeatable."),
]
Redo = Annotated[
    list[str] | None,
    Option(metavar="LABEL", help="Set this solver's or problem's runs aside, and make them again."),
]
Seed = Annotated[str | None, Option(metavar="N", help="Decides every random number.")]
Timeout = Annotated[
    str | None, Option(metavar="SECONDS", help="The longest that one observation may take.")
]
OnError = Annotated[
    str | None, Option(metavar="raise|skip", help="What a failed observation does.")
]
AsCsv = Annotated[bool, Option("--csv", help="Print the result as CSV.")]
AsJson = Annotated[bool, Option("--json", help="Print the result as JSON.")]


@commands.command()
def run(
    job: JobName,
    out: Annotated[
        str | None, Option(metavar="DIR", help="The results folder. Default: results/NAME.")
    ] = None,
    workers: Workers = None,
    address: Address = None,
    timeout: Timeout = None,
    on_error: OnError = None,
    keys: Set = None,
    redo: Redo = None,
    csv: AsCsv = False,
    json: AsJson = False,
) -> None:
    """Run a job. Running it again does only what is missing."""
    from raysopt.spec.jobfile import read_job
    from raysopt.store.layout import safe_name

    changed = read_job(job).changed(
        **assignments(keys) | _given(timeout=timeout, on_error=on_error, redo=redo or None)
    )
    _run(changed, out or f"results/{safe_name(changed.study.name)}", workers, address, csv, json)


def _run_on_problem(
    kind: str,
    given: dict[str, Any],
    problem: ProblemName,
    *,
    settings: With = None,
    seed: Seed = None,
    out: Out = None,
    workers: Workers = None,
    address: Address = None,
    timeout: Timeout = None,
    on_error: OnError = None,
    keys: Set = None,
    redo: Redo = None,
    csv: AsCsv = False,
    json: AsJson = False,
) -> None:
    from raysopt.runner.jobs import single_job

    given = assignments(keys) | given | _given(seed=seed, timeout=timeout, on_error=on_error)
    job = single_job(kind, problem, assignments(settings), out, given)
    _run(job.changed(redo=redo or None), out, workers, address, csv, json)


def _kind_command(keys_of: Callable[..., dict[str, Any]]) -> None:
    """Add the command of a kind of job, from a function that turns its own options into keys.

    The command also takes the problem and the options of `_run_on_problem`.
    """
    own = signature(keys_of).parameters
    _, _, problem, *shared = signature(_run_on_problem).parameters.values()

    def command(**options: Any) -> None:
        given = keys_of(**{name: options.pop(name) for name in own})
        _run_on_problem(keys_of.__name__, given, **options)

    command.__signature__ = Signature([problem, *own.values(), *shared])  # type: ignore[attr-defined]
    commands.command(keys_of.__name__, help=keys_of.__doc__)(command)


@_kind_command
def optimize(
    budget: Annotated[
        str | None, Option(metavar="N", help="Calls of the simulator, in all.")
    ] = None,
    solver: Annotated[
        str, Option(metavar="NAME", help="A solver's name, or file.py:name.")
    ] = "auto",
    solver_with: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="A setting of the solver. Repeatable.")
    ] = None,
    warm_start: Annotated[
        str | None, Option(metavar="DIR", help="Start from this folder's result.")
    ] = None,
    history: Annotated[
        str | None, Option(metavar="FILE|DIR", help="Earlier evaluations, which cost no budget.")
    ] = None,
) -> dict[str, Any]:
    """Search for a problem's best point, and estimate its value."""
    solvers = [{"use": solver, "with": assignments(solver_with)}]
    return _given(solvers=solvers, budget=budget, warm_start=warm_start, history=history)


@_kind_command
def evaluate(
    points: Points,
    replications: Annotated[
        str | None, Option(metavar="N", help="Observations of each point.")
    ] = None,
    half_width: Annotated[
        str | None, Option(metavar="H", help="Go on until each 95% interval is the mean +- H.")
    ] = None,
    crn: Annotated[bool, Option(help="Whether the points share random numbers.")] = True,
) -> dict[str, Any]:
    """Observe given points in parallel."""
    return _given(points=_points(points), replications=replications, half_width=half_width, crn=crn)


@_kind_command
def select(
    delta: Annotated[str, Option(metavar="D", help="The smallest difference that matters.")],
    points: Annotated[
        str, Argument(metavar="[POINTS]", help="As for evaluate. Default: all of a finite space.")
    ] = "",
    alpha: Annotated[
        str | None, Option(metavar="A", help="The acceptable chance of error. Default: 0.05.")
    ] = None,
    budget: Annotated[
        str | None, Option(metavar="N", help="The most observations to make.")
    ] = None,
    replications: Annotated[
        str | None, Option(metavar="N", help="First observations of each point. Default: 20.")
    ] = None,
    crn: Annotated[bool, Option(help="Whether the points share random numbers.")] = True,
) -> dict[str, Any]:
    """Select the best of given points, with a guarantee."""
    keys = _given(points=_points(points) or None, delta=delta, alpha=alpha, budget=budget)
    return keys | _given(replications=replications, crn=crn)


def assignments(texts: list[str] | None) -> dict[str, Any]:
    """KEY=VALUE options, whose values are read as in a job file."""
    from raysopt.spec.jobfile import read_value

    values = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not equals or key in values:
            raise RaysoptError(f"Write each setting once, as KEY=VALUE: not {text!r}.")
        values[key] = read_value(value, text)
    return values


def _given(**options: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def _points(text: str) -> Any:
    kind, colon, size = text.partition(":")
    return (
        {kind: size}
        if colon and kind in ("grid", "latin-hypercube", "latin_hypercube", "sobol")
        else text
    )


def _run(
    job: Any, out: str | None, workers: int | None, address: str | None, csv: bool, json: bool
) -> None:
    from raysopt.cli.printing import print_results
    from raysopt.runner.jobs import run_job
    from raysopt.runner.redone import say_what_redo_changed
    from raysopt.runner.remarks import is_broken

    try:
        with redirect_stdout(sys.stderr):  # what a simulator prints is not a result
            plan, results = run_job(job, out, workers, address, progress=True, diff=False)
    except KeyboardInterrupt as interrupt:
        for line in getattr(interrupt, "__notes__", ()):  # the answer so far
            print(line, file=sys.stderr)
        resume = (
            "The same command carries on from here." if out else "Give --out to be able to resume."
        )
        print(f"Interrupted. {resume}", file=sys.stderr)
        raise typer.Exit(130) from None
    print_results(results, csv, json, plan.kind.own_summary(plan, results))
    sys.stdout.flush()
    say_what_redo_changed(plan.redo, results)
    if out:
        print(f"Results are in {out}", file=sys.stderr)
    if results.study["progress"]["failed"]:
        raise typer.Exit(1)
    if is_broken(plan, results):
        raise typer.Exit(3)
