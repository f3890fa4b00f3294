"""Runs a plan into a folder: only what is missing, and so that it can be interrupted."""

import math
import os
import time
from collections.abc import Callable
from contextlib import chdir, closing, nullcontext, suppress
from dataclasses import replace

from raysopt.analysis.report import refresh_report
from raysopt.analysis.results import Results
from raysopt.engine.execute import execute
from raysopt.engine.options import Options
from raysopt.errors import RaysoptError, warn
from raysopt.runner.plan import Plan
from raysopt.runner.prepare import prepare_folder, prepare_memory
from raysopt.runner.progress import Progress
from raysopt.runner.recorder import Recorder
from raysopt.runner.saver import Saver
from raysopt.runner.waiting import advice_on_waiting
from raysopt.store.folder import Folder, MemoryFolder, open_folder
from raysopt.store.journal import Journal
from raysopt.store.lease import Lease
from raysopt.store.standing import describe_so_far
from raysopt.store.writer import Writer


def run_plan(
    plan: Plan,
    out: str | os.PathLike[str] | None,
    workers: int | None,
    address: str | None,
    show_progress: bool,
    follow: Callable[[Results], Plan | None] | None = None,
) -> tuple[Results, BaseException | None]:
    """The results, and the simulator's own exception if a run failed in this process.

    `follow` may give a second plan, which needs the first one's results.
    """
    study = plan.job.study
    deadline = time.time() + (study.max_time or math.inf)
    options = Options(
        workers,
        address,
        study.placement,
        study.timeout,
        study.max_concurrent,
        study.resources,
        deadline,
        retries=study.retries,
    )
    folder = MemoryFolder() if out is None else open_folder(out, writing=True)
    with nullcontext() if out is None else Lease(folder) as lease:
        cause = _work(plan, folder, lease, options, show_progress)
        results = Results(folder)
        is_wanted = not results.study["progress"].get("asked_to_stop")
        if follow and is_wanted and (further := follow(results)):
            later_cause = _work(replace(further, redo=[]), folder, lease, options, show_progress)
            results, cause = Results(folder), cause or later_cause
    if out is not None:
        refresh_report(results)
    return results, cause


def _work(
    plan: Plan, folder: Folder, lease: Lease | None, options: Options, show_progress: bool
) -> BaseException | None:
    if lease:
        writer, journal = Writer(folder, lease.confirm), Journal(folder, plan.secrets)
        todo, side_effects = prepare_folder(plan, writer, journal, options)
    else:
        writer, journal, side_effects = Writer(folder, lambda: None), None, None
        todo = prepare_memory(plan, writer)
    writer.secrets = plan.secrets
    series = [item.series for item in todo]
    runs = max(sum(pair.runs for pair in plan.pairs), sum(len(s.runs) for s in series))
    with closing(Progress(plan.job.study.name, series, runs, show_progress)) as progress:
        saver = Saver(writer, journal)
        recorder = Recorder(todo, saver, progress, side_effects)
        earlier = dict(writer.description["time"])
        if journal:
            recorder.save()
        try:
            with chdir(plan.job.folder):
                execute(series, options, recorder)
            recorder.tick(None)
        except BaseException as error:
            if saver.can_save:
                with suppress(RaysoptError):  # the first error is the one to report
                    recorder.save("interrupted")
            if isinstance(error, KeyboardInterrupt):
                for line in describe_so_far(writer.description):
                    error.add_note(line)
            raise
        recorder.save("done" if progress.forecast.is_complete else "stopped")
    spent = {name: seconds - earlier[name] for name, seconds in writer.description["time"].items()}
    pairs, used = [item.pair for item in todo], progress.forecast.used()
    if advice := advice_on_waiting(pairs, used, spent["elapsed"], spent["available"]):
        warn(advice)
    return recorder.cause
