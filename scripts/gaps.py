"""What makes the papers' figures differ from ours, as docs/replication.md cites it.

The two simulations are plain programs, with none of the package in them.

python -m scripts.gaps [moments joint yen]
"""

import argparse
import math
import warnings
from functools import partial

import joblib
import numba
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize, special, stats

import copulamodels as cm
from benchmarks.common import DATA, YEN_AND_EURO
from tests import simulate

T, S = 1000, 25_000
STEPS = (0.1, 0.01, 0.001, 0.0001)
MARGIN = [0.01, 0.05, 0.05, 0.10, 0.85]


def repeat(function, reps):
    return np.array(joblib.Parallel(-1)(joblib.delayed(function)(i) for i in range(reps)), float)


def rank_moments(x):
    """Spearman's rho and the four quantile dependences, averaged over pairs of rows."""
    k, n = x.shape
    u = np.empty((k, n))
    np.put_along_axis(u, x.argsort(axis=1), np.arange(1, n + 1) / (n + 1), axis=1)

    def product(a):
        return (a.sum(axis=0) ** 2 - (a * a).sum(axis=0)).mean() / (k * (k - 1))

    lower = [product(1.0 * (u <= q)) / q for q in (0.05, 0.1)]
    upper = [product(1.0 * (u > 1 - q)) / q for q in (0.1, 0.05)]
    return np.array([12 * product(u) - 3, *lower, *upper])


def clayton(theta, n, k, rng):
    """The usual gamma frailty. It is drawn by rejection, so even a seed does not hold it still."""
    return np.log(rng.gamma(1 / theta, size=n) / rng.exponential(size=(k, n)))


def normal(rho, n, k, rng):
    z = rng.standard_normal((k + 1, n))
    return np.sqrt(rho) * z[0] + np.sqrt(1 - rho) * z[1:]


TRUE, LIMITS = {clayton: 1.0, normal: 0.5}, {clayton: (0.01, 10), normal: (0.01, 0.99)}


def smm(source, model, k, number, start=None, reseed=True):
    """The estimate; for the true model, also whether each step's interval covers the truth."""
    rng = np.random.default_rng([number, k])
    x = source(TRUE[source], T, k, rng)
    observed, (low, high) = rank_moments(x), LIMITS[model]

    def simulated(theta):
        own = np.random.default_rng([number, 99]) if reseed else rng
        return rank_moments(model(theta, S, k, own))

    def distance(theta):
        return ((observed - simulated(theta)) ** 2).sum() if low <= theta <= high else np.inf

    if start is None:
        theta = optimize.minimize_scalar(distance, bounds=(low, high), options={"xatol": 1e-6}).x
    else:
        options = {"method": "Nelder-Mead", "options": {"maxfev": 60}}
        theta = optimize.minimize(lambda v: distance(v[0]), [start], **options).x[0]
    if model is not source:
        return theta
    draws = [x[:, rng.integers(T, size=T)] + 1e-9 * rng.random((k, T)) for _ in range(100)]
    spread = np.cov([rank_moments(draw) for draw in draws], rowvar=False) * (1 + T / S)
    slopes = [(simulated(theta + step) - simulated(theta - step)) / (2 * step) for step in STEPS]
    return [abs(theta - TRUE[model]) < 1.96 * np.sqrt(g @ spread @ g) / (g @ g) for g in slopes]


def moments():
    """Oh and Patton's Tables 3 and 4, on iid data. They do not describe their draws or search."""
    covered = {
        (model.__name__, k): 100
        * repeat(partial(smm, model, model, k, reseed=model is normal), 100).mean(axis=0)
        for model in TRUE
        for k in (2, 3, 10)
    }
    print("\nTable 3: percent covered, by step. Clayton's draws are renewed at each evaluation.")
    print(pd.DataFrame(covered, STEPS).round())
    searches = {
        "Clayton for normal, bracketing": (normal, clayton, 0.599, {}),
        "Clayton for normal, simplex from 1": (normal, clayton, 0.599, {"start": 1.0}),
        "Clayton for normal, simplex from 0.75": (normal, clayton, 0.599, {"start": 0.75}),
        "normal for Clayton, draws held": (clayton, normal, 0.543, {}),
        "normal for Clayton, draws renewed": (clayton, normal, 0.543, {"reseed": False}),
    }
    rows = {}
    for name, (source, model, pseudo_true, options) in searches.items():
        for k in (2, 10):
            found = repeat(partial(smm, source, model, k, **options), 100)
            rows[name, k] = {"bias": found.mean() - pseudo_true, "std": found.std(ddof=1)}
    print(f"\nTable 4\n{pd.DataFrame(rows).T.round(3)}")


@numba.njit
def garch(p, y):
    """The AR(1)-GARCH(1,1) innovations and normal log-likelihood."""
    e = y[1:] - p[0] - p[1] * y[:-1]
    z, h, total = np.empty(e.size), (e * e).mean(), 0.0
    for t in range(e.size):
        z[t] = e[t] / math.sqrt(h)
        total -= 0.5 * (math.log(h) + z[t] ** 2)
        h = p[2] + p[3] * e[t] ** 2 + p[4] * h
    return z, total


