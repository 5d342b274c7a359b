"""How the default fit of Patton's recursion predicts, beside a constant copula.

Each sample is a random pair of stocks on 2500 consecutive dates, so COPULAMODELS_DATA must name the
folder of real data. The copulas are fitted to the uniforms of the first 1500 dates, and are scored
on the last 1000. A filter that breaks down on those dates counts as far below the constant copula.

python -m scripts.out_of_sample [--reps 80] [--jobs -1] [design ...]
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import copulamodels as cm
from benchmarks.common import table
from copulamodels import families as f
from copulamodels.common.parallel import seeded_map
from copulamodels.dynamics import Patton
from copulamodels.exceptions import EstimationError
from scripts.command import each_design

DESIGNS = {"gaussian": f.Gaussian(), "t": f.StudentT(), "joe-clayton": f.JoeClayton()}
FITTED, SCORED, FAR = 1500, 1000, 20
UNSTABLE = "explosive, or stuck at a bound"


def kind_of(res):
    said = " ".join(note for note in res.notes if "The fitted recursion" in note)
    if "is explosive" in said or "sticks at a bound" in said:
        return UNSTABLE
    return "two long-run levels only" if said else "stable"


def score(res, later):
    try:
        return res.log_score(later).sum()
    except EstimationError:
        return -np.inf


def outcome(family, stocks, _, rng):
    first = rng.integers(len(stocks) - FITTED - SCORED)
    pair = stocks[rng.choice(stocks.columns, 2, replace=False)].iloc[first:][: FITTED + SCORED]
    with warnings.catch_warnings(action="ignore"):
        u = cm.CopulaModel(pair, f.Gaussian(), cm.ArchMargin(o=1, dist="skewt")).fit().pit
        moving, constant = (
            cm.CopulaModel(u[:FITTED], family, "uniform", dynamics=dynamics).fit(progress=False)
            for dynamics in (Patton(), None)
        )
        gain = score(moving, u[FITTED:]) - score(constant, u[FITTED:])
    return {
        "the default fit": kind_of(moving),
        "fits": 1,
        "not converged": not moving.converged,
        "no standard errors": moving.bse.filter(like="alpha").isna().any(),
        f"over {FAR} below a constant copula": gain < -FAR,
    }


if __name__ == "__main__":
    stocks, rows = table("us_ragged_returns.csv").dropna(axis=1), []
    for design, reps, n_jobs in each_design(__doc__, DESIGNS, 80):
        rows += seeded_map(
            partial(outcome, DESIGNS[design], stocks), reps, 0, n_jobs, False, design
        )
    print(pd.DataFrame(rows).groupby("the default fit").sum().to_string())
