"""The coverage of the 95% bands of risk by date, and the size of a backtest's 5% tests.

A band's coverage is its share of the dates, averaged over the samples. The tests see the true
model's forecasts, with one exception: ``estimated`` runs the whole backtest, with refits.

python -m scripts.risk [--reps 400] [--jobs -1] [design ...]
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import DCC, GAS, Patton
from copulamodels.forecasting.record import Record
from scripts.command import print_shares
from scripts.margins import garch

_T, _GARCH_T = cm.ArchMargin(dist="t"), [0.05, 0.05, 0.1, 0.85, 6.0]
_LEVELS = [0.01, 0.05]


def _measures(res, alpha):
    prediction, options = res.get_prediction(), {"alpha": alpha}
    tables = {
        "CoVaR": prediction.co_value_at_risk("y1", "y2", **options),
        "delta CoVaR, at": prediction.delta_co_value_at_risk("y1", "y2", condition="at", **options),
        "CoES": prediction.co_expected_shortfall("y1", "y2", **options),
        "MES": prediction.marginal_expected_shortfall("y1", "y2", **options),
        "VaR": prediction.value_at_risk([1, 0], **options),
    }
    return {name: pd.DataFrame(table)[50:] for name, table in tables.items()}


def bands(family, dynamics, params, margin, rng):
    """GARCH(1,1)-t margins on 2000 dates. The truth is the true model on the same data."""
    params, seed = [*_GARCH_T, *_GARCH_T, *params], rng.standard_normal((2000, 2))
    first = cm.CopulaModel(seed @ [[1, 0.5], [0, 0.87]], family, _T, dynamics=dynamics)
    data = first.fix(params).simulate(2000, rng=rng)
    true = _measures(cm.CopulaModel(data, family, _T, dynamics=dynamics).fix(params), None)
    found = _measures(cm.CopulaModel(data, family, margin, dynamics=dynamics).fit(), 0.05)
    return {
        name: true[name].iloc[:, 0].between(table["lower"], table["upper"]).mean()
        for name, table in found.items()
    }


def _rejections(bt):
    shortfall = bt.test_shortfall()
    tables = {"": bt.test_coverage()["pvalue"], ", simulated": shortfall["simulated_pvalue"]}
    tables[", asymptotic"] = shortfall["pvalue"].drop("z2", level="test")
    out = {
        f"{q} {test}{kind}": p <= 0.05 for kind, ps in tables.items() for (q, test), p in ps.items()
    }
    return out | {f"{q} CoVaR": p <= 0.05 for q, p in bt.test_co_value_at_risk()["pvalue"].items()}


def _true_backtest(returns, sd, given, horizon):
    """The record of a normal forecast with deviation ``sd``, beside an independent series."""
    z, n = stats.norm.isf(_LEVELS), sd.size
    depths = stats.norm.pdf(stats.norm.isf(np.outer(_LEVELS, np.linspace(1, 0, 11))))
    slices = -np.diff(depths, axis=1)
    figures = {"returns": returns, "pit": stats.norm.cdf(returns / sd), "weights": np.ones((n, 1))}
    figures |= {"value_at_risk": np.outer(sd, z), "co_value_at_risk": np.outer(sd, z)}
    figures |= {"expected_shortfall": np.outer(sd, depths[:, 0] / _LEVELS), "at_risk": returns}
    figures |= {"tails": np.tile(slices / slices.mean(axis=1, keepdims=True), (n, 1, 1))}
    figures |= {"in_distress": (given < stats.norm.ppf(0.1)).astype(float)}
    fits = pd.DataFrame(index=[0])
    record = Record(pd.DataFrame(returns), figures, _LEVELS, horizon, fits, [""], [], "", [])
    return cm.BacktestResults(record)


def known(n, horizon, rng):
    """True forecasts, with a volatility that moves. Two equally wrong ones are compared."""
    volatility = np.exp(0.4 * np.sin(np.arange(n + horizon - 1) / 60 + rng.uniform(0, 7)))
    z = rng.standard_normal((2, volatility.size))
    returns, variance, given = (
        np.convolve(values, np.ones(horizon), "valid")
        for values in (volatility * z[0], volatility**2, z[1])
    )
    sd, given = np.sqrt(variance), given / np.sqrt(horizon)
    noise = np.repeat(np.exp(0.1 * rng.standard_normal((2, n // 5))), 5, axis=1)
    first, second = (_true_backtest(returns, sd * factor, given, horizon) for factor in noise)
    out = _rejections(_true_backtest(returns, sd, given, horizon))
    for loss in ("quantile", "fz"):
        out |= {
            f"{q} equal {loss} loss": first.compare_accuracy(second, loss, level=q).pvalue <= 0.05
            for q in _LEVELS
        }
    return out


def estimated(rng):
    """1000 forecasts of GARCH(1,1) under a Gaussian copula, from rolling windows of 1500 dates."""
    data = garch(stats.norm.ppf(f.Gaussian(0.5).rvs(2700, rng=rng)))
    options = {
        "refit_every": 250,
        "n_paths": 20_000,
        "co_value_at_risk": ("y1", "y2"),
        "distress": 0.1,
    }
    model = cm.CopulaModel(data, f.Gaussian())
    return _rejections(cm.backtest(model, [0.5, 0.5], 1500, rng=rng, progress=False, **options))


_RANKS = cm.ArchMargin(dist="empirical")
DESIGNS = {
    "constant": partial(bands, f.StudentT(), None, [0.5, 6.0], _T),
    "clayton": partial(bands, f.Clayton(), None, [1.0], _T),
    "gas": partial(bands, f.StudentT(), GAS(), [0.033, 0.1, 0.97, 6.0], _T),
    "dcc": partial(bands, f.Gaussian(), DCC(), [0.04, 0.94], _T),
    "patton": partial(bands, f.Gaussian(), Patton(), [0.3, 0.4, 1.2], _T),
    "ranks": partial(bands, f.Gaussian(), None, [0.5], _RANKS),
    "pareto": partial(
        bands, f.Gaussian(), None, [0.5], cm.ArchMargin(dist="empirical", pareto_tails=0.1)
    ),
    "tests-500": partial(known, 500, 1),
    "tests-2000": partial(known, 2000, 1),
    "tests-ten-dates": partial(known, 2000, 10),
    "estimated": estimated,
}


if __name__ == "__main__":
    print_shares(__doc__, DESIGNS, 400)
