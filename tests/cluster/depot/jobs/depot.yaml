name: depot
seed: 3
runs: 4
budget: 30
post_replications: 2
checkpoints: 2
record: all
files: [../data/costs.csv]
problems:
  - use: ../model/depot.py:problem
solvers:
  - use: ../model/walk.py:Walk
