# What does distancing do to a milder and to a fiercer epidemic?
kind: evaluate
problem: epidemic
points:
  grid:
    r0: [1.5, 2, 3]
    distancing: [0, 0.3, 0.6]
replications: 100
