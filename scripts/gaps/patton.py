"""The gaps to Patton (2006). The simulation is a plain program, with none of the package in it."""

import math
from functools import partial

import numba
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize, special, stats

import copulamodels as cm
from benchmarks.common import DATA, YEN_AND_EURO
from scripts.gaps import MARGIN, repeat
from tests import simulate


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
