"""From a job to its results: the plan, its fit with a folder, and running what is missing."""
