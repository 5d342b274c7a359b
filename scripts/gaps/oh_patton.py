"""The gaps to Oh and Patton's Tables 3 and 4.

Each row ends with the printed figures' distances from ours, in Monte Carlo errors of the
difference. The printed figures are of 100 replications.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import copulamodels as cm
from scripts.gaps import MARGIN, repeat
from scripts.gaps.plain_smm import STEPS, Program, T, clayton, normal, normal_factor

PUBLISHED = Path(__file__).parents[2] / "examples" / "replication" / "published"
SIZES = (2, 3, 10)
CLAYTON = Program(clayton, (0.01, 10))
IN_RHO, IN_SIGMA2 = Program(normal, (0.01, 0.99)), Program(normal_factor, (0.01, 10))


def printed(table):
    return pd.read_csv(PUBLISHED / f"oh-patton-{table}.csv", index_col=0)


def show(name, k, figures, distances, digits):
    cells = [f"{x:8.{digits}f}" for x in figures], [f"{x:6.1f}" for x in distances]
    print(f"{name:36} N={k:<2}", "".join(cells[0]), " |", "".join(cells[1]), flush=True)


def coverage(column, k, shares, reps):
    """The percentages and distances of one row of Table 3, from the shares covered by step."""
    theirs = printed(3).loc[[f"N={k} step={step}" for step in shares.index], column].to_numpy()
    pooled = (theirs + reps * shares) / (100 + reps)
    distance = (theirs / 100 - shares) / np.sqrt(pooled * (1 - pooled) * (1 / 100 + 1 / reps))
    return 100 * shares, distance


def chance(reps=1000):
    """The package's own coverage for the normal copula, with more replications than the paper's."""
    fitted = cm.ArchMargin(mean="AR", lags=1, dist="empirical")
    smm = {"method": "smm", "margins": fitted, "reps": 200}
    specs = {str(step): smm | {"step": step} for step in STEPS[:3]}
    print(f"\nTable 3 by the package, AR-GARCH data, at steps {STEPS[:3]}")
    for k in SIZES:
        start = np.random.default_rng(0).standard_normal((100, k))
        family, margin = cm.families.Gaussian(corr="equi"), cm.ArchMargin(mean="AR", lags=1)
        truth = cm.CopulaModel(start, family, margin).fix([*MARGIN * k, 0.5])
        mc = cm.monte_carlo(truth, T, specs, reps, rng=k, n_jobs=-1, progress=False)
        shares = mc.table()["coverage"].xs("copula.rho", level=1)
        show("normal", k, *coverage("normal rho", k, shares, reps), 1)


def steps():
    """Table 3 by the plain program, on iid data."""
    programs = {
        "Clayton, draws renewed": (replace(CLAYTON, renewed=True), "Clayton theta", 100),
        "normal in rho": (IN_RHO, "normal rho", 100),
        "normal in sigma2": (IN_SIGMA2, "normal rho", 400),
        "normal in rho, a fifth of the draws": (replace(IN_RHO, draws=5 * T), "normal rho", 400),
    }
    print(f"\nTable 3 by the plain program, at steps {STEPS}")
    for name, (program, column, reps) in programs.items():
        for k in SIZES:
            shares = pd.Series(repeat(partial(program.covers, k), reps).mean(axis=0), STEPS)
            show(name, k, *coverage(column, k, shares, reps), 1)


def accuracy(errors):
    """Bias, spread and 90-10 range along the last axis."""
    spread, tails = errors.std(axis=-1, ddof=1), np.quantile(errors, [0.9, 0.1], axis=-1)
    return np.array([errors.mean(axis=-1), spread, tails[0] - tails[1]])


def wrong_copula():
    """The iid columns of Table 4 by the plain program."""
    renewed = replace(IN_SIGMA2, renewed=True)
    programs = {
        "Clayton, bracketing": (CLAYTON, 100),
        "Clayton, simplex from 1": (replace(CLAYTON, start=1.0), 100),
        "normal in rho": (IN_RHO, 100),
        "normal in rho, draws renewed": (replace(IN_RHO, renewed=True), 400),
        "normal in sigma2": (IN_SIGMA2, 100),
        "normal in sigma2, draws renewed": (renewed, 400),
        "the same, searched up to 5": (replace(renewed, limits=(0.01, 5)), 100),
        "the same, searched up to 20": (replace(renewed, limits=(0.01, 20)), 100),
    }
    columns = ["bias", "std", "90-10"]
    print(f"\nTable 4 by the plain program: {', '.join(columns)}")
    for name, (program, reps) in programs.items():
        source, pseudo_true, label = (
            (normal, 0.599, "Clayton for normal")
            if program.model is clayton
            else (clayton, 0.543, "normal for Clayton")
        )
        for k in SIZES:
            errors = repeat(partial(program.estimate, source, k), reps) - pseudo_true
            ours, theirs = accuracy(errors), printed(4).loc[f"N={k} iid {label}", columns]
            of_100 = accuracy(np.random.default_rng(0).choice(errors, (2000, 100))).std(axis=1)
            show(name, k, ours, (theirs - ours) / (of_100 * np.sqrt(1 + 100 / reps)), 3)
