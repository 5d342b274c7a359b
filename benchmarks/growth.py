"""The work behind each target on ten times the rows: its time and its peak memory.

The data are simulated. Each piece of work has a process of its own.
"""

import warnings

from scipy import stats

import copulamodels as cm
from benchmarks.common import in_new_process, race, show_time
from copulamodels import families as f
from copulamodels.dynamics import DCC, Patton
from tests.reference import samples

GARCH = cm.ArchMargin(mean="AR", lags=1, dist="t")


def uniforms(n, k=2):
    return samples.t_copula(n, 0.5, 6, 0, k)


def returns(n, k=2):
    return samples.ar_garch(stats.t.ppf(uniforms(n, k), 7) * (5 / 7) ** 0.5)


def moving(n, k, dynamics, params):
    model = cm.CopulaModel(returns(500, k), f.StudentT(), GARCH, dynamics=dynamics)
    return model.fix([0, 0.05, 0.05, 0.1, 0.85, 7] * k + params).simulate(n, rng=0)


def fitting(data, family, margins, method="msmle", dynamics=None):
    options = {"rng": 0, "progress": False} if method == "smm" else {}
    return lambda: (
        cm.CopulaModel(data, family, margins, dynamics=dynamics).fit(method, **options).bse
    )


def using(data, family, margins, member, *arguments, **keywords):
    res = cm.CopulaModel(data, family, margins).fit()
    return lambda: getattr(res, member)(*arguments, rng=0, **keywords)


def factor(n):
    return f.Factor(1.0, 0.25, -0.5, k_dim=10).rvs(n, rng=1)


# name: the smaller number of rows, and the work on n rows
WORK = {
    "t on two GARCH margins, MSMLE": (3000, lambda n: fitting(returns(n), f.StudentT(), GARCH)),
    "The same, 1SMLE": (1100, lambda n: fitting(returns(n), f.StudentT(), GARCH, "1smle")),
    **{
        family.__name__: (4500, lambda n, c=family: fitting(uniforms(n), c(), "uniform"))
        for family in (f.StudentT, f.Gaussian, f.Clayton, f.Gumbel, f.Frank, f.Joe, f.JoeClayton)
    },
    "t on ranks": (4500, lambda n: fitting(uniforms(n), f.StudentT(), "empirical")),
    "t, 7 series": (2500, lambda n: fitting(uniforms(n, 7), f.StudentT(), "uniform")),
    "t, 50 series": (250, lambda n: fitting(uniforms(n, 50), f.StudentT(), "uniform")),
    "Time-varying t": (
        1100,
        lambda n: fitting(
            moving(n, 2, Patton(), [0.3, 0.4, 0.5, 7]), f.StudentT(), GARCH, dynamics=Patton()
        ),
    ),
    "DCC t, 7 series": (
        2500,
        lambda n: fitting(
            moving(n, 7, DCC(), [0.02, 0.95, 7]), f.StudentT(), GARCH, dynamics=DCC()
        ),
    ),
    "Factor by SMM, 10 series": (
        1000,
        lambda n: fitting(factor(n), f.Factor(), "empirical", "smm"),
    ),
    "Factor by maximum likelihood": (1000, lambda n: fitting(factor(n), f.Factor(), "empirical")),
    "test_gof, 100 bootstraps": (
        1000,
        lambda n: using(
            uniforms(n), f.Clayton(), "empirical", "test_gof", reps=100, progress=False
        ),
    ),
    "test_constancy, 7 series, 100 multipliers": (
        1000,
        lambda n: using(
            uniforms(n, 7), f.Independence(), "empirical", "test_constancy", 100, progress=False
        ),
    ),
    "100,000 paths of 10 days, 7 series": (
        2500,
        lambda n: using(returns(n, 7), f.StudentT(), GARCH, "forecast", 10),
    ),
}


def _times(name):
    warnings.simplefilter("ignore")
    rows, make = WORK[name]
    small, large = make(rows), make(10 * rows)
    (first,) = race(small, repeats=2)
    return first, race(large, repeats=1 if first > 0.3 else 3)[0]


def growth():
    print("\n| work | rows | time | at ten times the rows | peak memory |\n" + "| --- " * 5 + "|")
    for name, (rows, _) in WORK.items():
        (small, large), memory = in_new_process(_times, name)
        found = f"{show_time(small)} | {large / small:.1f} times | {memory:.2f} GB"
        print(f"| {name} | {rows} | {found} |", flush=True)


BENCHMARKS = [growth]
