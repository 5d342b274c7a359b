"""New samples from a fitted model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.limits import check_size
from copulamodels.common.options import count
from copulamodels.data.panel import Column
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.likelihood.simulated import Known, later_covariates
from copulamodels.margins.schedule import schedule_after
from copulamodels.margins.stepping import Equations, series_of
from copulamodels.regressors.history import History
from copulamodels.resampling.schemes import Sampler

# The dates simulated and discarded before a new sample, so that it forgets how it started.
BURN = 500


def _new_sample(
    fitted: FittedModel, nobs: int, regressors: Any, rng: np.random.Generator
) -> list[Column]:
    """The run-in and ``nobs`` complete dates, with the parameters of the last segment."""
    likelihood, x, marginals = fitted.likelihood, fitted.x, fitted.structure.marginals
    check_size("nobs times the series", nobs * len(marginals))
    size, margins, k = BURN + nobs, likelihood.fitted_margins(x), len(marginals)
    tables, known = Known.given(fitted.structure, np.arange(k), regressors, nobs, None)
    schedule = schedule_after([m.filter for m in marginals], 0, size, [0] * k)

    def innovations(j: int, logits: Array, row: int = 0) -> Array:
        return margins[j].quantiles(logits, marginals[j].rows[-1])

    def driven_by(logits: Array) -> list[Equations]:
        return [margins[j].equations_anew(innovations(j, logits[j]), tables[j]) for j in range(k)]

    def blank() -> list[Equations]:
        return driven_by(np.zeros((k, size)))

    # The run-in has the covariates of the first new date.
    known = np.pad(known, ((BURN, 0), (0, 0)), "edge")
    later = later_covariates(fitted.structure, known, 0, blank, lambda: schedule, innovations)
    logits, _ = likelihood.copula.draw(
        x[likelihood.copula_slice], likelihood.points(x), rng, size, np.empty(0, int), later
    )
    equations = driven_by(logits)
    series = zip(equations, series_of(equations, schedule), strict=True)
    return [Column(margin.name, values, np.arange(size)) for margin, values in series]


def simulate(
    fitted: FittedModel, nobs: int | None, regressors: Any, rng: np.random.Generator
) -> tuple[pd.DataFrame, History]:
    """A new sample of ``nobs`` dates, or with None one with the data's dates, gaps and breaks.

    The sample is from the last rows of the history, which also has what came before it.
    """
    panel = fitted.panel
    data = History(panel.names, panel.values)
    if nobs is not None:
        history = data.with_series(_new_sample(fitted, count("nobs", nobs, 1), regressors, rng), 0)
        return pd.DataFrame(history.values[:, BURN:].T, columns=list(panel.labels)), history
    if regressors is not None:
        raise ValueError("regressors has no effect without nobs: the data's own are used.")
    series = Sampler(fitted.likelihood, fitted.x).parametric(rng)
    each = zip(fitted.structure.marginals, series, strict=True)
    columns = [replace(marginal.column, values=values) for marginal, values in each]
    alone = History(panel.names, np.full(panel.values.shape, np.nan)).with_series(columns)
    return panel.frame(alone.values), data.with_series(columns)
