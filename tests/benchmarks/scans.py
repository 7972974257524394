"""A million visits through `from_visits`, under whichever msgee is first on the path.

Run as a script, it reads a job's name from each line of input, and answers with its seconds.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import msgee

DEFAULT = "Default options"
JOBS = {
    DEFAULT: {},
    "`max_gap`, `final` and midpoints": {"max_gap": 95, "final": "PD", "change": "midpoint"},
}


def tables(n_visits):
    """Eight 6-weekly scans a subject, in random order. A tenth stop long before last contact."""
    rng, n = np.random.default_rng(0), n_visits // 8
    who, k = np.divmod(rng.permutation(n_visits), 8)
    stage = (k >= rng.integers(0, 12, n)[who]) * 1
    stage[(k == 7) & (rng.random(n) < 0.7)[who]] = 2
    visits = {
        "id": who,
        "time": 42 * (k + 1) + rng.integers(-5, 6, n_visits),
        "state": np.array(["SD", "PR", "PD"], dtype=object)[stage],
    }
    last = 342 + rng.integers(0, 40, n) + 200 * (rng.random(n) < 0.1)
    subjects = {
        "id": np.arange(n),
        "site": rng.integers(0, 2000, n),
        "trt": rng.integers(0, 2, n),
        "age": rng.normal(58, 8, n),
        "last": last,
        "died": np.where(rng.random(n) < 0.5, last, np.nan),
    }
    return pd.DataFrame(visits), pd.DataFrame(subjects)


if __name__ == "__main__":
    warnings.simplefilter("ignore", msgee.MsgeeWarning)
    both = tables(10**6)
    for line in sys.stdin:
        began = time.process_time()
        msgee.from_visits(*both, end="last", death="died", initial="SD", **JOBS[line.strip()])
        print(time.process_time() - began, flush=True)
