"""Moving dependence among many series, against arch fitting the same margins, on one worker."""

import importlib.util
import itertools
import multiprocessing
import warnings
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import copulamodels as cm
from benchmarks.common import (
    Unavailable,
    at_most,
    faster,
    in_new_process,
    seconds,
    table,
    under,
)
from benchmarks.wide import DISTRIBUTIONS, bare_arch
from copulamodels.dynamics import DCC, DECO, GAS
from copulamodels.families import StudentT

WIDE_FITS = {
    "composite DCC t on adjacent pairs": (DCC(), {"method": "composite", "pairs": "adjacent"}),
    "DECO t": (DECO(), {}),
}


def simulated(k, n, ragged=False):
    """GARCH returns whose t copula has one factor, with loadings that drift."""
    rng, drift, variance, out = np.random.default_rng(k), np.zeros(k + 1), np.ones(k), []
    for _ in range(n):
        drift = 0.98 * drift + 0.05 * rng.standard_normal(k + 1)
        loadings = 0.8 + drift[0] + 0.5 * drift[1:]
        shocks = (loadings * rng.standard_normal() + rng.standard_normal(k)) / np.hypot(1, loadings)
        out.append(shocks * np.sqrt(6 * variance / rng.chisquare(8)))
        variance = 0.03 + 0.07 * out[-1] ** 2 + 0.9 * variance
    starts = ragged * rng.integers(0.7 * n, size=k) * (np.arange(k) % 3 == 1)
    return pd.DataFrame(np.where(np.arange(n)[:, None] < starts, np.nan, out)).add_prefix("y")


def with_errors(data, family, dist, dynamics, options):
    margin = cm.ArchMargin(dist=dist)
    model = cm.CopulaModel(data, family, margin, dynamics=dynamics, overlap="partial")
    return model.fit(progress=False, **options).bse


def timed(data, family, dist, dynamics, options):
    """Our time, after a small fit that loads the compiled loops."""
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        with_errors(simulated(3, 200), StudentT(corr=family.corr), dist, dynamics, options)
        return seconds(partial(with_errors, data, family, dist, dynamics, options))


def peer_time(data, dist):
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        return seconds(partial(bare_arch, data, dist))


def moving_stocks():
    data = table("us_ragged_returns.csv")
    sectors = table("us_ragged_sectors.csv", parse_dates=False)["sector"]
    factors = StudentT(corr="factor", groups=sectors, group_factors=True)
    for dist in DISTRIBUTIONS:
        peer, label = peer_time(data, dist), f"111 ragged stocks, {dist} margins"
        at_most(
            f"{label}, t factor copula with GAS", timed(data, factors, dist, GAS(), {}), peer, 4
        )
        ours = timed(data, StudentT(), dist, DCC(), {"method": "composite"})
        at_most(f"{label}, composite DCC t on all pairs", ours, peer, 10)


def five_hundred():
    for ragged, dist in ((False, "t"), (True, "normal")):
        data, label = (
            simulated(500, 2500, ragged),
            f"500 {'ragged' if ragged else 'complete'} series",
        )
        peer = peer_time(data, dist)
        for name, fit in WIDE_FITS.items():
            ours, memory = in_new_process(timed, data, StudentT(), dist, *fit)
            at_most(f"{label}, {dist} margins, {name}", ours, peer, 4)
            under("The same: peak memory", memory, 4, "GB")


def _multiarch_fit(data, pipe):
    import multiarch

    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        multiarch.DCC(data.iloc[:, :3], dist="t", copula="t").fit(se="two-step")  # compiles
        pipe.send("started")
        pipe.send(seconds(lambda: multiarch.DCC(data, dist="t", copula="t").fit(se="two-step")))


def composite_against_multiarch(patience=20):
    """multiarch is stopped at ``patience`` times our time, and the ratio is then a lower bound."""
    if importlib.util.find_spec("multiarch") is None:
        raise Unavailable("multiarch is not installed")
    data, context = simulated(100, 1000), multiprocessing.get_context("forkserver")
    ours = timed(data, StudentT(), "t", DCC(), {"method": "composite"})
    reader, writer = context.Pipe(duplex=False)
    peer = context.Process(target=_multiarch_fit, args=(data, writer))
    peer.start()
    writer.close()  # so that a peer that dies raises EOFError, and does not look slow
    reader.recv()
    finished = reader.poll(patience * ours)
    theirs = reader.recv() if finished else patience * ours
    peer.kill()
    label = "100 complete series, composite DCC t, against multiarch's DCC"
    faster(label if finished else f"{label}, stopped unfinished", ours, theirs, 10)


def growth_of_moving_fits():
    fits = {name: (StudentT(), *fit) for name, fit in WIDE_FITS.items()}
    for name, (larger, shape) in itertools.product(
        [*fits, "t factor copula with GAS"], {"series": (300, 1000), "dates": (30, 10_000)}.items()
    ):
        times = []
        for k, n in ((30, 1000), shape):
            factors = StudentT(corr="factor", groups=np.arange(k) % 5, group_factors=True)
            family, *fit = fits.get(name, (factors, GAS(), {}))
            times.append(timed(simulated(k, n), family, "t", *fit))
        at_most(f"{name}: ten times the {larger}", times[1], times[0], 15)


BENCHMARKS = [moving_stocks, five_hundred, composite_against_multiarch, growth_of_moving_fits]
