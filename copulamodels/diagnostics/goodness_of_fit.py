"""Cramér-von Mises and Kolmogorov-Smirnov tests of a copula, by parametric bootstrap."""

from dataclasses import replace
from functools import partial

import numpy as np

from copulamodels.common.aliases import Array, Seed
from copulamodels.common.options import choose, count
from copulamodels.core.points import Points
from copulamodels.data.checks import MIN_DATES
from copulamodels.diagnostics.fitted_copula import FittedCopula
from copulamodels.diagnostics.outcome import HypothesisTest, simulated_pvalue
from copulamodels.estimation.fit import Fit, refit
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.exceptions import DataError
from copulamodels.likelihood.structure import Structure
from copulamodels.numerics.ranks import empirical_cdf, scaled_ranks
from copulamodels.numerics.special import logit
from copulamodels.resampling.replicate import Replication, replicate
from copulamodels.resampling.schemes import Sampler

_STATISTICS = {"cvm": "Cramér-von Mises", "ks": "Kolmogorov-Smirnov"}
_TRANSFORMS = {"empirical": "the empirical copula", "rosenblatt": "the Rosenblatt transform"}


def _default_transform(fitted: FittedCopula) -> str:
    """The empirical copula, wherever the model has one distribution function that is quick."""
    kernel = fitted.kernel
    slow = kernel.k > 2 and (kernel.slow_cdf or sum(kernel.flips) > 8)
    return "rosenblatt" if fitted.theta.ndim > 1 or slow else "empirical"


def _gaps(fitted: FittedCopula, transform: str) -> Array:
    """The empirical less the model's distribution function, at complete data."""
    # The "max" rank of a tie is its empirical distribution function.
    ranks = np.array([scaled_ranks(row, "max") for row in fitted.points.logits])
    ranked = replace(fitted, points=Points(logit(ranks)))
    if transform == "empirical":
        u, model = ranked.points.logits, ranked.kernel.cdf(ranked.points, ranked.theta)
    else:
        u = ranked.rosenblatt()
        model = u.prod(axis=0)
    gaps = empirical_cdf(u) - model
    if not np.isfinite(gaps).all():
        raise ValueError(
            f"{_TRANSFORMS[transform].capitalize()} is not defined at some observation, which the "
            "fitted copula makes impossible."
        )
    return gaps


def _distances(fitted: FittedCopula, transform: str) -> Array:
    """The ``_STATISTICS``. Over the patterns of ragged data they are a sum and a maximum."""
    each = [_gaps(part, transform) for part in fitted.by_pattern(MIN_DATES)]
    squares = sum(gaps @ gaps for gaps in each)
    return np.array([squares, max(np.sqrt(gaps.size) * np.abs(gaps).max() for gaps in each)])


def _refitted_distances(fit: Fit, transform: str, structure: Structure) -> Array:
    return _distances(FittedCopula.at(*refit(structure, fit)), transform)


def fit_test(
    fitted: FittedModel,
    statistic: str,
    reps: int,
    transform: str | None,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> HypothesisTest:
    """The test by ``statistic``, with the other statistic in its details."""
    fitted.check_own_sample("test_gof")
    statistic, reps = choose("statistic", statistic, _STATISTICS), count("reps", reps, 1)
    copula, terms = FittedCopula.of(fitted), fitted.structure.terms
    transform = choose("transform", transform or _default_transform(copula), _TRANSFORMS)
    if transform == "empirical" and copula.theta.ndim > 1:
        raise ValueError(
            "This copula differs by date, so there is no one copula for the empirical one to "
            "match. Use transform='rosenblatt'."
        )
    used = terms.pattern_counts[terms.pattern_counts >= MIN_DATES]
    if not used.size:
        raise DataError(
            f"test_gof needs {MIN_DATES} dates with one and the same set of series, and there "
            f"are at most {terms.pattern_counts.max()}. Use test_copula() or test_hits()."
        )
    observed = _distances(copula, transform)
    refitted = partial(_refitted_distances, fitted.fit, transform)
    task = Replication(Sampler(fitted.likelihood, fitted.x), "parametric", refitted)
    kept, failures = replicate(task, reps, rng, n_jobs, progress)
    draws = np.array(list(kept.values()))
    details: dict[str, object] = {
        "transform": transform,
        "reps": len(draws),
        "failures": failures,
        "nobs": int(used.sum()),
    }
    pvalues = [simulated_pvalue(*each) for each in zip(observed, draws.T, strict=True)]
    for name, value, pvalue in zip(_STATISTICS, observed, pvalues, strict=True):
        details[name] = {"statistic": float(value), "pvalue": pvalue}
    chosen = list(_STATISTICS).index(statistic)
    note = f"On {_TRANSFORMS[transform]}, with the p-value from {len(draws)} parametric bootstraps."
    if failures:
        note += f" Another {sum(failures.values())} failed."
    if not terms.is_complete:
        note += (
            f" It uses {used.sum()} of the {terms.n} dates: those of the {used.size} sets of "
            f"series that have {MIN_DATES} or more dates to themselves. "
            f"{(terms.sizes == terms.k).sum()} dates have every series."
        )
    details["draws"] = draws[:, chosen]
    name, null = f"{_STATISTICS[statistic]} test of fit", "the copula is that of the model"
    return HypothesisTest(name, null, float(observed[chosen]), pvalues[chosen], None, note, details)
