"""The argument ``x`` of a dynamics, on a model's data."""

from collections.abc import Callable
from typing import Any

import numpy as np

from copulamodels.common.labels import COPULA
from copulamodels.data.checks import common_rows
from copulamodels.data.future import regressors_on
from copulamodels.data.panel import Column, Panel
from copulamodels.dynamics import Dynamics
from copulamodels.regressors import table
from copulamodels.regressors.history import ModelData, Recipe
from copulamodels.regressors.table import Regressors


def _copula_column(panel: Panel, is_partial: bool) -> Column:
    """The rows with enough series for the copula. It has no values of its own."""
    row_sets = [column.rows for column in panel.columns()]
    return Column(COPULA, np.empty(0), common_rows(row_sets, 2 if is_partial else len(row_sets)))


def _items(dynamics: Dynamics, panel: Panel) -> list[Panel | Recipe]:
    return table.read_items(dynamics.x, "x", panel, COPULA, np.arange(len(panel.index)))


def bound(
    dynamics: Dynamics | None, panel: Panel, is_partial: bool
) -> tuple[Regressors | None, int]:
    """Any covariates, and the first row on which they have all their lags."""
    if dynamics is None or dynamics.x is None:
        return None, 0
    column = _copula_column(panel, is_partial)
    items = table.read_items(dynamics.x, "x", panel, COPULA, column.rows)
    x = Regressors.of(items, ModelData(panel, panel), column)
    lost = max([x.lost, *(item._hold_back for item in items if isinstance(item, Recipe))])
    return x, int(np.append(column.rows, len(panel.index))[min(lost, column.rows.size)])


def portable(dynamics: Dynamics | None, panel: Panel) -> Dynamics | None:
    """The dynamics, with any tables on the dates of ``panel``."""
    if dynamics is None or dynamics.x is None:
        return dynamics
    items = [table.portable(item, panel) for item in _items(dynamics, panel)]
    return dynamics._with_x(table.as_argument(items))


def with_recipes(dynamics: Dynamics | None, change: Callable[[Recipe], Recipe]) -> Dynamics | None:
    """The dynamics with this ``change`` to each recipe among its covariates."""
    if dynamics is None or dynamics.x is None:
        return dynamics
    items = [change(i) if isinstance(i, Recipe) else i for i in table.items_of(dynamics.x)]
    return dynamics._with_x(table.as_argument(items))


def continued(
    dynamics: Dynamics | None, panel: Panel, later: Panel, given: Any, is_partial: bool
) -> Dynamics | None:
    """The dynamics for ``panel`` and its ``later`` rows, with the user's ``regressors``."""
    if dynamics is None or dynamics.x is None:
        return dynamics
    items = _items(dynamics, panel)
    rows = regressors_on(later, _copula_column(later, is_partial), given, table.table_names(items))
    longer = [table.continued(item, panel, later, given, rows) for item in items]
    return dynamics._with_x(table.as_argument(longer))
