"""New samples from a fitted model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from copulamodels._typing import Array
from copulamodels.data.future import refuse_unused, regressors_in_order
from copulamodels.likelihood.joint import Likelihood
from copulamodels.margins.base import Marginal

# The dates simulated and discarded before a new sample, so that it forgets how it started.
BURN = 500


def future_regressors(
    marginals: Sequence[Marginal], given: Any, size: int, after: pd.Index | None = None
) -> list[Array]:
    """Each margin's regressors on ``size`` new dates, with a row for each."""
    refuse_unused(given, [marginal.regressor_names for marginal in marginals])
    return [
        regressors_in_order(given, m.column.name, m.regressor_names, size, after) for m in marginals
    ]


def new_sample(
    likelihood: Likelihood, x: Array, nobs: int, regressors: Any, rng: np.random.Generator
) -> Array:
    """``nobs`` complete dates, of shape ``(k, nobs)``, with the parameters of the last regime."""
    margins = likelihood.each_margin(x)
    tables = future_regressors(likelihood.structure.marginals, regressors, nobs)
    logits, _ = likelihood.copula.draw(x[likelihood.own], likelihood.points(x), rng, BURN + nobs)
    out = np.empty((len(margins), nobs))
    for j, (stage, _, own) in enumerate(margins):
        marginal, params = stage.marginal, stage.chart.params(own)
        innovations = marginal.quantiles(params, logits[j], row=marginal.rows[-1])
        out[j] = marginal.simulate(params, innovations, tables[j])
    return out
