"""New samples from a fitted model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.options import count
from copulamodels.data.future import refuse_unused, regressors_in_order
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.margins.marginal import Marginal
from copulamodels.margins.stepping import series_of
from copulamodels.resampling.schemes import Sampler

# The dates simulated and discarded before a new sample, so that it forgets how it started.
BURN = 500


def future_regressors(
    marginals: Sequence[Marginal], given: Any, size: int, after: pd.Index | None = None
) -> list[Array]:
    """Each margin's regressors on ``size`` new dates, with a row for each."""
    refuse_unused(given, [marginal.filter.regressor_names for marginal in marginals])
    return [
        regressors_in_order(given, m.column.name, m.filter.regressor_names, size, after)
        for m in marginals
    ]


def _new_sample(
    fitted: FittedModel, nobs: int, regressors: Any, rng: np.random.Generator
) -> pd.DataFrame:
    """``nobs`` complete dates, with the parameters of the last regime."""
    likelihood, x, nobs = fitted.likelihood, fitted.x, count("nobs", nobs, 1)
    tables = future_regressors(fitted.structure.marginals, regressors, nobs)
    logits, _ = likelihood.copula.draw(
        x[likelihood.copula_slice], likelihood.points(x), rng, BURN + nobs, np.empty(0, int)
    )
    each = zip(likelihood.fitted_margins(x), logits, tables, strict=True)
    equations = [
        margin.equations_anew(margin.quantiles(row, margin.marginal.rows[-1]), table)
        for margin, row, table in each
    ]
    values = np.array(series_of(equations))[:, BURN:]
    return pd.DataFrame(values.T, columns=list(fitted.panel.labels))


def simulate(
    fitted: FittedModel, nobs: int | None, regressors: Any, rng: np.random.Generator
) -> pd.DataFrame:
    """A new sample of ``nobs`` dates, or with None one with the data's dates, gaps and breaks."""
    if nobs is not None:
        return _new_sample(fitted, nobs, regressors, rng)
    if regressors is not None:
        raise ValueError("regressors has no effect without nobs: the data's own are used.")
    values = np.full(fitted.panel.values.shape, np.nan)
    series = Sampler(fitted.likelihood, fitted.x).parametric(rng)
    for row, marginal, drawn in zip(values, fitted.structure.marginals, series, strict=True):
        row[marginal.column.rows] = drawn
    return fitted.panel.frame(values)
