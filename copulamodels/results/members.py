"""A fit's numbers under the user's labels, for the members of a result that are tables."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from copulamodels._typing import Array
from copulamodels.data.dates import show
from copulamodels.estimation.fitted import FittedModel
from copulamodels.families._family import Family
from copulamodels.results.margin import MarginResults


def by_parameter(fitted: FittedModel, values: Array, name: str) -> pd.Series:
    """A copy of ``values`` under the names of the parameters."""
    return pd.Series(values.copy(), index=fitted.names.copy(), name=name, copy=False)


def by_column(fitted: FittedModel, values: list[Any], name: str) -> pd.Series:
    """``values`` under the labels of the series."""
    return pd.Series(values, index=list(fitted.panel.labels), name=name)


def _margin_paths(fitted: FittedModel) -> list[dict[str, Array]]:
    out = []
    for margin in fitted.likelihood.fitted_margins(fitted.x):
        mean, spread = margin.moments()
        resid = margin.marginal.values - mean
        paths = {"conditional_mean": mean, "conditional_volatility": spread, "resid": resid}
        out.append(paths | {"std_resid": resid / spread, "pit": special.expit(margin.logits())})
    return out


def margins(fitted: FittedModel) -> dict[Hashable, MarginResults]:
    """Each column's fitted margin."""
    structure, out = fitted.structure, {}
    records, errors = list(structure.parameters.values()), np.sqrt(fitted.fit.cov.diagonal())
    parts = np.array([record.part for record in records], dtype=int)
    for j, (label, paths) in enumerate(
        zip(fitted.panel.labels, _margin_paths(fitted), strict=True)
    ):
        marginal, at = structure.marginals[j], np.flatnonzero(parts == j)
        names, dates = (
            pd.Index([records[i].short_name for i in at], dtype=object),
            structure.index[marginal.rows],
        )
        out[label] = MarginResults(
            marginal.label,
            pd.Series(fitted.fit.params[at], names, name="params"),
            pd.Series(errors[at], names, name="bse"),
            fitted.margin_llfs[j],
            marginal.rows.size,
            **{member: pd.Series(path, dates, name=label) for member, path in paths.items()},
        )
    return out


def on_calendar(fitted: FittedModel, member: str) -> pd.DataFrame:
    """One member of every margin on the dates of the data, with NaN where it has no value."""
    values = np.full(fitted.panel.values.shape, np.nan)
    for row, marginal, paths in zip(
        values, fitted.structure.marginals, _margin_paths(fitted), strict=True
    ):
        row[marginal.rows] = paths[member]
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
    names = [
        record.short_name for record in fitted.likelihood.copula.kernel.records(fitted.panel.names)
    ]
    values = np.broadcast_to(_copula_values(fitted), (len(fitted.dates), len(names)))
    return pd.DataFrame(values, fitted.dates, names, copy=True)


def pair_counts(fitted: FittedModel) -> pd.DataFrame:
    """The dates that the copula used for each pair."""
    labels = list(fitted.panel.labels)
    return pd.DataFrame(fitted.structure.terms.pair_counts, labels, labels, copy=True)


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


def default_labels(fits: Sequence[FittedModel]) -> list[str]:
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
    return [
        name if names.count(name) == 1 else f"{name} ({number})"
        for number, name in enumerate(names, start=1)
    ]
