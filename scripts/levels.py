"""How often each default 95% interval covers, and each default 5% test rejects a true null.

Every design runs with estimated AR-GARCH margins, and with ranks. An interval that is NaN counts
as a miss. "Wald" and "unadjusted" mark the textbook alternatives, on the same samples.
The specification tests' designs also give the power against a wrong model.

python -m scripts.levels [--reps 400] [--jobs -1] [design ...]
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import copulamodels as cm
from copulamodels import families as f
from copulamodels.common.parallel import seeded_map
from copulamodels.dynamics import DCC, GAS, Patton
from scripts import drivers, skewed, specification
from scripts.command import each_design
from scripts.designs import MARGINS, covers, model
from tests.reference import samples, simulations, spillovers

TRUE_MARGIN = {"mu": 0.01, "phi[1]": 0.05, "omega": 0.05, "alpha[1]": 0.1, "beta[1]": 0.85}


def constant(truth, n, measures, margins, rng, of_margin=False):
    """The intervals of a constant copula's parameters and of some ``measures``."""
    res = model(truth.rvs(n, rng=rng), margins, type(truth)()).fit()
    names = [name for name in res.params.index if name.startswith("copula.")]
    true = {name: getattr(truth, name.removeprefix("copula.")) for name in names}
    if of_margin and margins == "estimated":
        true |= {f"y1.{name}": value for name, value in TRUE_MARGIN.items()}
    values = {"kendall_tau": truth.kendall_tau(), "tail_lower": truth.tail_dependence()[0]}
    values = {name: values[name] for name in measures}
    out = {}
    for method, suffix in ((None, ""), ("wald", ", Wald")):
        out |= covers(res.conf_int(method=method), true, suffix)
        out |= covers(res.dependence(method=method), values, suffix) if measures else {}
    return out


def moving(recursion, dynamics, true, margins, rng):
    """The intervals of a recursion, and the share of the dates on which the band covers."""
    u, rho = simulations.draw(recursion(*true), 1000, rng)
    res, out = model(u, margins, f.Gaussian(), dynamics=dynamics).fit(), {}
    true = dict(zip(res.params.index[-len(true) :], true, strict=True))
    for method, suffix in ((None, ""), ("wald", ", Wald")):
        band = res.dependence_path(measures="rho", method=method)["rho"]
        out |= covers(res.conf_int(method=method), true, suffix)
        out[f"band{suffix}"] = ((band["lower"] <= rho) & (rho <= band["upper"]))[1:].mean()
    return out


def z_tests(margins, rng):
    """``pvalues`` of three families on independent data."""
    u = rng.random((500, 2))
    fits = {
        family.__name__: model(u, margins, family()).fit()
        for family in (f.Gumbel, f.Joe, f.Plackett)
    }
    return {f"z test, {name}": res.pvalues["copula.theta"] < 0.05 for name, res in fits.items()}


def ratio(large, small):
    test = large.compare_lr_test(small)
    unadjusted = test.details["unadjusted_pvalue"]
    return {
        "likelihood ratio": test.pvalue <= 0.05,
        "likelihood ratio, unadjusted": unadjusted <= 0.05,
    }


def gumbel_ratio(margins, rng):
    built = model(f.Gumbel(2.0).rvs(500, rng=rng), margins, f.Gumbel())
    res = built.fit()
    out = ratio(res, built.fit_constrained({"copula.theta": 2.0}))
    return out | {"wald_test": res.wald_test("copula.theta = 2").pvalue < 0.05}


def gaussian_within_t(k, rho, margins, rng):
    u = samples.t_copula(500, rho, np.inf, rng, k)
    t, normal = (model(u, margins, family).fit() for family in (f.StudentT(), f.Gaussian()))
    out = {"z test, nu": t.pvalues["copula.nu"] < 0.05}
    return out | covers(t.conf_int(), {"copula.nu": np.inf}) | ratio(t, normal)


