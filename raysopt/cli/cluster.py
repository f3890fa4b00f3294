"""The commands for a cluster elsewhere: submit, status, logs, watch, stop and fetch."""

import sys
from contextlib import redirect_stdout
from typing import Annotated

import typer
from typer import Argument, Option

import raysopt as ro
from raysopt.cli.running import AsCsv, AsJson, JobName, Redo, Set, assignments
from raysopt.cli.watching import follow as follow_live
from raysopt.cli.watching import is_folder, stop_folder, watch_folder
from raysopt.errors import RaysoptError
from raysopt.text import duration, table

commands = typer.Typer()

Id = Annotated[str, Argument(metavar="ID", help="What `submit` printed, or the job's name.")]
Target = Annotated[
    str, Argument(metavar="DIR|ID", help="A job's results folder, or a submitted job's id or name.")
]
Url = Annotated[
    str | None,
    Option(
        metavar="URL",
        help="A Ray dashboard, http://HOST:8265, or slurm://USER@HOST. Default: RAY_ADDRESS.",
    ),
]


@commands.command()
def submit(
    job: JobName,
    address: Url = None,
    wait: Annotated[bool, Option("--wait", help="Show progress, and fetch the results.")] = False,
    out: Annotated[
        str | None,
        Option(
            metavar="DIR",
            help="Where --wait puts the results (default: results/NAME), or a URL such as "
            "s3://BUCKET/FOLDER for the cluster to write them to.",
        ),
    ] = None,
    install: Annotated[
        bool, Option(help="Whether to install the packages that the cluster lacks.")
    ] = True,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Print the script for Slurm, and submit nothing.")
    ] = False,
    redo: Redo = None,
    keys: Set = None,
    csv: AsCsv = False,
    json: AsJson = False,
) -> None:
    """Send a job to a cluster, and print its id. Submitting it again resumes it."""
    from raysopt.cli.printing import print_results
    from raysopt.cluster.submit import slurm_script
    from raysopt.spec.jobfile import read_job
    from raysopt.system import join_command

    if (csv and json) or ((csv or json) and not wait):
        raise RaysoptError("Choose one of --csv and --json, and only with --wait.")
    with redirect_stdout(sys.stderr):
        changed = read_job(job).changed(**{"redo": redo or None} | assignments(keys))
        script = slurm_script(changed, address) if dry_run else None
    if script:
        print(script, end="")
        return
    with redirect_stdout(sys.stderr):
        submission = ro.submit(changed, address=address, out=out, install=install)  # type: ignore[arg-type]
    which = [submission.id, *(["--address", submission._scheduler.shown] if address else [])]
    into = ["--out", out] if out and "://" not in out else []
    later = f"  raysopt status {join_command(which)}\n  raysopt fetch {join_command(which + into)}"
    if not wait:
        print(submission.id, flush=True)
        print(f"Submitted. It runs without this machine. Next:\n{later}", file=sys.stderr)
        return
    print(f"Submitted {submission.id}", file=sys.stderr)
    try:
        results = submission.wait()
    except KeyboardInterrupt:
        print(
            f"\nThe job carries on.\n{later}\n  raysopt stop {join_command(which)}", file=sys.stderr
        )
        raise typer.Exit(130) from None
    print_results(results, csv, json)
    progress = results.study["progress"]
    if progress["failed"]:
        raise typer.Exit(1)
    if progress["state"] not in ("done", "stopped"):
        raise typer.Exit(130)
    if submission._driver_status().broken:
        raise typer.Exit(3)


@commands.command()
def status(
    id: Annotated[str | None, Argument(metavar="[ID]", help="One job. Default: all.")] = None,
    address: Url = None,
    json: AsJson = False,
) -> None:
    """Show the progress and the time remaining of a cluster's jobs."""
    from dataclasses import asdict
    from json import dumps

    jobs = [ro.Submission(id, address)] if id else ro.submissions(address)
    statuses = [job.status() for job in jobs]
    if json:
        records = [asdict(s) | {"submitted": s.submitted.isoformat()} for s in statuses]
        print(dumps(records[0] if id else records, indent=1))
        return
    if not statuses:
        print("No job has been submitted to this cluster.", file=sys.stderr)
        return
    rows = [
        [
            s.id,
            f"{s.submitted:%Y-%m-%d %H:%M}",
            s.state,
            "" if s.runs is None else f"{s.fraction:.0%}",
            "" if s.runs is None else f"{s.runs_done:,} of {s.runs:,}",
            s.runs_failed,
            duration(s.seconds_remaining) if s.seconds_remaining else "",
        ]
        for s in statuses
    ]
    print(table(["id", "submitted", "state", "progress", "runs", "failed", "remaining"], rows))
    for s in statuses:
        if s.message and (id or s.active):
            print(f"\n{s.id}: {s.message}")
        if id and s.location:
            print(f"\nOn the cluster, its results are in {s.location}")


@commands.command()
def logs(
    id: Id,
    address: Url = None,
    follow: Annotated[bool, Option("--follow", "-f", help="Go on until the job ends.")] = False,
) -> None:
    """Print what a submitted job has printed."""
    submission = ro.Submission(id, address)
    for text in submission.follow() if follow else [submission.logs()]:
        print(text, end="", flush=True)


@commands.command()
def watch(target: Target, address: Url = None) -> None:
    """Follow a job live: its best point, its failures, its workers and the time left."""
    if address is None and is_folder(target):
        return watch_folder(target)
    submission = ro.Submission(target, address)
    follow_live(submission._poll().__next__)
    _print_ending(submission)


@commands.command()
def stop(
    target: Target,
    address: Url = None,
    finish: Annotated[
        bool, Option("--finish", help="Wait for the calls under way, and for a final estimate.")
    ] = False,
) -> None:
    """Stop a job, keeping its results so far."""
    if address is None and is_folder(target):
        return stop_folder(target, finish)
    submission = ro.Submission(target, address)
    after = submission.stop(finish)
    if finish:
        return _print_ending(submission)
    print(f"{after.id}: {after}")
    if after.state == "stopped":
        print("Submitting the job again carries on from here.", file=sys.stderr)


def _print_ending(submission: "ro.Submission") -> None:
    from raysopt.cli.printing import print_results

    status = submission.status()
    print(f"{status.id}: {status}. {status.message}".strip(), file=sys.stderr)
    if status.runs is not None:
        print_results(ro.Results(submission._reader().folder), csv=False, json=False)


@commands.command()
def fetch(
    id: Id,
    address: Url = None,
    out: Annotated[
        str | None, Option(metavar="DIR", help="The results folder. Default: results/NAME.")
    ] = None,
    csv: AsCsv = False,
    json: AsJson = False,
) -> None:
    """Copy a submitted job's new results here, also while it is running."""
    from raysopt.cli.printing import print_results

    print_results(ro.Submission(id, address).fetch(out), csv, json)
