"""Moving copulas against arch and multiarch, and the one-off cost of compiling."""

import os
import subprocess
import sys
import tempfile

import copulamodels as cm
from benchmarks.common import Unavailable, at_most, faster, race, returns, under, yen_and_euro
from benchmarks.models import MARGINS, bare_arch
from copulamodels.families import StudentT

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
cm.CopulaModel(u - 0.5, f.Gaussian(), breaks={100: ["y1.omega"]}).fit("itau", maxiter=2)
for method in ("smm", "msmle"):
    cm.CopulaModel(u, f.Factor(nu_inv=0.2, skew=0), "uniform").fit(method, maxiter=2)
cm.CopulaModel(u, f.Independence(), "uniform").fit().test_constancy(1)
cm.sample_dependence(u)
print(time.perf_counter() - start)
"""


def moving_t():
    data = yen_and_euro()

    def fit():
        return cm.CopulaModel(data, StudentT(), MARGINS, dynamics=cm.dynamics.Patton()).fit().bse

    at_most("Yen and euro, time-varying t, against arch", *race(fit, lambda: bare_arch(data)), 8)


def dcc():
    try:
        import multiarch
    except ImportError:
        raise Unavailable("multiarch is not installed") from None
    banks, margin = returns("banks.csv").drop(columns="SP500"), cm.ArchMargin(dist="t")

    def fit():
        return cm.CopulaModel(banks, StudentT(), margin, dynamics=cm.dynamics.DCC()).fit().bse

    def theirs():
        return multiarch.DCC(banks, dist="t", copula="t").fit(se="two-step")

    faster("Seven banks, DCC t copula, against multiarch", *race(fit, theirs, repeats=3), 5)


def compiling():
    with tempfile.TemporaryDirectory() as cache:
        command, env = [sys.executable, "-c", EVERY_LOOP], os.environ | {"NUMBA_CACHE_DIR": cache}
        cold, warm = (float(subprocess.check_output(command, env=env)) for _ in range(2))
    under("Compiling every loop, once", cold - warm, 10, "s")


BENCHMARKS = [moving_t, dcc, compiling]
