"""Simulated paths of seven series against arch's simulation of their margins alone."""

import warnings

from arch import arch_model

import copulamodels as cm
from benchmarks.common import at_most, in_new_process, race, returns, under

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


BENCHMARKS = [forecast]
