"""How often each specification test rejects at 5%, under a true model and under a wrong one.

These are designs of ``scripts.levels``, which runs them.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import copulamodels as cm
from copulamodels.common.parallel import seeded_map
from copulamodels.families import Clayton, Gaussian, StudentT
from tests.reference import samples

N, BURN = 1000, 500
GARCH = cm.ArchMargin(mean="AR", lags=1)


def returns(u):
    return samples.ar_garch(stats.norm.ppf(u))[BURN:]


def gaussian(rng, rho=0.5, n=N + BURN):
    return samples.t_copula(n, rho, np.inf, rng)


def hit_tests(res):
    return {("test_hits", str(region)): p for region, p in res.test_hits()["pvalue"].items()}


def gof(res, rng):
    """Each statistic with one bootstrap draw, which ``rejections`` pools over the replications."""
    seed, out = rng.integers(2**32), {}
    for statistic in ("cvm", "ks"):
        found = res.test_gof(statistic, 1, rng=seed, progress=False)
        out["test_gof", statistic] = (found.statistic, found.details["draws"][0])
    return out


def margins(wrong, rng):
    """Wrong: independent normal margins for AR(1)-GARCH data with t innovations."""
    z = stats.t.ppf(samples.clayton(N + BURN, 1.1, rng), 6) * np.sqrt(4 / 6)
    margin = cm.ArchMargin(vol="Constant") if wrong else cm.ArchMargin(mean="AR", lags=1, dist="t")
    res = cm.CopulaModel(samples.ar_garch(z)[BURN:], Clayton(), margin).fit()
    out = {("test_margins", name): p for name, p in res.test_margins()["pvalue"]["y1"].items()}
    return out | {("test_hits", str(r)): p for r, p in res.test_hits("y1")["pvalue"].items()}


def copula(wrong, rng, theta=1.1):
    """Wrong: a Gaussian copula for Clayton data."""
    data = returns(samples.clayton(N + BURN, theta, rng))
    res = cm.CopulaModel(data, Gaussian() if wrong else Clayton(), GARCH).fit()
    out = {("test_copula", name): p for name, p in res.test_copula()["pvalue"]["y1,y2"].items()}
    return out | hit_tests(res) | gof(res, rng)


def ranks(wrong, rng):
    """The same with strong dependence, on ranks."""
    data = samples.clayton(N, 4.0, rng)
    res = cm.CopulaModel(data, Gaussian() if wrong else Clayton(), "empirical").fit()
    return hit_tests(res) | gof(res, rng)


def moving(wrong, rng):
    """Wrong: a moving Gaussian copula for data from a moving t copula with 4 degrees of freedom."""
    u, forcing, rho, nu = np.empty((N + BURN, 2)), [], 0.5, 4 if wrong else np.inf
    for t, (a, b) in enumerate(rng.standard_normal((len(u), 2))):
        u[t] = a, rho * a + np.sqrt(1 - rho * rho) * b
        u[t] /= np.sqrt(rng.chisquare(nu) / nu) if wrong else 1.0
        forcing.append(u[t].prod())
        rho = np.tanh((0.3 + 0.7 * rho + 0.3 * np.mean(forcing[-10:])) / 2)
        rho = min(max(rho, -0.999), 0.999)
    model = cm.CopulaModel(u[BURN:], Gaussian(), "empirical", dynamics=cm.dynamics.Patton())
    res = model.fit()
    return hit_tests(res) | gof(res, rng)


def constancy(wrong, rng):
    """Wrong: a constant copula where rho moves from 0.2 to 0.7 in the middle."""
    u = gaussian(rng)
    if wrong:
        u = np.vstack([gaussian(rng, 0.2, BURN + N // 2), gaussian(rng, 0.7, N // 2)])
    res = cm.CopulaModel(returns(u), Gaussian(), GARCH).fit()
    return {("test_constancy", ""): res.test_constancy(99, rng=rng, progress=False).pvalue}


def nested(wrong, rng):
    """Wrong: a Gaussian copula for a t copula with 10 degrees of freedom."""
    data = returns(samples.t_copula(N + BURN, 0.5, 10 if wrong else np.inf, rng))
    normal, t = (cm.CopulaModel(data, family, GARCH).fit() for family in (Gaussian(), StudentT()))
    return {("compare_lr_test", ""): t.compare_lr_test(normal).pvalue}


def rivals(wrong, rng):
    """Clayton and its rotation are equally far from Gaussian data. Wrong: the data are Clayton."""
    u, out = samples.clayton(N + BURN, 0.3, rng) if wrong else gaussian(rng), {}
    for name, data, margin in (("GARCH", returns(u), GARCH), ("ranks", u[BURN:], "empirical")):
        fits = [cm.CopulaModel(data, Clayton(rotation=r), margin).fit() for r in (0, 180)]
        out["Rivers-Vuong", name] = cm.compare(fits, baseline=0)["pvalue"].iloc[1]
    return out


DESIGNS = {f.__name__: f for f in (margins, copula, ranks, moving, constancy, nested, rivals)}


def replication(design, wrong, number, rng):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return DESIGNS[design](wrong, rng)
        except cm.exceptions.EstimationError:  # the single bootstrap refit failed
            return {}


def rejections(outcomes):
    """The percentage of p-values up to 0.05, among the replications that have one."""
    found = outcomes.dropna()
    if len(found) and isinstance(found.iloc[0], tuple):  # Giacomini, Politis and White's method
        statistics, draws = np.array(found.tolist()).T
        return 100 * np.mean(statistics > np.quantile(draws, 0.95))
    return 100 * (found <= 0.05).mean()


def run(design, reps, n_jobs):
    columns = {}
    for name, wrong, count in (("size", False, reps), ("power", True, reps // 4)):
        task = partial(replication, design, wrong)
        table = pd.DataFrame(seeded_map(task, count, 2006, n_jobs, False, design))
        columns[name] = table.apply(rejections)
        columns[f"no test ({name})"] = 100 * table.isna().mean()
    return pd.DataFrame(columns)
