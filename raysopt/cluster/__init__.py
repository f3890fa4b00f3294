"""Runs jobs on a Ray or Slurm cluster that shares no disk with this machine."""
