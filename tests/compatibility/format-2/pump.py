"""The external program behind a stored folder."""

import json
import random
import sys

age, seed = float(sys.argv[1]), int(sys.argv[2])
wear = random.Random(seed).expovariate(1 / age)
print(json.dumps({"objective": wear + 100 / age, "wear": wear}))
