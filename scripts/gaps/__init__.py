"""What makes the papers' figures differ from ours, as docs/replication.md cites it.

python -m scripts.gaps [chance steps wrong_copula joint yen]
"""

import joblib
import numpy as np

MARGIN = [0.01, 0.05, 0.05, 0.10, 0.85]  # the AR(1)-GARCH(1,1) of both papers' simulations


def repeat(function, reps):
    return np.array(joblib.Parallel(-1)(joblib.delayed(function)(i) for i in range(reps)), float)
