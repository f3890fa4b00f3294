kind: evaluate
problem:
  command: ["{python}", weigh.py, "{feed}", "{seed}"]
  variables: {feed: {real: [0, 1]}}
  result: {file: weights.csv, index: week}
  keep: [weights.csv]
points: [[0.2], [0.4]]
replications: 2
