"""The regressors in a margin's mean and variance, from ``x``, ``vol_x`` and ``long_run``."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from arch import univariate as uv

from copulamodels.data.panel import Column, Panel
from copulamodels.margins.arch.means import MeanSpec, own_terms
from copulamodels.numerics.collinearity import redundant
from copulamodels.regressors.history import Combination, MadeRegressor, ModelData, Recipe
from copulamodels.regressors.table import Regressors, read_items

ARGUMENTS = ("x", "vol_x", "long_run")
# Added to the name of a variance regressor if the mean has a regressor of that name.
VARIANCE_SUFFIX = "_vol"


def read_arguments(
    arguments: Mapping[str, Any], panel: Panel, column: Column
) -> dict[str, list[Panel | Recipe]]:
    """The items of each of the :data:`ARGUMENTS`, with each table on the dates of ``column``.

    Later values are looked up by name, so a name that both have must stand for one series. Where
    the two series differ, the variance's is renamed.
    """
    items = {n: read_items(arguments.get(n), n, panel, column.name, column.rows) for n in ARGUMENTS}
    tables = (item for item in items["x"] if isinstance(item, Panel))
    in_mean = {n: row for table in tables for n, row in zip(table.names, table.values, strict=True)}

    def renamed(table: Panel) -> Panel:
        labels = [
            label
            if np.array_equal(in_mean.get(name, row), row, equal_nan=True)
            else name + VARIANCE_SUFFIX
            for label, name, row in zip(table.labels, table.names, table.values, strict=True)
        ]
        return replace(table, labels=tuple(labels))

    return items | {
        name: [renamed(i) if isinstance(i, Panel) else i for i in items[name]]
        for name in ARGUMENTS[1:]
    }


def _new_to_mean(
    spec: MeanSpec, own: Combination, terms: Sequence[MadeRegressor]
) -> list[MadeRegressor]:
    """The terms, without the series' own lags that an AR or HAR mean already holds."""
    lagged = [term for term in terms if term.source == own and not term.squared]
    if not (lagged and spec.longest_lag):
        return list(terms)
    lags = np.arange(max(spec.longest_lag, *(term.lag for term in lagged)) + 1)
    spans = [*own_terms(spec, np.zeros(2 * lags.size))[1], *((t.lag - 1, t.lag) for t in lagged)]
    weights = np.transpose([(start < lags) & (lags <= stop) for start, stop in spans])
    held = dict(zip(lagged, redundant(1.0 * weights)[-len(lagged) :], strict=True))
    return [term for term in terms if not held.get(term)]


def _new_to_variance(
    process: Any, own: Combination, terms: Sequence[MadeRegressor]
) -> list[MadeRegressor]:
    """The terms, without the series' own squared lags for which the process has an ARCH term."""
    for term in terms:
        if not (term.squared or isinstance(process, uv.EGARCH)):
            raise ValueError(
                f"{term.name} in vol_x can be negative, and so could the variance. Use "
                "cm.Lags(squared=True), or vol='EGARCH'."
            )
    order = getattr(process, "p", 0)
    return [
        term for term in terms if not (term.source == own and term.squared and term.lag <= order)
    ]


def _refuse_made(terms: Sequence[MadeRegressor]) -> Sequence[MadeRegressor]:
    if terms:
        raise ValueError(
            f"long_run takes tables and cm.Midas, and not {terms[0].name}. Lags of the model's "
            "own series go in vol_x."
        )
    return terms


def regressors_of(
    arguments: Mapping[str, Any], mean: MeanSpec, process: Any, data: ModelData, column: Column
) -> tuple[Regressors, Regressors]:
    """The regressors of a margin's ``mean``, and of its variance ``process`` or its long run."""
    items, own = read_arguments(arguments, data.panel, column), data.source_of(column)
    new_to_variance = _refuse_made if items["long_run"] else partial(_new_to_variance, process, own)
    return (
        Regressors.of(items["x"], data, column, partial(_new_to_mean, mean, own)),
        Regressors.of(items["vol_x"] or items["long_run"], data, column, new_to_variance),
    )
