name: quickstart
description: >
  Four solvers on a smooth problem and on one with many local minima. A gradient method gets
  close first, and then stays in whichever valley it began in.
seed: 1
runs: 20
checkpoints: {log: 20}
problems:
  - use: inventory
    with: {case: 2}
    budget: 10000
  - use: pinter
    budget: 100000
solvers:
  - use: smras
    with: {n0: 100}
  - spsa
  - annealing
  - auto
