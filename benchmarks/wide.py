"""Unstructured matrices of many series, against arch fitting the same margins, on one worker."""

import itertools
import time
import warnings
from functools import partial

from arch import arch_model
from threadpoolctl import threadpool_limits

import copulamodels as cm
from benchmarks.common import at_most, in_new_process, race, returns, seconds, table, under
from copulamodels import families as f

DISTRIBUTIONS = ("t", "normal")


def bare_arch(data, dist):
    """The estimates alone: arch is not asked for its standard errors."""
    for name in data:
        arch_model(data[name].dropna(), dist=dist, rescale=False).fit(disp="off")


def fit(data, family, dist):
    model = cm.CopulaModel(data, family, cm.ArchMargin(dist=dist), overlap="partial")
    return model.fit(progress=False)


def with_errors(data, family, dist):
    return fit(data, family, dist).bse


def _fifty_stocks():
    us = table("us_ragged_returns.csv").dropna(axis=1)
    with warnings.catch_warnings(action="ignore"):  # these prices are not clean
        ftse = returns("qrm_ftse.csv")[-2500:]
    ftse = ftse[ftse.count().nlargest(50).index].fillna(0.0)
    return {
        "US to 2020": us.iloc[-2500:, :50],
        "other US to 2010": us.iloc[:2500, -50:],
        "FTSE": ftse,
    }


def fifty_stocks():
    for (label, data), dist in itertools.product(_fifty_stocks().items(), DISTRIBUTIONS):
        fits = [partial(with_errors, data, family, dist) for family in (f.Gaussian(), f.StudentT())]
        with threadpool_limits(1):
            peer, *ours = race(partial(bare_arch, data, dist), *fits, repeats=3)
        for name, elapsed in zip(("Gaussian", "t"), ours, strict=True):
            at_most(
                f"50 stocks ({label}), {dist} margins, {name} copula, against arch",
                elapsed,
                peer,
                3,
            )


def _ragged(dist):
    data = table("us_ragged_returns.csv")
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        peer, start = seconds(partial(bare_arch, data, dist)), time.perf_counter()
        res = fit(data, f.StudentT(), dist)
        estimates = time.perf_counter() - start
        errors = seconds(lambda: res.bse)
        return min(peer, seconds(partial(bare_arch, data, dist))), estimates, estimates + errors


def ragged_stocks():
    table("us_ragged_returns.csv")  # if it is missing, say so here and not in the new process
    for dist in DISTRIBUTIONS:
        (peer, estimates, everything), memory = in_new_process(_ragged, dist)
        at_most(
            f"111 ragged stocks, {dist} margins, t copula's estimates, against arch",
            estimates,
            peer,
            5,
        )
        at_most("The same with all errors", everything, peer, 15)
        under("The same: peak memory", memory, 4, "GB")


BENCHMARKS = [fifty_stocks, ragged_stocks]
