"""Moving copulas against arch and multiarch, and the one-off cost of compiling."""

import itertools
import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from time import perf_counter

from arch import arch_model

import copulamodels as cm
from benchmarks.common import Unavailable, at_most, faster, race, returns, seconds, table, under
from copulamodels.dynamics import GAS, Patton
from copulamodels.families import Gaussian, JoeClayton, StudentT, SymmetrizedJoeClayton

T_MARGIN = cm.ArchMargin(dist="t")
BANKS = ("BK", "WFC"), ("BAC", "JPM"), ("C", "GS"), ("MS", "SP500")
# Reaches every compiled loop, and prints how long that took.
EVERY_LOOP = """
import time, warnings
import copulamodels as cm
from copulamodels import dynamics as d, families as f
warnings.simplefilter("ignore")
u = f.Gaussian(0.5, k_dim=3).rvs(200, rng=0)
start = time.perf_counter()
for data, dynamics in ((u[:, :2], d.Patton()), (u[:, :2], d.GAS()), (u, d.DCC())):
    cm.CopulaModel(data, f.Gaussian(), "uniform", dynamics=dynamics).fit(maxiter=2)
cm.CopulaModel(u[:, :2], f.JoeClayton(), "uniform", dynamics=d.GAS()).fix([0, 0.1, 0.5] * 2).llf
cm.CopulaModel(u, f.Gaussian(corr="factor"), "uniform", dynamics=d.GAS()).fit(maxiter=2)
cm.CopulaModel(u, f.Gaussian(), "uniform", dynamics=d.DCC()).fit("composite", maxiter=2)
cm.CopulaModel(u - 0.5, f.Gaussian(), breaks={100: ["y1.omega"]}).fit("itau", maxiter=2)
for method in ("smm", "msmle"):
    cm.CopulaModel(u, f.Factor(nu_inv=0.2, skew=0), "uniform").fit(method, maxiter=2)
cm.CopulaModel(u, f.Independence(), "uniform").fit().test_constancy(1)
cm.sample_dependence(u)
print(time.perf_counter() - start)
"""


def pairs():
    """Ten real pairs, and two whose dependence is constant."""
    boe, fed, banks = returns("fx_boe.csv"), returns("fx_fed.csv"), returns("banks.csv")
    fed["eur_per_usd"] = -fed["usd_per_eur"]
    real = {
        "yen and euro (Bank of England)": boe[["jpy_per_usd", "eur_per_usd"]],
        "yen and euro (Federal Reserve)": fed[["jpy_per_usd", "eur_per_usd"]],
        "yen and mark": boe[["jpy_per_usd", "dem_per_usd"]],
        **{" and ".join(pair): banks[list(pair)] for pair in BANKS},
        "S&P 100 and 600": table("sp100_sp600.csv"),
        "S&P 500 and Nasdaq": cm.log_returns(cm.datasets.stock_indices()),
        "oil and S&P 500": cm.log_returns(cm.datasets.oil_and_stocks()),
    }
    res = cm.CopulaModel(banks[["BK", "WFC"]], StudentT(), T_MARGIN).fit()
    return real, {f"sample {seed}": res.simulate(rng=seed) for seed in (0, 1)}


def _ratios(samples, family, dynamics):
    """By sample, the time of a fit with its errors over that of arch's margins with theirs."""

    def ours(data):
        return cm.CopulaModel(data, family, T_MARGIN, dynamics=dynamics).fit().bse

    def theirs(data):
        fits = (arch_model(data[n].dropna(), dist="t", rescale=False) for n in data)
        return [model.fit(disp="off").std_err for model in fits]

    times = {
        name: race(partial(ours, data), partial(theirs, data), repeats=2)
        for name, data in samples.items()
    }
    return sorted(times.items(), key=lambda item: item[1][0] / item[1][1])


def moving_pairs():
    with warnings.catch_warnings(action="ignore"):
        real, constant = pairs()
    limits = {Gaussian(): 5, StudentT(): 5, JoeClayton(): 12, SymmetrizedJoeClayton(): 12}
    for dynamics, (family, limit) in itertools.product((Patton(), GAS()), limits.items()):
        label = f"{type(dynamics).__name__}, {type(family).__name__}"
        ranked = _ratios(real, family, dynamics)
        at_most(f"{label}: the sixth of ten real pairs", *ranked[5][1], limit)
        at_most(f"{label}: the worst, {ranked[-1][0]}", *ranked[-1][1], 2 * limit)
        worst = _ratios(constant, family, dynamics)[-1][1]
        at_most(f"{label}: the worse of two constant copulas", *worst, 2 * limit)


def profile_intervals():
    with warnings.catch_warnings(action="ignore"):
        real, times = pairs()[0], []
        for data, family in itertools.product(real.values(), (Gaussian(), StudentT())):
            model, start = cm.CopulaModel(data, family, T_MARGIN, dynamics=Patton()), perf_counter()
            res = model.fit()
            fit = perf_counter() - start
            times.append((seconds(res.conf_int), fit))
    times.sort(key=lambda pair: pair[0] / pair[1])
    for name, place in (("median", 10), ("worst", -1)):
        at_most(f"Patton's profile intervals against the fit: the {name} of 20", *times[place], 10)


def dcc():
    try:
        import multiarch
    except ImportError:
        raise Unavailable("multiarch is not installed") from None
    banks = returns("banks.csv").drop(columns="SP500")

    def fit():
        return cm.CopulaModel(banks, StudentT(), T_MARGIN, dynamics=cm.dynamics.DCC()).fit().bse

    def theirs():
        return multiarch.DCC(banks, dist="t", copula="t").fit(se="two-step")

    faster("Seven banks, DCC t copula, against multiarch", *race(fit, theirs, repeats=3), 5)


def compiling():
    with tempfile.TemporaryDirectory() as cache:
        command, env = [sys.executable, "-c", EVERY_LOOP], os.environ | {"NUMBA_CACHE_DIR": cache}
        cold, warm = (float(subprocess.check_output(command, env=env)) for _ in range(2))
    under("Compiling every loop, once", cold - warm, 10, "s")


BENCHMARKS = [moving_pairs, profile_intervals, dcc, compiling]
