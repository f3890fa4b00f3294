name: tracking
description: >-
  Algorithms 1 and 2 of Yin, Krishnamurthy and Ion: random search on three points, the best of
  which moves. A large step mu is misled by noise, and a small one lags. A comparison is two
  observations, so the paper's epsilon is twice the one here.
seed: 1
runs: 50
budget: 200000
checkpoints: 100
problems:
  - use: moving_minimum.py:moving_minimum
    grid: {epsilon: [0, 0.0005, 0.005]}
solvers:
  - use: random-search
    label: static
  - use: random-search
    grid: {mu: [0.003, 0.01, 0.03, 0.05, 0.1]}
