name: poisson-switching
description: >-
  Figures 2 to 4 of Gharehshiran, Krishnamurthy and Yin: the demand's rate switches between 1 and
  10, once after 1,000 observations or by a hidden chain. Time passes with each observation, so a
  comparison of random search takes two steps.
seed: 1
runs: 100
budget: 1000000
# Close together around the scheduled jump, and then evenly spaced.
checkpoints: [
  100, 200, 500, 999, 1000, 1020, 1050, 1100, 1150, 1200, 1300, 1500, 2000, 5000, 10000,
  20000, 40000, 60000, 80000, 100000, 120000, 140000, 160000, 180000, 200000,
  220000, 240000, 260000, 280000, 300000, 320000, 340000, 360000, 380000, 400000,
  420000, 440000, 460000, 480000, 500000, 520000, 540000, 560000, 580000, 600000,
  620000, 640000, 660000, 680000, 700000, 720000, 740000, 760000, 780000, 800000,
  820000, 840000, 860000, 880000, 900000, 920000, 940000, 960000, 980000, 1000000]
problems:
  - use: poisson-demand
    label: one jump
    with: {rate: [1, 10], jumps: [1000]}
    budget: 100000
  - use: poisson-demand
    with: {rate: [1, 10]}
    grid: {epsilon: [0.0001, 0.001, 0.01, 0.1]}
solvers:
  - use: smooth-best-response
    label: AS
    with: {beliefs: weighted, gamma: 0.1, mu: 0.01}
  - use: random-search
    label: RS
    with: {crn: true, mu: 0.01}
  - use: ucb
    label: UCB
    with: {scale: 1, mu: 0.01}
