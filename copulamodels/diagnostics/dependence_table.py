"""The table of a constant copula's dependence, in which a vine's pairs each have their own way."""

import itertools
from functools import cache

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.diagnostics.dependence import (
    ConstantDependence,
    check_constant,
    coordinates_of,
    labelled_measures,
)
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.families.measures import MEASURES
from copulamodels.families.vine.simulated_pairs import STATISTICS, SobolDraws
from copulamodels.families.vine.vine_kernel import VineKernel
from copulamodels.inference.intervals import fisher_limits, is_wald, wald_limits


def _of_vine(fitted: FittedModel, kernel: VineKernel, alpha: float, method: str | None) -> Array:
    """Exact for a pair of the first tree. Any other has simulated rank correlations, and NaN for
    its tail dependence."""
    check_constant(fitted)
    likelihood = fitted.likelihood
    where, free = likelihood.copula_slice, likelihood.copula.chart.free
    limits = wald_limits if is_wald(method) else fisher_limits

    @cache
    def simulated() -> tuple[SobolDraws, Array]:
        draws = SobolDraws(kernel, likelihood.copula_path(fitted.x))
        return draws, draws.scores(free) if free.any() else np.empty((0, draws.logits.shape[1]))

    def rows_of(pair: tuple[int, int], sources: Array) -> Array:
        (draws, scores), out = simulated(), np.full((len(MEASURES), 4), np.nan)
        used = coordinates_of(likelihood, sources[free[sources]])
        for row, name in zip(out, STATISTICS, strict=False):
            row[0], shares = draws.rank_correlation(name, *pair)
            if fitted.fit.method is not None and not fitted.without_errors(used):
                slopes = scores[used - where.start] @ shares
                cov = np.nan_to_num(fitted.coordinates_cov[np.ix_(used, used)])
                row[1] = np.sqrt(slopes @ cov @ slopes)
        out[:, 2:] = limits(out[:, 0], out[:, 1], alpha)
        return out

    blocks = []
    for number, pair in enumerate(itertools.combinations(range(kernel.k), 2)):
        margin, sources = kernel.subset(np.array(pair))
        if margin.has_pairs:
            blocks.append(ConstantDependence(fitted, np.array([number])).rows(alpha, method))
        else:
            blocks.append(rows_of(pair, sources))
    return np.vstack(blocks)


def dependence_table(fitted: FittedModel, alpha: float, method: str | None) -> pd.DataFrame:
    """The measures with intervals of level ``1 - alpha``."""
    kernel = fitted.likelihood.copula.kernel
    if isinstance(kernel, VineKernel):
        return labelled_measures(fitted, _of_vine(fitted, kernel, alpha, method))
    return labelled_measures(fitted, ConstantDependence(fitted).rows(alpha, method))
