"""Simulated paths of seven series against arch's, and risk by date against the fit."""

import itertools
import warnings
from functools import partial

from arch import arch_model

import copulamodels as cm
from benchmarks.common import at_most, in_new_process, race, returns, seconds, under
from copulamodels.dynamics import DCC, GAS, Patton

SPEC = {"mean": "AR", "lags": 1, "o": 1, "dist": "t"}
PATHS, HORIZON = 100_000, 10


def _fit(banks):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cm.CopulaModel(banks, cm.families.StudentT(), cm.ArchMargin(**SPEC)).fit()


def _risk(res):
    return float(res.forecast(HORIZON, PATHS, rng=0).value_at_risk([1 / 7] * 7, 0.01))


def _alone(banks):
    return _risk(_fit(banks))


def forecast():
    banks = returns("banks.csv").drop(columns="SP500")
    res = _fit(banks)
    margins = [arch_model(banks[name], **SPEC).fix(m.params) for name, m in res.margins.items()]

    def theirs():
        for margin in margins:
            margin.forecast(horizon=HORIZON, method="simulation", simulations=PATHS)

    name = "100,000 paths of 10 days, seven banks, t copula, against arch"
    at_most(name, *race(lambda: _risk(res), theirs, repeats=3), 3)
    under("The same: peak memory", in_new_process(_alone, banks)[1], 2, "GB")


def _fit_moving_t(pair, dynamics):
    return cm.CopulaModel(
        pair, cm.families.StudentT(), cm.ArchMargin(dist="t"), dynamics=dynamics
    ).fit()


def _covar(res, alpha):
    first, second = res.model.endog_names
    return res.get_prediction().co_value_at_risk(second, first, alpha=alpha)


def covar_paths():
    pairs = {
        "oil and stocks": cm.log_returns(cm.datasets.oil_and_stocks()).dropna(),
        "two indices": cm.log_returns(cm.datasets.stock_indices()).dropna(),
    }
    for (name, pair), kind in itertools.product(pairs.items(), (GAS, DCC, Patton)):
        with warnings.catch_warnings(action="ignore"):
            res = _fit_moving_t(pair, kind())
        fit, plain, banded = race(
            partial(_fit_moving_t, pair, kind()),
            partial(_covar, res, None),
            partial(_covar, res, 0.05),
            repeats=3,
        )
        at_most(f"CoVaR on {name}, {kind.__name__} t, against its fit", plain, fit, 1)
        at_most("The same with bands", banded, fit, 5)


def _bank_models():
    banks = returns("banks.csv").drop(columns="SP500")
    return {
        name: cm.CopulaModel(
            banks, cm.families.StudentT(), cm.ArchMargin(dist="t"), dynamics=dynamics
        )
        for name, dynamics in (("constant", None), ("DCC", DCC()))
    }


def _portfolio_path(res):
    return res.get_prediction(rng=0).value_at_risk([1 / 7] * 7, 0.01)


def _fresh_fit(model):
    return cm.CopulaModel(model.endog, model.copula, model.margins, dynamics=model.dynamics).fit()


def portfolio_paths():
    for name, model in _bank_models().items():
        with warnings.catch_warnings(action="ignore"):
            res = model.fit()
        times = race(partial(_portfolio_path, res), partial(_fresh_fit, model), repeats=3)
        at_most(
            f"A portfolio's value at risk by date, seven banks, {name} t, against its fit",
            *times,
            10,
        )


def backtests():
    options = {"weights": [1 / 7] * 7, "window": 1000, "rng": 0, "progress": False}
    constant, dcc = (seconds(partial(cm.backtest, m, **options)) for m in _bank_models().values())
    at_most("A backtest of seven banks, DCC t against constant t", dcc, constant, 8)


BENCHMARKS = [forecast, covar_paths, portfolio_paths, backtests]
