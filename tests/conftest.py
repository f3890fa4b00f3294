import os

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# The tests start every Ray that they use.
os.environ.pop("RAY_ADDRESS", None)
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112  or any other process would starve them


@pytest.fixture
def no_report(monkeypatch):
    """For tests that write many folders and never look at the page, which takes a second."""
    monkeypatch.setattr("raysopt.runner.runner.refresh_report", lambda results: None)
