"""How far inference on a moving copula can be trusted at the usual sample sizes.

The margins are known, and plain recursions draw the moving Gaussian copulas.

python -m scripts.dynamics [--reps 400] [design ...]
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import copulamodels as cm
from copulamodels.dynamics import DCC, GAS, Patton
from copulamodels.families import Clayton, Gaussian, StudentT, SymmetrizedJoeClayton
from copulamodels.parallel import seeded_map

BURN = 500


def patton(omega, alpha, beta):
    rho, products = 0.5, []
    while True:
        x, y = yield rho
        products.append(x * y)
        rho = np.tanh((omega + beta * rho + alpha * np.mean(products[-10:])) / 2)


def gas(omega, alpha, beta):
    f = omega / (1 - beta)
    while True:
        rho = np.tanh(f / 2)
        x, y = yield rho
        score = rho + ((1 + rho**2) * x * y - rho * (x * x + y * y)) / (1 - rho**2)
        f = omega + beta * f + alpha * score / np.sqrt(1 + rho**2)


def dcc(alpha, beta):
    q = target = np.array([[1, 0.5], [0.5, 1]])
    while True:
        x = yield q[0, 1] / np.sqrt(q[0, 0] * q[1, 1])
        q = target + alpha * (np.outer(x, x) - target) + beta * (q - target)


def draw(recursion, n, rng):
    """The uniforms and each date's rho. ``recursion`` is sent a date's normal scores."""
    z, rho = rng.standard_normal((n + BURN, 2)), [next(recursion)]
    for row in z:
        row[1] = rho[-1] * row[0] + np.sqrt(1 - rho[-1] ** 2) * row[1]
        rho.append(recursion.send(row))
    return special.ndtr(z[BURN:]), np.array(rho[BURN:-1])


def covered(recursion, dynamics, true, n, rng):
    """Whether each 95% interval covers, with beta free and held; and the band's share of dates."""
    u, rho = draw(recursion(*true), n, rng)
    model = cm.CopulaModel(u, Gaussian(), "uniform", dynamics=dynamics)
    free, held = model.fit(), model.fit_constrained({model.param_names[-1]: true[-1]})
    band = free.dependence_path(measures="rho")["rho"]
    out = {"band": ((band["lower"] <= rho) & (rho <= band["upper"])).mean()}
    for suffix, res, count in (("", free, len(true)), (", beta held", held, len(true) - 1)):
        inside = (res.params - true).abs() <= special.ndtri(0.975) * res.bse
        out |= {name.split(".")[-1] + suffix: hit for name, hit in inside.iloc[:count].items()}
    return out


def rejected(family, fitted, n, rng):
    """Whether each form of ``test_time_variation`` rejects a constant copula at 5%."""
    test = cm.CopulaModel(family.rvs(n, rng=rng), fitted, "uniform").fit().test_time_variation()
    found = {"Wald": test.pvalue, "likelihood ratio": test.details["lr_pvalue"]}
    return {name: p if np.isnan(p) else p <= 0.05 for name, p in found.items()}


WEAK, STRONG = (0.3, 0.3, 0.7), (0.275, 0.771, 0.287)
DESIGNS = {
    "patton-weak": partial(covered, patton, Patton(), WEAK, 1000),
    "patton-strong": partial(covered, patton, Patton(), STRONG, 1000),
    "patton-strong-long": partial(covered, patton, Patton(), STRONG, 3000),
    "gas": partial(covered, gas, GAS(), (0.05, 0.1, 0.95), 1000),
    "gas-long": partial(covered, gas, GAS(), (0.05, 0.1, 0.95), 3000),
    "dcc": partial(covered, dcc, DCC(), (0.04, 0.93), 1000),
    "size-gaussian": partial(rejected, Gaussian(0.5), Gaussian(), 750),
    "size-t": partial(rejected, StudentT(0.5, 6), StudentT(), 750),
    "size-clayton": partial(rejected, Clayton(1.0), Clayton(), 750),
    "size-tails": partial(rejected, SymmetrizedJoeClayton(0.2, 0.15), SymmetrizedJoeClayton(), 750),
}


def replication(design, number, rng):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an interval with a NaN error counts as one that misses
        return DESIGNS[design](rng)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--reps", type=int, default=400)
    options = parser.parse_args()
    for design in options.designs:
        outcomes = seeded_map(partial(replication, design), options.reps, 2006, -1, False, design)
        table = pd.DataFrame(outcomes, dtype=float)
        shares = pd.DataFrame({"percent": 100 * table.mean(), "of": table.count()})
        print(design, shares.round(1).to_string(), sep="\n", flush=True)
