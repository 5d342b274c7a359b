"""Engle and Kelly (2012), "Dynamic equicorrelation": Table 3b of a draft.

Their 36 Dow stocks are from CRSP, so the models are fitted to the 33 that have public prices.
Put in the data folder
  dow_1995_2008_returns.csv: a column of dates, and a column of daily percent returns for each Dow
    stock from 1995 to 2008. Yahoo Finance has the prices. Any set of stocks will do.
"""

import pandas as pd
from common import Run, beside

import copulamodels as cm
from copulamodels.dynamics import DCC, DECO
from copulamodels.families import Gaussian

MARGIN = cm.ArchMargin(o=1, dist="t")
# Under this margin a series' normal quantiles are the series itself, scaled to unit variance.
UNIT_VARIANCE = cm.ArchMargin(mean="Zero", vol="Constant")
MODELS = {"DECO": (DECO(), "msmle"), "cDCC": (DCC(corrected=True), "composite")}


def fit(data, margin, name):
    dynamics, method = MODELS[name]
    return cm.CopulaModel(data, Gaussian(), margin, dynamics=dynamics).fit(method, progress=False)


def coefficients(res, name, column):
    table = pd.DataFrame({column: res.params, f"{column} se": res.bse}).iloc[-2:]
    return table.set_axis([f"{name} alpha", f"{name} beta"])


def table_3b(run):
    """Their second stage is Gaussian in the standardised residuals. A copula's is Gaussian in the
    normal quantiles of the margins' uniforms, which have no fat tails."""
    returns = run.read("dow_1995_2008_returns.csv").iloc[:, : 12 if run.quick else None]
    rows = []
    for name in MODELS:
        copula = fit(returns, MARGIN, name)
        plain = fit(copula.std_resid, UNIT_VARIANCE, name)
        both = coefficients(plain, name, "residuals"), coefficients(copula, name, "copula")
        rows.append(pd.concat(both, axis=1))
        run.save(copula.plot_correlation(), f"engle-kelly-{name}")
    beside("Table 3b", "engle-kelly-3b", pd.concat(rows))


if __name__ == "__main__":
    Run(__doc__, [table_3b]).main()
