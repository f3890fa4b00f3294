"""Checks a job here, and hands it to a cluster."""

import os
import re
import secrets
import time
from contextlib import chdir, suppress
from typing import Any
from urllib.parse import parse_qsl

from raysopt.cluster.address import address_or_default, is_slurm, scheduler_at
from raysopt.cluster.bundle import bundle, own_archive
from raysopt.cluster.messages import JobRequest
from raysopt.cluster.requirements import read_requirements, to_install
from raysopt.cluster.scheduler import JobInfo, Scheduler, Unreachable
from raysopt.cluster.slurm.script import batch_script
from raysopt.cluster.submission import Out, Submission
from raysopt.errors import RaysoptError
from raysopt.identity.sources import digest
from raysopt.redaction import redacted_text
from raysopt.runner.plan import Plan, make_plan
from raysopt.runner.reconcile import check_fits
from raysopt.spec.job import Study
from raysopt.spec.jobfile import Job, read_job
from raysopt.spec.slurm import Slurm
from raysopt.store.description import StoredPair
from raysopt.store.folder import open_folder
from raysopt.store.remote import has_password

_SCHEMES = ("s3", "gs", "gcs", "hdfs", "viewfs", "file")
#: The options in a URL that are known to hold no secret. A signature or a token may have any name.
_PUBLIC_OPTIONS = {
    *("region", "scheme", "endpoint_override", "allow_bucket_creation", "allow_bucket_deletion"),
    *("allow_delayed_open", "smart_defaults", "tls_ca_file_path", "tls_ca_dir_path"),
    *("tls_verify_certificates", "location", "project_id", "retry_limit_seconds"),
    *("user", "replication", "buffer_size", "default_block_size", "kerb_ticket"),
}


def submit(
    job: str | os.PathLike[str] | dict[str, Any] | Study,
    *,
    address: str | None = None,
    out: Out = None,
    install: bool = True,
    **keys: Any,
) -> Submission:
    """Start a job on a cluster, and return at once. See docs/cluster.md and docs/slurm.md.

    Results stay on the cluster under the job's name, so submitting a job again resumes it.

    Args:
        job: A job file, a bundled job's name, a dict or a `Study`.
        address: A Ray dashboard's address, or slurm://USER@HOST. By default RAY_ADDRESS.
        out: A URL for the cluster to write the results to, or the folder here where `fetch` and
            `wait` put them.
        install: Whether to install the packages that the cluster lacks.
        **keys: These replace the job's keys, as in `run`.

    Example::

        job = ro.submit("job.yaml", address="slurm://me@login.example.edu", runs=100)
        results = job.wait()
    """
    url = _checked_url(str(out)) if "://" in str(out) else None
    if out and not url:
        open_folder(out, writing=True)
    plan = make_plan(read_job(job).changed(**keys))
    study, file = plan.job.study, plan.job.file
    with plan.job.checking():
        of_job = read_requirements(study.requirements)
    with chdir(plan.job.folder):
        upload = bundle(plan)
    slurm = study.slurm or Slurm()
    scheduler = scheduler_at(address, slurm)
    same_python = scheduler.check(upload.has_objects)
    request = JobRequest(
        name=study.name,
        file=str(file) if file else None,
        out=url,
        requirements=to_install(of_job, pin=same_python) if install else [],
        folder=upload.folder,
        import_paths=upload.import_paths,
    )
    with chdir(plan.job.folder):
        archive = upload.archive(request)
    info = JobInfo(
        id=_new_id(study.name),
        name=study.name,
        submitted=time.time(),
        out=url,
        pairs=len(plan.pairs),
        stamp=_stamp([pair.description for pair in plan.pairs]),
        scratch=slurm.scratch if is_slurm(scheduler.address) else None,
    )
    _check_earlier(scheduler, plan, info)
    scheduler.start(info, archive, own_archive(), request.requirements)
    on_cluster = url is not None and url.startswith("file://")
    return Submission._of(scheduler, info, None if on_cluster else out)


def slurm_script(job: Job, address: str | None) -> str:
    """Check a job, and give its batch script with the secrets masked. Nothing is contacted."""
    if not is_slurm(address_or_default(address)):
        raise RaysoptError(
            "--dry-run prints the script for Slurm, so it needs --address slurm://USER@HOST. To "
            "try a job without submitting it, use `raysopt check`."
        )
    study = make_plan(job).job.study
    return redacted_text(batch_script(_new_id(study.name), study.slurm or Slurm()))


def _new_id(name: str) -> str:
    """Make an id that is safe as it is in a path, a URL and a shell."""
    words = re.sub(r"[^A-Za-z0-9_]+", "-", name)[:40].strip("-")
    return f"{words or 'job'}-{secrets.token_hex(3)}"


def _checked_url(url: str) -> str:
    """Check a URL for the results without opening it, since only the cluster may have access."""
    scheme, _, rest = url.partition("://")
    options = parse_qsl(rest.partition("?")[2], keep_blank_values=True)
    if has_password(url) or any(k not in _PUBLIC_OPTIONS or "@" in v for k, v in options):
        raise RaysoptError(
            "The URL for the results holds a secret key, or an option that may be one, which "
            "everyone on the cluster could read. Leave it out, and give the head credentials of "
            "its own. Options such as region, scheme and endpoint_override may stay."
        )
    if scheme not in _SCHEMES or not rest or (scheme == "file") != rest.startswith("/"):
        why = " Most Azure accounts cannot rename a file." if scheme.startswith("abfs") else ""
        raise RaysoptError(
            f"Results cannot go to {url}.{why} Give a folder here, file:///FOLDER for one on the "
            f"head, or a URL such as s3://BUCKET/FOLDER ({', '.join(_SCHEMES[:-1])})."
        )
    return url


def _check_earlier(scheduler: Scheduler, plan: Plan, new: JobInfo) -> None:
    """Refuse now what the driver would refuse after the laptop has been closed."""
    earlier = [job for job in scheduler.jobs() if _results_of(job) == _results_of(new)]
    another = "another --out" if new.out else "another name (--set name=NEW)"
    for job in earlier:
        if job.active:
            raise RaysoptError(
                f"{job.id} is still writing to the same results. Wait for it, stop it with "
                f"`raysopt stop {job.id}`, or give this job {another}."
            )
    if earlier:
        with suppress(Unreachable):
            _check_conflicts(Submission._of(scheduler, earlier[-1]), plan, another)


def _results_of(job: JobInfo) -> object:
    return job.out or (job.scratch, job.name)


def _check_conflicts(earlier: Submission, plan: Plan, another: str) -> None:
    if earlier._in_bucket:
        return
    reader = earlier._reader()
    pairs = reader.description.get("pairs", [])
    # Fingerprints can differ between machines, and then only the driver can judge.
    if _stamp(pairs[: earlier._job.pairs]) != earlier._job.stamp:
        return
    try:
        check_fits(plan, reader, f"The cluster's folder for {earlier.name}")
    except RaysoptError as error:
        raise RaysoptError(f"{error} On a cluster, {another} gives another folder.") from None


def _stamp(pairs: list[StoredPair]) -> str:
    return digest([pair["id"] for pair in pairs])
