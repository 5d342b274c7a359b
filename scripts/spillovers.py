"""Margins that read each other's past: coverage on ragged data, and correlations across markets.

python -m scripts.spillovers [--reps 1000] [--jobs -1] [var] [vecm] [markets]

"var" and "vecm" give the coverage of the default 95% intervals, on 2000 dates with GARCH(1,1)
variances and 4% of holidays in each series. "markets" needs COPULAMODELS_DATA.
"""

import warnings

import numpy as np
import pandas as pd

import copulamodels as cm
from benchmarks.common import table
from copulamodels.families import Gaussian, StudentT
from scripts.command import each_design, print_shares_of
from scripts.designs import covers
from tests.reference import spillovers

DATES = 2000


def var(rng):
    """Three series, of which one starts a quarter of the way in."""
    data = spillovers.var(DATES, rng, spillovers.pattern(DATES, rng), garch=True)
    margin = cm.ArchMargin(mean="LS", x=cm.Lags(1))
    res = cm.CopulaModel(data, Gaussian(), margin, overlap="partial").fit()
    true = {}
    for i, first in enumerate("abc"):
        for j, second in enumerate("abc"):
            true[f"{first}.L1.{second}"] = spillovers.SLOPES[i, j]
            if i < j:
                true[f"copula.rho[{first},{second}]"] = spillovers.CORRELATIONS[i, j]
    true |= {"b.mu": 0.0} | {f"b.{name}": value for name, value in spillovers.GARCH.items()}
    return covers(res.conf_int(), true)


def vecm(rng):
    """Two prices, with the relation estimated."""
    prices = spillovers.vecm_prices(DATES, rng, observed=rng.random((DATES, 2)) > 0.04, garch=True)
    margin = cm.ArchMargin(mean="LS", x=[cm.ErrorCorrection(prices), cm.Lags(1)])
    res = cm.CopulaModel(cm.log_returns(prices), Gaussian(), margin).fit()
    true = {"a.ec1": -0.2, "b.ec1": 0.05, "a.L1.b": 0.0, "b.L1.a": 0.0, "copula.rho": 0.3}
    return covers(res.conf_int(), true | {"a.mu": 0.0})


def markets():
    """Each index's correlation with the S&P 500 over ten days."""
    prices = table("world_closes.csv")
    columns = {"realised": np.log(prices.ffill()).diff(10).corr()["sp500"]}
    for name, x in (("without lags", None), ("Lags(1)", cm.Lags(1))):
        margin = cm.ArchMargin(mean="LS", x=x, o=1, dist="t")
        with warnings.catch_warnings(action="ignore"):
            res = cm.CopulaModel(
                cm.log_returns(prices), StudentT(), margin, overlap="partial"
            ).fit()
        columns[name] = res.forecast(10, rng=0).corr()["sp500"]
    print(pd.DataFrame(columns).drop("sp500").round(2))


if __name__ == "__main__":
    designs = {"var": var, "vecm": vecm, "markets": markets}
    for name, reps, jobs in each_design(__doc__, designs, 1000):
        markets() if name == "markets" else print_shares_of(name, designs[name], reps, jobs)
