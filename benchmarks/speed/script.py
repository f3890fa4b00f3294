"""A user's whole script, with default settings: `python script.py raysopt|loop|joblib CALLS`.

Each way makes so many calls of 8 ms, each with its own random numbers, and ends with a DataFrame.
"""

import sys
import time


def model(x, rng):
    end = time.thread_time() + 0.008
    while time.thread_time() < end:
        pass
    return x[0] + rng.normal()


def with_raysopt(calls):
    import raysopt as ro

    return ro.evaluate(ro.Problem(model, ro.Box([0], [1])), [[0], [1]], calls // 2)


def with_loop(calls):
    import numpy as np
    import pandas as pd

    return pd.DataFrame([model([i % 2], np.random.default_rng(i)) for i in range(calls)])


def with_joblib(calls):
    import numpy as np
    import pandas as pd
    from joblib import Parallel, delayed

    work = (delayed(model)([i % 2], np.random.default_rng(i)) for i in range(calls))
    return pd.DataFrame(Parallel(n_jobs=-1)(work))


if __name__ == "__main__":
    print(globals()[f"with_{sys.argv[1]}"](int(sys.argv[2])).shape)
