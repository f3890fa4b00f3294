name: steady-state
description: Algorithm 1 of Ermoliev and Gaivoronski. A queue is tuned within one long run.
seed: 1
runs: 50
# One observation is one customer. Interval s is simulated three times, at x and at x +- 0.1,
# and each budget buys 500 intervals.
budget: 218250
checkpoints: {log: 20}
problems:
  - mm1
solvers:
  - use: sqg
    label: 20 + s/2 customers
    with: &algorithm1
      estimator: central
      delta: 0.1
      step: {scale: 2, offset: 5, exponent: -1}
      replications: {scale: 0.5, offset: 40, exponent: 1}
  - use: sqg
    label: 20 customers
    budget: 30000
    with: {<<: *algorithm1, replications: 20}
  - use: sqg
    label: 5 customers
    budget: 7500
    with: {<<: *algorithm1, replications: 5}
  - sqg
