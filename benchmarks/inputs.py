"""Reading data and rebuilding series, against the libraries that do the same."""

from functools import partial

import numpy as np
import pandas as pd
from arch import univariate as uv

import copulamodels as cm
from benchmarks.common import Unavailable, at_most, race
from copulamodels.data.panel import read_panel
from copulamodels.margins.fitted_margin import rebuilt

ROWS = 500_000


def _table():
    times = pd.date_range("2001-01-01", periods=ROWS, freq="min", name="date")
    return pd.DataFrame(np.random.default_rng(0).normal(size=(ROWS, 4)), times, list("abcd"))


def polars_input():
    try:
        import polars as pl
    except ImportError:
        raise Unavailable("polars is not installed") from None
    frame = pl.DataFrame({name: c.to_numpy() for name, c in _table().reset_index().items()})

    def by_hand():
        values = frame.drop("date")
        return read_panel(pd.DataFrame(values.to_numpy(), frame["date"].to_numpy(), values.columns))

    times = race(partial(read_panel, frame), by_hand)
    at_most("Reading 500,000 rows from polars, against its to_numpy first", *times, 2)


def iso_dates():
    table = _table()
    table.index = table.index.strftime("%Y-%m-%d %H:%M:%S")
    times = race(
        partial(read_panel, table), lambda: read_panel(table.set_axis(pd.to_datetime(table.index)))
    )
    at_most("Reading 500,000 ISO dates, against pandas parsing them first", *times, 2)


def rebuilding():
    returns = cm.log_returns(cm.datasets.stock_indices())
    for process in (uv.FIGARCH(), uv.EWMAVariance(), uv.RiskMetrics2006()):
        res = cm.CopulaModel(returns, cm.families.Gaussian(), cm.ArchMargin(vol=process)).fit()
        margin = res._fitted.likelihood.fitted_margins(res._fitted.x)[0]
        innovations = np.random.default_rng(0).standard_normal(len(returns))
        theirs = uv.ConstantMean(volatility=process).simulate
        times = race(
            partial(rebuilt, [margin], [innovations]), partial(theirs, margin.params, len(returns))
        )
        at_most(f"Rebuilding 5000 dates of {process.name}, against arch's simulate", *times, 2)


BENCHMARKS = [polars_input, iso_dates, rebuilding]
