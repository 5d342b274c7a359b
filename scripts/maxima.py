"""How often a moving copula's default fit is as high as the best stable one of many searches.

The data are the benchmarks' ten real and two simulated pairs, so COPULAMODELS_DATA must name the
folder of real data. Each other search starts at a random persistence, with alpha near zero.

python -m scripts.maxima [--reps 20] [--jobs -1] [design ...]
"""

import warnings
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import copulamodels as cm
from benchmarks.dynamics import pairs
from copulamodels import families as f
from copulamodels.common.parallel import seeded_map
from copulamodels.dynamics import GAS, Patton
from copulamodels.exceptions import EstimationError
from scripts.command import each_design
from scripts.out_of_sample import UNSTABLE, kind_of

FAMILIES = {"t": f.StudentT(), "jc": f.JoeClayton(), "sjc": f.SymmetrizedJoeClayton()}
DESIGNS = {
    f"{type(dynamics).__name__.lower()}-{name}": (family, dynamics)
    for dynamics in (Patton(), GAS())
    for name, family in FAMILIES.items()
}


def random_start(name, value, dynamics, rng):
    """Coefficients under which the parameter rests near ``value``."""
    lower = -1.0 if name == "rho" else 0.0
    share = np.clip((value - lower) / (1.0 - lower), 0.01, 0.99)
    persistence, level = 1.0 - 2.0 * rng.random() ** 3, special.logit(share)
    if isinstance(dynamics, GAS):
        values = (1.0 - persistence) * level, 0.1 * rng.random(), persistence
    else:
        beta = persistence / ((1.0 - lower) * share * (1.0 - share))
        values = level - beta * value, 0.01 * rng.standard_normal(), beta
    return dict(
        zip((f"copula.{name}.{c}" for c in ("omega", "alpha", "beta")), values, strict=True)
    )


def gap(design, samples, reps, number, rng):
    """The default fit's log-likelihood less the highest stable maximum of the other searches."""
    (family, dynamics), returns = DESIGNS[design], samples[number]
    model = cm.CopulaModel(returns, family, cm.ArchMargin(dist="t"), dynamics=dynamics)
    with warnings.catch_warnings(action="ignore"):
        res, best = model.fit(progress=False), -np.inf
        first = res.copula_params.iloc[0].drop("nu", errors="ignore")
        for _ in range(reps):
            starts = [random_start(*each, dynamics, rng) for each in first.items()]
            start = {name: value for each in starts for name, value in each.items()}
            with suppress(EstimationError):  # the recursion can explode at a random start
                other = model.fit(start_params=start, maxiter=100, progress=False)
                if other.converged and kind_of(other) != UNSTABLE:
                    best = max(best, other.llf)
    return res.llf - best


if __name__ == "__main__":
    real, constant = pairs()
    data, gaps = real | constant, {}
    for design, reps, n_jobs in each_design(__doc__, DESIGNS, 20):
        task = partial(gap, design, list(data.values()), reps)
        gaps[design] = seeded_map(task, len(data), 0, n_jobs, False, design)
    print(pd.DataFrame(gaps, index=list(data)).round(2).to_string())
