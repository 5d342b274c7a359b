"""A history of SRISK, and a job that runs every day."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

import copulamodels as cm
from benchmarks.common import at_most, race, seconds, table, under
from benchmarks.recommended import SHRUNKEN
from benchmarks.wide import bare_arch


def _srisk(name, returns, margin):
    books, fits, found = table("financials_books.csv"), [], []
    debt = books.filter(like="_assets") - books.filter(like="_equity").to_numpy()
    debt.columns = debt.columns.str.removesuffix("_assets")
    moving, equity = cm.dynamics.DCC(), table("financials_caps.csv")
    model = cm.CopulaModel(
        returns, cm.families.StudentT(), margin, dynamics=moving, overlap="partial"
    )
    fit = min(seconds(lambda: fits.append(model.fit(progress=False))) for _ in range(2))
    prediction = fits[0].get_prediction(rng=0)
    prediction.long_run_shortfall("SP500", every=len(returns))  # loads the compiled loops
    ours = seconds(lambda: found.append(prediction.srisk("SP500", equity, debt)))
    at_most(f"SRISK of 20 firms by month, {name}, against the fit", ours, fit, 20)
    error = prediction.long_run_shortfall("SP500").std_err.max(axis=None)
    under("The largest simulation error of a long-run shortfall", error, 0.01, "")


def srisk_history():
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        returns = cm.log_returns(table("financials_prices.csv"))["2002":"2019"]
        for dist in ("empirical", "t"):
            _srisk(f"{dist} margins", returns, cm.ArchMargin(mean="Zero", o=1, dist=dist))


def _job(path, row):
    res = cm.load(path).append(row)
    res.forecast(10, 20_000, rng=0).contributions([1 / row.size] * row.size, 0.01)
    res.save(path.with_name("next.zip"))


def daily_job():
    us = table("us_ragged_returns.csv").dropna(axis=1, thresh=1000)
    us = us.loc[:, us.iloc[-2:].notna().all()].iloc[:, :100]
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
        for data in (us, us.iloc[-2000:]):
            margin, path = cm.ArchMargin(dist="t"), Path(folder, "fit.zip")
            model = cm.CopulaModel(
                data[:-1], cm.families.StudentT(), margin, dynamics=SHRUNKEN, overlap="partial"
            )
            model.fit(progress=False).save(path)
            with threadpool_limits(1):
                job, peer = partial(_job, path, data[-1:]), partial(bare_arch, data, "t")
                times = race(job, peer, repeats=2)
            shape = f"{data.shape[1]} stocks on {len(data)} dates"
            at_most(f"Load, append, forecast and save, {shape}, against arch", *times, 2)


BENCHMARKS = [srisk_history, daily_job]
