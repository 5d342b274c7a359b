"""How often 95% intervals for the copula parameter cover its true value.

python -m scripts.coverage [--reps 1000] [design ...]
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import copulamodels as cm
from copulamodels.common.parallel import seeded_map
from copulamodels.families import Clayton, StudentT
from scripts.command import each_design
from tests.reference import samples

BURN = 500
GARCH = cm.ArchMargin(mean="AR", lags=1)
FILTERED = cm.ArchMargin(mean="AR", lags=1, dist="empirical")
FAMILIES = {
    "clayton": (Clayton(), 2.5, lambda n, rng: samples.clayton(n, 2.5, rng)),
    "t": (StudentT(), 0.5, lambda n, rng: samples.t_copula(n, 0.5, 5, rng)),
}
# name: family, margins, whether the data are AR-GARCH, the two lengths, and the method
DESIGNS = {
    "patton": ("clayton", GARCH, True, 3000, 750, "msmle"),
    "ranks-equal": ("clayton", "empirical", False, 750, 750, "msmle"),
    "ranks-unequal": ("clayton", "empirical", False, 3000, 750, "msmle"),
    "ranks-t-equal": ("t", "empirical", False, 750, 750, "msmle"),
    "ranks-t-unequal": ("t", "empirical", False, 3000, 750, "msmle"),
    "filtered-equal": ("clayton", FILTERED, True, 3000, 3000, "msmle"),
    "filtered-unequal": ("t", FILTERED, True, 3000, 750, "msmle"),
    "mixed-unequal": ("clayton", {"y1": FILTERED, "y2": GARCH}, True, 3000, 750, "msmle"),
    "itau-unequal": ("clayton", "empirical", False, 3000, 750, "itau"),
    "irho-t-unequal": ("t", "empirical", False, 3000, 750, "irho"),
}


def replication(design, number, rng):
    family, margins, dynamic, long, short, method = DESIGNS[design]
    copula, _, draw = FAMILIES[family]
    z = stats.norm.ppf(draw(long + BURN, rng))
    data = (samples.ar_garch(z) if dynamic else z)[BURN:]
    data[: long - short, 1] = np.nan
    model, rows = cm.CopulaModel(data, copula, margins), []
    for cov_type in ("robust", "oim") if method == "msmle" else ("robust",):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a NaN error counts below as an interval that misses
            res = model.fit(method, cov_type)
        name = res.params.filter(like="copula.").index[0]
        rows.append((cov_type, res.params[name], res.bse[name]))
    return rows


def run(design, reps, n_jobs):
    task = partial(replication, design)
    outcomes = seeded_map(task, reps, rng=2006, n_jobs=n_jobs, progress=False, label=design)
    fits = pd.DataFrame(
        [row for rows in outcomes for row in rows], columns=["cov", "value", "error"]
    )
    truth = FAMILIES[DESIGNS[design][0]][1]
    fits["covered"] = (fits["value"] - truth).abs() <= stats.norm.ppf(0.975) * fits["error"]
    groups = fits.groupby("cov", sort=False)
    return pd.DataFrame(
        {
            "coverage": groups["covered"].mean(),
            "bias": groups["value"].mean() - truth,
            "spread": groups["value"].std(),
            "mean error": groups["error"].mean(),
            "no error": reps - groups["error"].count(),
        }
    )


if __name__ == "__main__":
    tables = {name: run(name, *more) for name, *more in each_design(__doc__, DESIGNS, 1000)}
    print(pd.concat(tables).round(4).to_string())
