"""Nguyen and Javed (2023), "Dynamic relationship between stock and bond returns": Tables 3 and 4.

Put in the data folder
  stock_bond_vix.csv: a column of dates, and the columns sp500 (the S&P 500's close), dgs10 (the
    ten-year Treasury yield in percent, FRED's DGS10) and vix, daily from 1988 to March 2021.
"""

import numpy as np
import pandas as pd
from common import Run, beside, cut_to

import copulamodels as cm
from copulamodels.dynamics import DCC, GAS
from copulamodels.families import Gaussian, StudentT

PERIOD = "1990-01-01", "2021-03-31"


def bond_returns(percent):
    """Those of a ten-year bond at par, from its duration and convexity."""
    y = percent / 100
    discount, change = (1 + y / 2) ** -20, y.diff()
    duration = (1 - discount) / y
    convexity = 2 * (1 - discount) / y**2 - 20 / (y * (1 + y / 2) ** 21)
    carry = (1 + y.shift()) ** (1 / 252) - 1
    return 100 * (carry - duration * change + convexity * change**2 / 2)


def read(run):
    """The returns, also those before the paper's period, and the VIX as a daily volatility."""
    table = run.read("stock_bond_vix.csv", "sp500", "dgs10", "vix")
    both = table[["sp500", "dgs10"]].dropna()
    returns = {"stocks": 100 * np.log(both["sp500"]).diff(), "bonds": bond_returns(both["dgs10"])}
    return pd.DataFrame(returns).dropna(), table["vix"] / np.sqrt(252)


def margin(vix, dist="normal"):
    return cm.ArchMargin(o=1, long_run=cm.Midas(vix, 3), dist=dist)


def table_3(run):
    returns, vix = read(run)
    res = margin(vix).fit(cut_to(returns, *PERIOD)["stocks"])
    beside("Table 3", "nguyen-javed-3", res.params.to_frame("stocks"))


def table_4(run):
    """Their DCC's link is tanh(.), and ours tanh(. / 2), so our d is halved here.

    Their GAS has an unscaled score, and so another alpha.
    """
    returns, vix = read(run)
    months = returns.groupby(returns.index.to_period("M"))
    x = cm.Midas(months.apply(lambda m: m["stocks"].corr(m["bonds"])).rename("corr"), 24)
    models = {
        "DCC": (Gaussian(), DCC()),
        "DCC-MIDAS": (Gaussian(), DCC(x=x)),
        "GAS-MIDAS t": (StudentT(), GAS(x=x)),
    }
    data, rows = cut_to(returns, *PERIOD), {}
    for name, (family, dynamics) in models.items():
        res = cm.CopulaModel(data, family, margin(vix, "empirical"), dynamics=dynamics).fit()
        own = res.params.filter(like="copula.").rename(lambda label: label.rpartition(".")[2])
        rows[name] = {**own.rename({"x[corr]": "d", "w[corr]": "w"}), "llf": res.llf_copula}
    table = pd.DataFrame(rows).T
    table.loc["DCC-MIDAS", "d"] /= 2
    beside("Table 4", "nguyen-javed-4", table.assign(gain=table["llf"] - table.loc["DCC", "llf"]))
    run.save(res.plot_path(window=None), "nguyen-javed-path")


if __name__ == "__main__":
    Run(__doc__, [table_3, table_4]).main()
