"""Coverage on five staggered series, and the gain over the dates that have them all.

python -m scripts.ragged [--reps 1000] [--jobs -1] [constant] [dcc]

The data come from plain NumPy: a Gaussian DCC or a constant t copula runs on all five series,
drives GARCH(1,1) margins with normal innovations, and only then loses the missing dates.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import copulamodels as cm
from copulamodels.common.parallel import seeded_map
from scripts.command import each_design
from tests.reference.recursions import dcc_step

DATES, BURN = 2500, 500
# The first and the last date of each series. A fifth of the dates have them all.
SPANS = {"a": (0, 2500), "b": (250, 2500), "c": (750, 2500), "d": (1250, 2500), "e": (0, 1750)}
HOLIDAYS = 0.01
LOADINGS = np.array([0.8, 0.75, 0.7, 0.6, 0.5])
MATRIX = np.outer(LOADINGS, LOADINGS) + np.diag(1 - LOADINGS**2)
NU, ALPHA, BETA = 6.0, 0.03, 0.95
GARCH = {"mu": 0.0, "omega": 0.05, "alpha[1]": 0.1, "beta[1]": 0.85}


def constant_t(n, rng):
    x = rng.standard_normal((n, 5)) @ np.linalg.cholesky(MATRIX).T
    return stats.norm.ppf(stats.t.cdf(x / np.sqrt(rng.chisquare(NU, (n, 1)) / NU), NU))


def gaussian_dcc(n, rng):
    q, out = MATRIX, rng.standard_normal((n, 5))
    for z in out:
        z[:] = np.linalg.cholesky(q) @ z / np.sqrt(q.diagonal())
        q = dcc_step(q, MATRIX, np.outer(z, z), ALPHA, BETA)
    return out


def returns(innovations, rng):
    variance, out = np.ones(5), np.empty(innovations.shape)
    for t, z in enumerate(innovations):
        out[t] = np.sqrt(variance) * z
        variance = GARCH["omega"] + GARCH["alpha[1]"] * out[t] ** 2 + GARCH["beta[1]"] * variance
    dates, (first, last) = np.arange(DATES)[:, None], np.transpose(list(SPANS.values()))
    observed = (first <= dates) & (dates < last) & (rng.random((DATES, 5)) > HOLIDAYS)
    return pd.DataFrame(np.where(observed, out[BURN:], np.nan), columns=list(SPANS))


DESIGNS = {
    "constant": (constant_t, cm.families.StudentT(), None, [*MATRIX[np.triu_indices(5, 1)], NU]),
    "dcc": (gaussian_dcc, cm.families.Gaussian(), cm.dynamics.DCC(), [ALPHA, BETA]),
}


def replication(design, number, rng):
    draw, family, dynamics, true = DESIGNS[design]
    data, tables = returns(draw(DATES + BURN, rng), rng), {}
    for overlap in ("partial", "complete"):
        with warnings.catch_warnings(action="ignore"):  # a NaN error counts as a miss
            res = cm.CopulaModel(data, family, dynamics=dynamics, overlap=overlap).fit(
                progress=False
            )
        errors = res.params[-len(true) :] - true
        covered = errors.abs() <= stats.norm.ppf(0.975) * res.bse[errors.index]
        tables[overlap] = pd.DataFrame(
            {"error": errors, "covered": covered, "failed": not res.converged}
        )
    return pd.concat(tables, names=["overlap", "parameter"])


def run(design, reps, n_jobs):
    """By parameter: each overlap's coverage in percent, and the ratio of their MSEs."""
    fits = pd.concat(seeded_map(partial(replication, design), reps, 2026, n_jobs, None, design))
    means = fits.assign(mse=fits["error"] ** 2).groupby(["overlap", "parameter"], sort=False).mean()
    ours, theirs = means.loc["partial"], means.loc["complete"]
    table = {
        "covered, partial": 100 * ours["covered"],
        "covered, complete": 100 * theirs["covered"],
        "bias, partial": ours["error"],
        "root MSE, partial": np.sqrt(ours["mse"]),
        "MSE, complete over partial": theirs["mse"] / ours["mse"],
        "not converged, partial": reps * ours["failed"],
    }
    return pd.DataFrame(table)


if __name__ == "__main__":
    for design, reps, n_jobs in each_design(__doc__, DESIGNS, 1000):
        print(design, run(design, reps, n_jobs).round(4).to_string(), sep="\n", flush=True)
