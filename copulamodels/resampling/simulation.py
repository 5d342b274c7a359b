"""New samples from a fitted model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copulamodels._typing import Array
from copulamodels.data.panel import as_frame, label_text, read_table
from copulamodels.likelihood.joint import Likelihood
from copulamodels.margins.base import Marginal

# The dates simulated and discarded before a new sample, so that it forgets how it started.
BURN = 500


def _regressors(marginal: Marginal, given: Any, nobs: int) -> Array:
    needed, column = marginal.regressor_names, marginal.column.name
    if not needed:
        return np.empty((nobs, 0))
    by_column = (
        {label_text(key): v for key, v in given.items()} if isinstance(given, Mapping) else {}
    )
    table = by_column.get(column) if by_column else given
    frame = None if table is None else as_frame(table, "regressors", prefix="x")
    names = [] if frame is None else [label_text(label) for label in frame.columns]
    if frame is None or len(frame) != nobs or not set(needed) <= set(names):
        raise ValueError(
            f"The margin of {column!r} has regressors. Give regressors= a table of {nobs} rows "
            f"with the columns {', '.join(map(repr, needed))}, or a dict of tables by series; or "
            "leave nobs out to simulate on the dates of the data."
        )
    frame = frame.iloc[:, [names.index(name) for name in needed]]
    values = read_table(frame, frame.index).T
    if np.isnan(values).any():
        raise ValueError(f"The regressors of {column!r} have missing values. Fill them in.")
    return values


def new_sample(
    likelihood: Likelihood, x: Array, nobs: int, regressors: Any, rng: np.random.Generator
) -> Array:
    """``nobs`` complete dates, of shape ``(k, nobs)``, with the parameters of the last regime."""
    margins = likelihood.each_margin(x)
    if regressors is not None and not any(
        stage.marginal.regressor_names for stage, _, _ in margins
    ):
        raise ValueError("regressors has no effect: no margin has x or vol_x.")
    tables = [_regressors(stage.marginal, regressors, nobs) for stage, _, _ in margins]
    logits, _ = likelihood.copula.draw(x[likelihood.own], likelihood.points(x), rng, BURN + nobs)
    out = np.empty((len(margins), nobs))
    for j, (stage, _, own) in enumerate(margins):
        marginal, params = stage.marginal, stage.chart.params(own)
        innovations = marginal.quantiles(params, logits[j], row=marginal.rows[-1])
        out[j] = marginal.simulate(params, innovations, tables[j])
    return out
