seed: 1
runs: 2
budget: 60
checkpoints: 2
post_replications: 4
record: all
on_error: skip
problems: [shop.py:problem]
solvers:
  - {use: smras, grid: {n0: [10, 15]}, with: {m: 2}}
