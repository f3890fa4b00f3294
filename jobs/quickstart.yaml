name: quickstart
description: Four solvers choose an inventory's reorder point and order-up-to level.
seed: 1
runs: 10
budget: 5000
checkpoints: {log: 20}
problems:
  - use: inventory
    with: {case: 2}
solvers:
  - auto
  - use: smras
    with: {n0: 100, m: 3}
  - spsa
  - annealing
