name: quickstart
description: >
  Four solvers on an inventory system, which has one smooth valley, and on a function with many
  local minima.
seed: 1
runs: 10
checkpoints: {log: 20}
problems:
  - use: inventory
    with: {case: 2}
    budget: 5000
  - use: pinter
    budget: 30000
solvers:
  - use: auto
    problems: [inventory]
  # Common random numbers would cancel this function's additive noise entirely.
  - use: auto
    problems: [pinter]
    with: {crn: false}
  - use: smras
    with: {n0: 100, m: 3}
  - spsa
  - annealing
