"""Tables 3 and 4 of Oh and Patton (2013): coverage of 95% intervals, and the J test at 5%.

python -m scripts.moments [--reps 200] [--sizes 2 3 10] [design ...]
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import copulamodels as cm
from copulamodels.common.parallel import seeded_map
from copulamodels.families import Clayton, Factor, Gaussian
from scripts.coverage import BURN, FILTERED
from tests.reference import samples

DRAWS = {
    "clayton": lambda n, k, rng: samples.clayton(n, 1.0, rng, k),
    "gaussian": lambda n, k, rng: samples.t_copula(n, 0.5, np.inf, rng, k),
    "factor": lambda n, k, rng: Factor(1.0, 0.25, -0.5, k_dim=k).rvs(n, rng=rng),
}
# name: the true copula, the model, and its true or pseudo-true parameters
DESIGNS = {
    "clayton": ("clayton", Clayton(), [1.0]),
    "gaussian": ("gaussian", Gaussian(corr="equi"), [0.5]),
    "factor": ("factor", Factor(), [1.0, 0.25, -0.5]),
    "gaussian-for-clayton": ("clayton", Gaussian(corr="equi"), [0.543]),
    "clayton-for-gaussian": ("gaussian", Clayton(), [0.599]),
}


def replication(design, k, number, rng):
    source, family, truth = DESIGNS[design]
    data = samples.ar_garch(stats.norm.ppf(DRAWS[source](1000 + BURN, k, rng)))[BURN:]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a NaN error counts below as an interval that misses
        res = cm.CopulaModel(data, family, FILTERED).fit("smm", rng=rng, progress=False)
    own = res.params.filter(like="copula.").index
    table = pd.DataFrame({"error": res.params[own] - truth, "std_err": res.bse[own]})
    return table.assign(rejected=res.test_overid().pvalue < 0.05)


def run(design, k, reps):
    task = partial(replication, design, k)
    fits = pd.concat(seeded_map(task, reps, rng=2013, n_jobs=-1, progress=False, label=design))
    fits["covered"] = fits["error"].abs() <= stats.norm.ppf(0.975) * fits["std_err"]
    return fits.groupby(level=0, sort=False).agg(
        coverage=("covered", "mean"),
        bias=("error", "mean"),
        spread=("error", "std"),
        median_error=("std_err", "median"),
        with_error=("std_err", "count"),
        rejected=("rejected", "mean"),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--reps", type=int, default=200)
    parser.add_argument("--sizes", type=int, nargs="+", default=[2, 3, 10])
    options = parser.parse_args()
    for design in options.designs:
        for k in options.sizes:
            table = run(design, k, options.reps).round(3).to_string()
            print(f"{design}, {k} series\n{table}", flush=True)
