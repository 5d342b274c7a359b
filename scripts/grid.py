"""Every combination of margins, family, dynamics, method and covariance, on small data.

Each must work through its summary, tests, forecast and file, or be refused at once with a reason.
It prints the count of each outcome, and then whatever did neither. The whole grid takes many hours,
so by default it takes a sample of the models, each with one method and covariance that it accepts.

python -m scripts.grid [--sample 150 | --all] [--families Gaussian ...] [--jobs -1]
"""

import argparse
import itertools
import random
import tempfile
import time
import warnings
from collections import defaultdict
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy import stats

import copulamodels as cm
from copulamodels import dynamics as d
from copulamodels import families as f
from tests.families.own import AliMikhailHaq
from tests.reference import samples

MARGINS = {
    "`ArchMargin`": cm.ArchMargin(vol="Constant", mean="AR", lags=1),
    "`IIDMargin`": cm.IIDMargin(stats.logistic, loc=0),
    '`"uniform"`': "uniform",
    '`"empirical"`': "empirical",
    '`dist="empirical"`': cm.ArchMargin(vol="ARCH", dist="empirical"),
}
FAMILIES = {
    name: f.Mixture([f.Clayton(), f.Gumbel()]) if name == "Mixture" else getattr(f, name)()
    for name in f.__all__
    if name not in ("Family", "PairFamily", "register", "Vine")
}
FAMILIES |= {"Vine": f.Vine({(1, 0): f.Gumbel(rotation=180)}), "own": AliMikhailHaq()}
f.register(AliMikhailHaq)
DYNAMICS = {"none": None, "`Patton`": d.Patton(), "`GAS`": d.GAS(), "`DCC`": d.DCC()}
DYNAMICS["`MarkovSwitching`"] = d.MarkovSwitching()
METHODS = (
    "msmle",
    "1smle",
    "fiml",
    "onestep",
    "stepwise",
    "composite",
    "itau",
    "irho",
    "smm",
    "gmm",
)
COV_TYPES = ("robust", "hac", "oim", "eim")
OPTIONS = {"smm": {"reps": 50, "n_sim": 2000, "rng": 0}, "gmm": {"reps": 50, "rng": 0}}


def build(margins, family, dynamics):
    """The model on 200 dates whose dependence moves, where one series starts 20 dates late."""
    u = np.vstack([samples.t_copula(50, 0.3 + 0.45 * (i % 2), 5, i) for i in range(4)])
    data = pd.DataFrame(u if MARGINS[margins] == "uniform" else stats.norm.ppf(u))
    data.iloc[:20, 1] = np.nan
    return cm.CopulaModel(data, FAMILIES[family], MARGINS[margins], dynamics=DYNAMICS[dynamics])


def _gof(res):
    """With one bootstrap, or with more if that one fails, as a search on so few dates can."""
    try:
        return res.test_gof(reps=1, rng=0, progress=False)
    except cm.exceptions.EstimationError:
        return res.test_gof(reps=8, rng=0, progress=False)


def exercise(res, refit):
    """Raise unless ``res`` gives finite tests and forecasts, and the same after it is saved."""
    tests = [res.test_margins(2)[:4], res.test_copula(2), res.test_hits()[-1:]]
    singles = [res.test_constancy(2), *([_gof(res)] if refit else [])]
    assert all(table["pvalue"].between(0, 1).all() for table in tests)
    assert all(0 < test.pvalue <= 1 for test in singles)
    with tempfile.TemporaryDirectory() as folder:
        res.save(Path(folder) / "fit.zip")
        both = res, cm.load(Path(folder) / "fit.zip")
    shown = [(str(r.summary()), r.forecast(2, 200, rng=0).value_at_risk([1, 1])) for r in both]
    assert shown[0] == shown[1] and np.isfinite(shown[0][1])


def cells(margins, family, dynamics, seed=None):
    """Each method and covariance's outcome: "works", "refused", or what went wrong.

    With a ``seed`` they come in a random order, up to the first that is not refused.
    """
    warnings.simplefilter("ignore")
    try:
        model = build(margins, family, dynamics)
    except ValueError:
        return dict.fromkeys(itertools.product(METHODS, COV_TYPES), "refused")
    out, starts, every = {}, {}, list(itertools.product(METHODS, COV_TYPES))
    if seed is not None:
        random.Random(seed).shuffle(every)
    for method, cov_type in every:
        if seed is not None and set(out.values()) - {"refused"}:
            break
        start = time.process_time()
        try:
            try:  # the search is the same for every covariance, so it is done in full once
                res = model.fit(
                    method,
                    cov_type,
                    start_params=starts.get(method),
                    progress=False,
                    **OPTIONS.get(method, {}),
                )
            except ValueError as reason:
                slow = time.process_time() - start > 0.5
                out[method, cov_type] = f"refused late: {reason}" if slow else "refused"
                continue
            if method != "onestep":
                starts[method] = res.params
            exercise(res, refit=cov_type == "robust")
            out[method, cov_type] = "works"
        except cm.exceptions.EstimationError as reason:
            out[method, cov_type] = f"no answer on this sample: {str(reason)[:60]}"
        except Exception as error:
            out[method, cov_type] = f"FAILED: {error!r}"
    return out


def accepted(outcomes):
    by_covariances = defaultdict(list)
    for method in METHODS:
        own = tuple(c for c in COV_TYPES if not outcomes[method, c].startswith("refused"))
        by_covariances[own].append(method)
    groups = [f"{', '.join(m)} ({', '.join(c)})" for c, m in by_covariances.items() if c]
    return "; ".join(groups)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", default=list(FAMILIES))
    parser.add_argument("--sample", type=int, default=150)
    parser.add_argument("--all", action="store_true")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    keys = list(itertools.product(MARGINS, options.families, DYNAMICS))
    if not options.all:
        keys = random.Random(0).sample(keys, min(options.sample, len(keys)))
    tasks = (joblib.delayed(cells)(*key, None if options.all else i) for i, key in enumerate(keys))
    found = dict(zip(keys, joblib.Parallel(options.jobs, verbose=5)(tasks), strict=True))
    every = pd.Series(
        {(*key, *cell): text for key, own in found.items() for cell, text in own.items()}
    )
    print(every.str.partition(":")[0].value_counts().to_string())
    for cell, text in every[~every.isin(["works", "refused"])].items():
        print(*cell, text)
