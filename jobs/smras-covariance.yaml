name: smras-covariance
description: The SMRAS row of smras-functions again, with the covariance taken about the old mean.
seed: 1
runs: 100
checkpoints: 20
problems:
  - {use: goldstein-price, with: {independent: false}, budget: 300000}
  - {use: rosenbrock, with: {independent: false}, budget: 2000000}
  - {use: pinter, with: {independent: false}, budget: 300000}
  - {use: griewank, with: {independent: false}, budget: 1000000}
solvers:
  - use: smras
    label: SMRAS, old mean
    with: {sigma0: 10, covariance: old-mean}
