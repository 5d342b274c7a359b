"""A fit's numbers under the user's labels, for the members of a result that are tables."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.data.dates import show
from copulamodels.estimation.fitted_model import FittedModel, NotAvailableError
from copulamodels.families import Family
from copulamodels.likelihood.copula_stage import CopulaPart
from copulamodels.results.margin import MarginResults
from copulamodels.results.report.headings import MarginLabel


def by_parameter(fitted: FittedModel, values: Array, name: str) -> pd.Series:
    """A copy of ``values`` under the names of the parameters."""
    return pd.Series(values.copy(), index=fitted.names.copy(), name=name, copy=False)


def _margin_paths(fitted: FittedModel, column: int) -> dict[str, Array]:
    likelihood = fitted.likelihood
    margin = likelihood.margins[column].at(fitted.x[likelihood.slices[column]])
    mean, spread = margin.moments()
    resid = margin.marginal.values - mean
    paths = {"conditional_mean": mean, "conditional_volatility": spread, "resid": resid}
    return paths | {"std_resid": resid / spread, "pit": special.expit(margin.logits())}


def margin(fitted: FittedModel, column: int) -> MarginResults:
    """One column's fitted margin."""
    marginal, label = fitted.structure.marginals[column], fitted.panel.labels[column]
    at, dates = fitted.positions_by_part[column], fitted.structure.index[marginal.rows]
    names = [p.short_name for i, p in enumerate(marginal.parameters) if i not in marginal.given]
    index, paths = pd.Index(names, dtype=object), _margin_paths(fitted, column)
    return MarginResults(
        MarginLabel.of(marginal.label, marginal.column.name, names),
        pd.Series(fitted.fit.params[at], index, name="params"),
        pd.Series(fitted.fit.errors[at], index, name="bse"),
        fitted.margin_llfs[column],
        marginal.rows.size,
        **{member: pd.Series(path, dates, name=label) for member, path in paths.items()},
        _fitted=fitted,
        _column=column,
    )


def on_data_index(fitted: FittedModel, member: str) -> pd.DataFrame:
    """One member of every margin on the dates of the data, with NaN where it has no value."""
    values = np.full(fitted.panel.values.shape, np.nan)
    for j, marginal in enumerate(fitted.structure.marginals):
        values[j, marginal.rows] = _margin_paths(fitted, j)[member]
    return fitted.panel.frame(values)


def _copula_values(fitted: FittedModel) -> Array:
    """The family's parameters: one vector, or a row for each date if they differ by date."""
    likelihood, stage = fitted.likelihood, fitted.likelihood.copula
    if not stage.part.varies:
        return stage.chart.params(fitted.x[likelihood.copula_slice])
    return stage.kernel.values(likelihood.copula_path(fitted.x))


def fitted_family(fitted: FittedModel) -> Family:
    """The family with its fitted values."""
    columns = np.atleast_2d(_copula_values(fitted)).T
    values: list[Any] = [float(c[0]) if (c == c[0]).all() else c for c in columns]
    return fitted.structure.copula.family._with_values(iter(values), len(fitted.panel.labels))


def copula_params(fitted: FittedModel) -> pd.DataFrame:
    """The family's parameters on each date of the overlap."""
    names = [p.short_name for p in fitted.likelihood.copula.kernel.records(fitted.panel.names)]
    values = np.broadcast_to(_copula_values(fitted), (len(fitted.dates), len(names)))
    return pd.DataFrame(values, fitted.dates, names, copy=True)


def local_maxima(fitted: FittedModel) -> pd.DataFrame:
    """The estimate and each other maximum that the search met, with its log-likelihood."""
    others = fitted.fit.others
    tops = [FittedModel(fitted.specification, replace(fitted.fit, params=row)) for row in others]
    levels = [f.llf if f.fit.pairs is None else f.llf_copula for f in (fitted, *tops)]
    table = pd.DataFrame([fitted.fit.params, *others], columns=list(fitted.names))
    table.insert(0, "llf", levels)
    return table


def moments(fitted: FittedModel) -> pd.DataFrame:
    """The sample and the fitted moments of a method of moments."""
    match = fitted.match("moments")
    errors = np.sqrt(match.spread.diagonal() / match.nobs)
    table = {"sample": match.sample, "std_err": errors, "fitted": match.fitted}
    return pd.DataFrame(table, index=match.names, copy=True)


def copula_in_words(part: CopulaPart) -> str:
    """The family and any dynamics for a title, without their arguments."""
    words = part.family._in_words()
    return words if part.dynamics is None else f"{words}, {type(part.dynamics).__name__} dynamics"


def numbered_if_repeated(names: Sequence[Hashable]) -> list[Hashable]:
    """The names, with its place in the list added to each that is not the only one."""
    return [
        name if names.count(name) == 1 else f"{name} ({number})"
        for number, name in enumerate(names, start=1)
    ]


def default_labels(fits: Sequence[FittedModel]) -> list[Hashable]:
    """Names for several fits: their copulas, and whatever else differs between them."""
    features = [
        [
            fitted.structure.copula.label,
            " / ".join(dict.fromkeys(m.label for m in fitted.structure.marginals)),
            ", ".join(f"break at {show(date)}" for date in fitted.specification.breaks),
            ", ".join(f"{name} held" for name in fitted.fit.fixed) if fitted.fit.method else "",
            fitted.fit.method or "fixed",
            f"{fitted.specification.overlap} overlap",
        ]
        for fitted in fits
    ]
    shown = [not i or len(set(values)) > 1 for i, values in enumerate(zip(*features, strict=True))]
    names = ["; ".join(filter(None, itertools.compress(values, shown))) for values in features]
    return numbered_if_repeated(names)


def cointegrating_vectors(fitted: FittedModel) -> pd.DataFrame:
    """Each relation's weights on the prices."""
    relations = [term for term in fitted.structure.made_regressors if term.source.weights]
    if not relations:
        raise NotAvailableError("cointegrating_vectors belongs to margins with cm.ErrorCorrection.")
    weights = np.zeros((len(fitted.panel.labels), len(relations)))
    for column, relation in zip(weights.T, relations, strict=True):
        column[list(relation.source.columns)] = relation.source.weights
    labels = pd.Index(fitted.panel.labels, tupleize_cols=False)
    table = pd.DataFrame(weights, labels, [relation.name for relation in relations])
    return table.iloc[sorted({j for relation in relations for j in relation.source.columns})]
