"""The DCC that the manual recommends, its forecasts, long backtests and optimal weights."""

import warnings
from functools import partial

import pandas as pd
from threadpoolctl import threadpool_limits

import copulamodels as cm
from benchmarks.common import at_most, in_new_process, race, returns, seconds, table, under
from benchmarks.wide import bare_arch

SHRUNKEN = cm.dynamics.DCC(corrected=True, target="shrinkage")


def _model(data, dynamics=None):
    margin = cm.ArchMargin(dist="t")
    return cm.CopulaModel(
        data, cm.families.StudentT(), margin, dynamics=dynamics, overlap="partial"
    )


def _fit(data, dynamics=None):
    with warnings.catch_warnings(action="ignore"):
        return _model(data, dynamics).fit(progress=False)


def _forecasts(res):
    constant = _fit(res.model.endog)
    return race(*(partial(r.forecast, 10, 20_000, rng=0) for r in (res, constant)), repeats=2)


def _timed(data):
    with threadpool_limits(1):
        _fit(data.iloc[-300:, :3].shift([0, 1]).iloc[:, :4], SHRUNKEN)  # loads the compiled loops
        peer, fits = partial(seconds, partial(bare_arch, data, "t")), []
        before, ours = peer(), seconds(lambda: fits.append(_fit(data, SHRUNKEN)))
        return (ours, (before + peer()) / 2), _forecasts(fits[0])


def shrunken_dcc():
    us = table("us_ragged_returns.csv")
    with warnings.catch_warnings(action="ignore"):  # these prices are not clean
        markets = [returns(f"qrm_{name}.csv")[-2000:] for name in ("dj", "ftse")]
    two = pd.concat([m[m.count().nlargest(20).index] for m in markets], axis=1, sort=True)
    samples = {
        "40 US stocks to 2020": (us.dropna(axis=1).iloc[-2000:, :40], 4),
        "40 other US stocks to 2008": (us.dropna(axis=1).iloc[:2000, -40:], 4),
        "40 US and UK stocks, with their holidays": (two, 4),
        "111 ragged stocks": (us, 10),
    }
    for name, (data, limit) in samples.items():
        (fit, forecast), memory = in_new_process(_timed, data)
        at_most(f"Corrected DCC t with a shrunken target, {name}, against arch", *fit, limit)
        at_most("Its ten-day forecast, against the constant t copula's", *forecast, 2)
        under("Peak memory", memory, 2, "GB")


def long_backtests():
    banks, oil = returns("banks.csv"), cm.log_returns(cm.datasets.oil_and_stocks(), "shared")
    models = {
        "seven banks, constant t": _model(banks.iloc[-1350:, :7]),
        "seven banks, DCC t": _model(banks.iloc[-1350:, :7], SHRUNKEN),
        "oil and stocks, GAS t": _model(oil[-1350:], cm.dynamics.GAS()),
    }
    for name, model in models.items():
        for every in (20, 100):
            weights, options = [1] * model.endog.shape[1], {"n_paths": 10_000, "progress": False}
            run = partial(cm.backtest, model, weights, 1250, refit_every=every, rng=0, **options)
            with threadpool_limits(1):
                times = race(partial(run, horizon=10), run, repeats=2)
            at_most(f"A ten-day backtest, {name}, refit every {every}, against one day", *times, 10)


def optimal_weights():
    dow = table("dow_1995_2008_returns.csv").dropna().iloc[-1000:]
    for name, data in {"eight series": returns("banks.csv")[-500:], "Dow stocks": dow}.items():
        res = _fit(data)
        forecasts = (res.forecast(1, n, rng=0).optimal_weights for n in (10**6, 10**5))
        at_most(
            f"optimal_weights of {name}, at ten times the paths", *race(*forecasts, repeats=2), 15
        )


BENCHMARKS = [shrunken_dcc, long_backtests, optimal_weights]
