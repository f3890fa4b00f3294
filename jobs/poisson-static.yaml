name: poisson-static
description: >-
  Table I and Figure 1 of Gharehshiran, Krishnamurthy and Yin: how often each method's estimate is
  an optimal order. The paper counts a comparison of random search as one step, and raysopt as two
  observations, so RS has twice the budget: read its step n at 2n observations.
seed: 1
runs: 400
budget: 50000
checkpoints: [10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10000, 20000, 40000, 50000]
problems:
  - use: poisson-demand
    grid: {rate: [1, 10], largest: [10, 100]}
solvers:
  - use: smooth-best-response
    label: AS
    with: {beliefs: weighted, gamma: {exponent: -0.2}}
  - use: random-search
    label: RS
    with: {crn: true}
    budget: 100000
  - use: ucb
    label: UCB
    with: {scale: 1}
  # Without settings, for comparison.
  - smooth-best-response
  - ucb
