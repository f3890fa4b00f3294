kind: evaluate
seed: 1
replications: 5
on_error: skip
problems: [shop.py:problem]
points: [[2, 1, edd], [3, 2, fifo], [3, 9, edd]]