def clayton_llf(theta, a, b):
    u, v = special.log_ndtr(a), special.log_ndtr(b)
    both = np.logaddexp(-theta * u, -theta * v)
    both += np.log1p(-np.exp(-both))
    return (np.log1p(theta) - (1 + theta) * (u + v) - (2 + 1 / theta) * both).sum()


def two_estimators(n, short, theta, tolerance, number):
    """The MSMLE and the 1SMLE by SLSQP from the true values, on the mean log-likelihood."""
    x, y = simulate.ar_garch(special.ndtri(simulate.clayton(n + 500, theta, number))).T
    x, y = x[-n:], y[-short:]
    bounds, of_theta = [(-5, 5), (-1, 1), (1e-6, 10), (0, 1), (0, 1)], [(1e-3, 50)]

    def top(llf, size, start, bounds):
        sums = np.eye(len(start))[3::5] + np.eye(len(start))[4::5]
        stationary = optimize.LinearConstraint(sums, ub=1) if len(sums) else ()
        options = {"method": "SLSQP", "bounds": bounds, "constraints": stationary, "tol": tolerance}
        return optimize.minimize(lambda p: -llf(p) / size, start, **options).x

    def whole(p):
        (a, first), (b, second) = garch(p[:5], x[-short:]), garch(p[5:10], y)
        return first + second + clayton_llf(p[10], a, b)

    own = [top(lambda p, w=w: garch(p, w)[1], w.size, MARGIN, bounds) for w in (x, y)]
    a, b = garch(own[0], x)[0][1 - short :], garch(own[1], y)[0]
    copula = top(lambda p: clayton_llf(p[0], a, b), short, [theta], of_theta)
    return np.hstack([*own, copula]), top(whole, short, [*MARGIN * 2, theta], bounds * 2 + of_theta)


def joint():
    """Patton's Table I at n = 1500, a quarter shared and rho = 0.75. His search is not stated."""
    rows = {}
    for tolerance in (1e-9, 1e-4, 2e-4):
        found = repeat(partial(two_estimators, 1500, 375, 2.5, tolerance), 1000)
        staged, together = ((found - [*MARGIN * 2, 2.5]) ** 2).mean(axis=0)
        rows[tolerance] = [part.mean() for part in np.split(staged / together, [5, 10])]
    table = pd.DataFrame(rows, ["first margin", "second margin", "copula"])
    print(f"\nTable I: MSE ratios by the search's tolerance\n{table.round(2)}")


def yen():
    """Patton's degrees of freedom for the yen, and the first moment of his Table V."""

    def first_moment(series):
        lags = sm.tsa.lagmat(series, 20, trim="both")
        share = sm.OLS(series[20:], sm.add_constant(lags)).fit().rsquared
        return stats.chi2.sf((series.size - 20) * share, 20)

    read = partial(pd.read_csv, index_col=0, parse_dates=True)
    boe, fed = read(DATA / "fx_boe.csv"), read(DATA / "fx_fed.csv")
    sources = {
        "BoE": pd.DataFrame({"yen": boe["jpy_per_usd"], "euro": boe["eur_per_usd"]}),
        "Fed": pd.DataFrame({"yen": fed["jpy_per_usd"], "euro": 1 / fed["usd_per_eur"]}),
    }
    weekdays = pd.bdate_range("1990-12-31", "2003-06-30")
    sources |= {f"{name}, filled": p.reindex(weekdays).ffill() for name, p in sources.items()}
    margins, rows = {name: cm.ArchMargin(**spec) for name, spec in YEN_AND_EURO.items()}, {}
    for name, prices in sources.items():
        model = partial(cm.CopulaModel, cm.log_returns(prices), cm.families.StudentT(), margins)
        one, two = model().fit(), model(breaks={"1999-01-01": ["yen.nu"]}).fit()
        held = two.model.fit_constrained({"yen.nu": 3.952, "yen.nu@1999-01-01": 4.521})
        ratio = 2 * (two.llf - two.llf_copula - held.llf + held.llf_copula)
        w = two.copula.rosenblatt(two.pit.dropna().to_numpy())
        rows[name] = {
            "later nu": two.params["yen.nu@1999-01-01"],
            "its error": two.bse["yen.nu@1999-01-01"],
            "nu with no break": one.params["yen.nu"],
            "and its error": one.bse["yen.nu"],
            "p of the printed two, by LR": stats.chi2.sf(ratio, 2),
            "Table V, U and W alternating": first_moment(w.ravel()),
            "Table V, U and then W": first_moment(w.T.ravel()),
            "Table V, W alone": first_moment(w[:, 1]),
        }
    print(f"\nThe yen; filled holidays have zero returns\n{pd.DataFrame(rows).round(2)}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (moments, joint, yen)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    warnings.simplefilter("ignore")
    for name in parser.parse_args().parts:
        parts[name]()