def time_variation(truth, margins, rng):
    res = model(truth.rvs(750, rng=rng), margins, type(truth)()).fit()
    return {"test_time_variation": res.test_time_variation().pvalue < 0.05}


def asymmetry(margins, rng):
    u = f.SymmetrizedJoeClayton(0.3, 0.3).rvs(750, rng=rng)
    return {
        "test_asymmetry": model(u, margins, f.SymmetrizedJoeClayton()).fit().test_asymmetry().pvalue
        < 0.05
    }


def causality(margins, rng):
    """Tests that a series of a ragged VAR does not predict one that leads it."""
    data = spillovers.var(1500, rng, spillovers.pattern(1500, rng), garch=True)[["a", "b"]]
    margin = cm.ArchMargin(
        mean="LS", x=cm.Lags(2), dist="normal" if margins == "estimated" else "empirical"
    )
    res = cm.CopulaModel(data, f.Gaussian(), margin).fit()
    levels = {"mean": None, "5% tail": 0.05, "1% tail": 0.01}
    return {
        f"test_causality, {name}": res.test_causality("a", "b", level).pvalue <= 0.05
        for name, level in levels.items()
    }


BOTH = ["kendall_tau", "tail_lower"]
DESIGNS = {
    "t-light": partial(constant, f.StudentT(0.4, 12), 750, BOTH, of_margin=True),
    "garch-500": partial(constant, f.Gaussian(0.4), 500, [], of_margin=True),
    "garch-1000": partial(constant, f.Gaussian(0.4), 1000, [], of_margin=True),
    "t-heavy": partial(constant, f.StudentT(0.7, 4), 500, BOTH),
    "tails": partial(constant, f.SymmetrizedJoeClayton(0.05, 0.3), 750, []),
    "clayton": partial(constant, f.Clayton(1.0), 500, BOTH),
    "gumbel-weak": partial(constant, f.Gumbel(1.05), 500, ["kendall_tau"]),
    "patton-weak": partial(moving, simulations.patton, Patton(), (0.3, 0.3, 0.7)),
    "patton-strong": partial(moving, simulations.patton, Patton(), (0.275, 0.771, 0.287)),
    "gas": partial(moving, simulations.gas, GAS(), (0.05, 0.1, 0.95)),
    "dcc": partial(moving, simulations.dcc, DCC(), (0.04, 0.93)),
    "independent": z_tests,
    "gumbel": gumbel_ratio,
    "gaussian-2": partial(gaussian_within_t, 2, 0.5),
    "gaussian-5": partial(gaussian_within_t, 5, 0.8),
    "constant-tails": partial(time_variation, f.SymmetrizedJoeClayton(0.2, 0.15)),
    "constant-t": partial(time_variation, f.StudentT(0.5, 6)),
    "constant-3": partial(time_variation, f.Gaussian(0.5, k_dim=3)),
    "symmetric": asymmetry,
    "causality": causality,
    **drivers.DESIGNS,
    **skewed.DESIGNS,
}


def replication(design, margins, number, rng):
    with warnings.catch_warnings(action="ignore"):
        try:
            return DESIGNS[design](margins, rng)
        except ValueError:
            return {"refused": True}


def run(design, reps, n_jobs):
    """Percentages. A sample that is refused counts only under that heading."""
    columns = {}
    for margins in MARGINS:
        outcomes = seeded_map(
            partial(replication, design, margins), reps, 2006, n_jobs, False, design
        )
        table = pd.DataFrame(outcomes, dtype=float)
        columns[margins] = 100 * table.fillna({"refused": 0.0}).mean()
    return pd.DataFrame(columns)


if __name__ == "__main__":
    for design, reps, n_jobs in each_design(__doc__, DESIGNS | specification.DESIGNS, 400):
        table = (run if design in DESIGNS else specification.run)(design, reps, n_jobs)
        print(design, table.round(1).to_string(), sep="\n", flush=True)
