"""Covariates, GARCH-MIDAS and breaks at unknown dates, against the fits without them."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from arch import arch_model
from threadpoolctl import threadpool_limits

import copulamodels as cm
from benchmarks.common import at_most, race, returns, table
from copulamodels.dynamics import DCC, DECO, GAS, MarkovSwitching, Patton, Regression
from copulamodels.families import Gaussian, StudentT

MARGIN = cm.ArchMargin(dist="t")


def _fit(data, dynamics=None, family=None, margins=MARGIN):
    model = cm.CopulaModel(data, family or StudentT(), margins, dynamics=dynamics)
    return model.fit(progress=False)


def _pairs():
    market = table("stock_bond_vix.csv")[["sp500", "dgs10"]].dropna()
    changes = pd.DataFrame({"stock": 100 * np.log(market["sp500"]), "bond": -8 * market["dgs10"]})
    return {
        "stocks and bonds": changes.diff()["2000":].iloc[:5000],
        "oil and stocks": cm.log_returns(cm.datasets.oil_and_stocks(), "shared").dropna(),
    }


def _covariates(dates):
    market = table("stock_bond_vix.csv").ffill()
    x = pd.DataFrame({"vix": np.log(market["vix"]), "yield": market["dgs10"]}).shift()
    x = x.reindex(dates, method="ffill").assign(trend=np.arange(len(dates)))
    return x, cm.Midas(market["vix"].resample("ME").mean().dropna(), 24)


def covariates():
    banks = returns("banks.csv").iloc[:, :7].dropna()
    designs = [
        (n, data, (Regression, GAS, Patton, DCC, MarkovSwitching)) for n, data in _pairs().items()
    ]
    for name, data, kinds in [*designs, ("seven banks", banks, (DCC, DECO))]:
        three, midas = _covariates(data.index)
        for kind in kinds:
            each = (None if kind is Regression else kind(), kind(x=three), kind(x=midas))
            with threadpool_limits(1):
                plain, *ours = race(*(partial(_fit, data, d) for d in each), repeats=3)
            at_most(f"{kind.__name__} t with three covariates, {name}", ours[0], plain, 2)
            at_most("The same with a MIDAS term", ours[1], plain, 3)


def garch_midas():
    data, market = table("conrad_kleen.csv"), table("stock_bond_vix.csv")
    weekly, monthly = (data.groupby(data.index.to_period(freq)).last() for freq in ("W-SAT", "M"))
    stocks = cm.log_returns(market["sp500"].dropna()).squeeze()["1990-02":]
    designs = {
        "52 weeks of the NFCI": (data["return"]["1972-02":], cm.Midas(weekly["nfci"], 52)),
        "36 months of housing": (data["return"]["1974-02":], cm.Midas(monthly["dhousing"], 36)),
        "3 days of the VIX": (stocks, cm.Midas(market["vix"], 3)),
    }
    for name, (series, midas) in designs.items():
        ours = partial(cm.ArchMargin(o=1, long_run=midas).fit, series)
        with threadpool_limits(1):
            times = race(ours, lambda y=series: arch_model(y, o=1).fit(disp="off").std_err)
        at_most(f"GARCH-MIDAS on {name}, against arch's GJR", *times, 3)


def unknown_breaks():
    for name, data in _pairs().items():
        for family, margins in (
            (StudentT(), MARGIN),
            (Gaussian(), MARGIN),
            (StudentT(), "empirical"),
        ):
            fit = partial(_fit, data, None, family, margins)
            with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
                fits = [fit() for _ in range(3)]
                jobs = lambda f=fits: f.pop().test_break(), partial(cm.select_breaks, fits[0].model)
                constant, test, selection = race(fit, *jobs, repeats=3)
            kind = f"{family!r} on {'ranks' if margins == 'empirical' else 'GARCH margins'}"
            at_most(f"test_break, {kind}, {name}, against the fit", test, constant, 3)
            at_most("select_breaks of the same", selection, constant, 30)


BENCHMARKS = [covariates, garch_midas, unknown_breaks]
