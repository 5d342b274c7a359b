"""Whether the wide models recover their parameters, on 100 ragged series with GARCH margins.

"groups" counts how often select_groups finds the true groups. "bias" gives the mean of DCC's alpha
under the full and the composite likelihood as the series grow, on complete uniforms.

python -m scripts.wide [--reps 200] [--jobs -1] [design ...]
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import copulamodels as cm
from copulamodels.common.parallel import seeded_map
from copulamodels.dynamics import DCC, DECO, GAS
from copulamodels.families import Gaussian, StudentT
from scripts.command import each_design
from tests.reference import samples, simulations

K, N, NU = 100, 1500, 10
MEMBERS = np.arange(K) % 5
LEVEL = np.array([[0.7, 0.8, 0.9, 1.0, 1.1], [0.7, 0.5, 0.6, 0.4, 0.8]])
TARGET = simulations.factor_matrix(MEMBERS, LEVEL)[0]
FACTORS = StudentT(corr="factor", groups=MEMBERS, group_factors=True)


def returns(u, observed):
    """GARCH(1,1) with normal innovations, on the dates that each series has."""
    variance, out = np.ones(u.shape[1]), []
    for shock in stats.norm.ppf(u):
        out.append(np.sqrt(variance) * shock)
        variance = 0.05 + 0.1 * out[-1] ** 2 + 0.85 * variance
    return np.where(observed, out, np.nan)


def recovery(u, observed, truth, family, dynamics, **options):
    res = cm.CopulaModel(returns(u, observed), family, dynamics=dynamics, overlap="partial").fit(
        progress=False, **options
    )
    table = pd.concat([res.params, res.bse, res.conf_int()], axis=1).iloc[-len(truth) :]
    table["true"] = truth
    table["covered, %"] = 100.0 * ((table["lower"] <= truth) & (truth <= table["upper"]))
    return table[["true", "params", "bse", "covered, %"]]


def composite(rng):
    u, observed = (
        simulations.corrected_dcc(TARGET, 0.03, 0.95, NU, N, rng),
        samples.listing(K, N, rng),
    )
    options = {"method": "composite", "pairs": "adjacent"}
    return recovery(u, observed, [0.03, 0.95, NU], StudentT(), DCC(corrected=True), **options)


def deco(rng):
    u = simulations.corrected_dcc(TARGET, 0.05, 0.93, NU, N, rng, equicorrelated=True)
    return recovery(u, samples.listing(K, N, rng), [0.05, 0.93, NU], StudentT(), DECO())


def factor_sample(alphas, rng):
    observed = samples.listing(K, N, rng)
    u = simulations.factor_gas(
        MEMBERS, LEVEL, np.array(alphas), np.array([0.97, 0.95]), NU, observed, rng
    )
    return u, observed


def factor(rng):
    return recovery(*factor_sample([0, 0], rng), [*LEVEL.ravel(), NU], FACTORS, None)


def factor_gas(rng):
    truth = [0.005, 0.97, 0.01, 0.95, NU]
    return recovery(*factor_sample([0.005, 0.01], rng), truth, FACTORS, GAS())


def groups(rng):
    best = cm.select_groups(returns(*factor_sample([0.005, 0.01], rng)), progress=False).best
    shared = pd.crosstab(best.to_numpy(), MEMBERS).to_numpy()
    found = {
        "groups": best.max(),
        "series placed right, %": 100 * shared.max(axis=0).sum() / K,
        "all right, %": 100.0 * (best == MEMBERS + 1).all(),
    }
    return pd.Series(found).to_frame("params")


def bias(rng, shapes=((5, 1000), (10, 1000), (25, 1000), (50, 1000), (100, 1000), (25, 250))):
    rows = {}
    for k, n in shapes:
        u = simulations.corrected_dcc(TARGET[:k, :k], 0.03, 0.95, None, n, rng)
        model = cm.CopulaModel(u, Gaussian(), "uniform", dynamics=DCC(corrected=True))
        for method in ("msmle", "composite"):
            res = model.fit(method, progress=False)
            warned = any("biased" in note for note in res.notes)
            rows[k, n, method] = [0.03, res.params.iloc[0], res.bse.iloc[0], 100.0 * warned]
    index = pd.MultiIndex.from_tuples(rows, names=["series", "dates", "method"])
    return pd.DataFrame(list(rows.values()), index, ["true", "params", "bse", "warned, %"])


DESIGNS = {
    design.__name__: design for design in (composite, deco, factor, factor_gas, groups, bias)
}


def replication(design, number, rng):
    with warnings.catch_warnings(action="ignore"):
        return DESIGNS[design](rng)


def run(design, reps, n_jobs):
    """Means over the replications, and the spread of the estimates."""
    tables = seeded_map(partial(replication, design), reps, 2012, n_jobs, False, design)
    means = pd.concat(tables).groupby(level=list(range(tables[0].index.nlevels)), sort=False).mean()
    means["spread"] = np.std([table["params"] for table in tables], axis=0, ddof=1)
    return means.rename(columns={"params": "mean", "bse": "mean std err"})


if __name__ == "__main__":
    for design, reps, n_jobs in each_design(__doc__, DESIGNS, 200):
        print(design, run(design, reps, n_jobs).round(4).to_string(), sep="\n", flush=True)
