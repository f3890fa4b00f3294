import os
import shutil

import pytest
from cluster.real_cluster import copy_depot
from cluster.real_s3 import CREDENTIALS, s3_server

import raysopt as ro


@pytest.fixture
def depot(tmp_path):
    """The path of a job whose code and data lie in folders beside its own."""
    return copy_depot(tmp_path)


@pytest.fixture(scope="session")
def local(tmp_path_factory):
    """That job's results from this process, without Ray."""
    folder = tmp_path_factory.mktemp("local")
    return ro.run(copy_depot(folder), out=folder / "results", workers=0, progress=False)


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    if not (weed := shutil.which("weed")):
        reason = 'No S3 server: put SeaweedFS on the path, as in PATH="$(.ci/seaweedfs):$PATH".'
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    with s3_server(weed, tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture
def in_bucket(s3, monkeypatch):
    """Makes the URL of a folder in that server's bucket."""
    for name in [name for name in os.environ if name.startswith("AWS")]:
        monkeypatch.delenv(name)
    for name, value in CREDENTIALS.items():
        monkeypatch.setenv(name, value)
    return s3
