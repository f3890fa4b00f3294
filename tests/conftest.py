import os

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# The tests start every Ray that they use.
os.environ.pop("RAY_ADDRESS", None)
