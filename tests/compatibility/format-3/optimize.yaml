kind: optimize
problem:
  use: pond.py:pond
  constraints: [last(fish) >= 30]
  uncertain: {price: {lognorm: {s: 0.2}}}
budget: 300
checkpoints: 2
asynchronous: true
baseline: {stocked: 40, feed: 0.3}
sensitivity: true
replications: 5
tradeoff: {output: last(fish), limits: [20, 40]}
