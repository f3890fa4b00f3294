"""The algorithms. They import the model and nothing else."""
