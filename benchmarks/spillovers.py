"""Made regressors, against the same columns in a table and against a forecast without them."""

import warnings
from functools import partial

import copulamodels as cm
from benchmarks.common import at_most, race, returns, table


def _samples():
    stocks = table("dow_1995_2008_returns.csv").dropna().iloc[-2000:]
    return {
        "oil and stocks": cm.log_returns(cm.datasets.oil_and_stocks()).dropna(),
        "eight world indices": returns("world_closes.csv").dropna(),
        "30 Dow stocks": stocks.iloc[:, :30],
    }


def _fit(data, **mean):
    margin = cm.ArchMargin(dist="t", hold_back=1, **mean)
    return cm.CopulaModel(data, cm.families.StudentT(), margin).fit(progress=False)


def lags():
    with warnings.catch_warnings(action="ignore"):
        for name, data in _samples().items():
            made = partial(_fit, data, mean="LS", x=cm.Lags(1))
            given = partial(_fit, data, mean="LS", x=data.shift().add_prefix("L1."))
            at_most(
                f"A fit with Lags(1), {name}, against a table", *race(made, given, repeats=3), 1.2
            )
            forecasts = (partial(res.forecast, 10, rng=0) for res in (made(), _fit(data)))
            at_most(
                "Its forecast, against one without regressors", *race(*forecasts, repeats=3), 1.5
            )


BENCHMARKS = [lags]
