"""Cramér-von Mises and Kolmogorov-Smirnov tests of a copula, by parametric bootstrap."""

import numpy as np

from copulamodels._typing import Array
from copulamodels.diagnostics.fitted import FittedCopula
from copulamodels.diagnostics.outcome import HypothesisTest, simulated_pvalue
from copulamodels.numerics.dominance import empirical_cdf

STATISTICS = {"cvm": "Cramér-von Mises", "ks": "Kolmogorov-Smirnov"}
TRANSFORMS = {"empirical": "the empirical copula", "rosenblatt": "the Rosenblatt transform"}


def default_transform(fitted: FittedCopula) -> str:
    """The empirical copula, wherever the model has one distribution function that is quick."""
    kernel = fitted.kernel
    slow = kernel.k > 2 and (kernel.slow_cdf or sum(kernel.flips) > 8)
    return "rosenblatt" if fitted.theta.ndim > 1 or slow else "empirical"


def distances(fitted: FittedCopula, transform: str) -> Array:
    """The ``STATISTICS``, from the gaps between two distribution functions at the data."""
    ranked = fitted.ranked("max")  # the rank of a tie is then its empirical distribution function
    if transform == "empirical":
        u, model = ranked.points.logits, ranked.kernel.cdf(ranked.points, ranked.theta)
    else:
        u = ranked.rosenblatt()
        model = u.prod(axis=0)
    gaps = empirical_cdf(u) - model
    if not np.isfinite(gaps).all():
        raise ValueError(
            f"{TRANSFORMS[transform].capitalize()} is not defined at some observation, which the "
            "fitted copula makes impossible."
        )
    return np.array([gaps @ gaps, np.sqrt(gaps.size) * np.abs(gaps).max()])


def outcome(
    observed: Array, draws: Array, failures: dict[str, int], statistic: str, transform: str
) -> HypothesisTest:
    """The test by ``statistic``, with the other in its details. ``draws`` has a row for each."""
    details: dict[str, object] = {"transform": transform, "reps": len(draws), "failures": failures}
    pvalues = [simulated_pvalue(*each) for each in zip(observed, draws.T, strict=True)]
    for name, value, pvalue in zip(STATISTICS, observed, pvalues, strict=True):
        details[name] = {"statistic": float(value), "pvalue": pvalue}
    chosen = list(STATISTICS).index(statistic)
    note = f"On {TRANSFORMS[transform]}, with the p-value from {len(draws)} parametric bootstraps."
    if failures:
        note += f" Another {sum(failures.values())} failed."
    return HypothesisTest(
        f"{STATISTICS[statistic]} test of fit",
        "the copula is that of the model",
        float(observed[chosen]),
        pvalues[chosen],
        None,
        note,
        details | {"draws": draws[:, chosen]},
    )
