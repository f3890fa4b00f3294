"""The external program behind a stored folder."""

import random
import sys
from pathlib import Path

feed, draws = float(sys.argv[1]), random.Random(int(sys.argv[2]))
rows = [f"{week},{week * feed + draws.random()}" for week in range(4)]
Path("weights.csv").write_text("\n".join(["week,weight", *rows]))
