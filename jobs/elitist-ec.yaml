name: elitist-ec
description: Chang's two algorithms and the Boltzmann variant. The paper has theorems but no experiment.
seed: 1
runs: 10
checkpoints: 10
problems:
  - use: onemax
    label: onemax, 6 bits
    budget: 1000
  - use: onemax
    label: onemax, 50 bits
    with: {bits: 50}
    budget: 10000
  - use: knapsack
    budget: 10000
solvers:
  - greedy-ec
  - use: greedy-ec
    label: greedy-ec, x(t)
    with: {recommend: elitist}
  - use: greedy-ec
    label: greedy-ec, Boltzmann
    with: {exploration: boltzmann}
  - use: greedy-ec
    label: greedy-ec, independent
    with: {crn: false}
  - use: bandit-ec
    grid: {bonus: [8, 0.05]}
    with: {reward_range: 1}
