"""The regressors in a margin's mean and variance: their values, their names and their rank."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.data.dates import show
from copulamodels.data.panel import Column, Panel, read_regressors
from copulamodels.exceptions import DataError

# Added to the name of a variance regressor if the mean has a regressor of that name.
VARIANCE_SUFFIX = "_vol"


def read_tables(arguments: Mapping[str, Any], panel: Panel, column: Column) -> dict[str, Panel]:
    """Those of ``x`` and ``vol_x`` that are among the ``arguments``, on the dates of ``column``.

    Later values are looked up by name, so a name that both tables have must stand for one series.
    Where the two series differ, the variance's is renamed.
    """
    tables = {
        name: read_regressors(arguments[name], name, panel, column)
        for name in ("x", "vol_x")
        if name in arguments
    }
    if len(tables) == 2:
        in_mean = dict(zip(tables["x"].names, tables["x"].values, strict=True))
        vol = tables["vol_x"]
        labels = [
            label
            if np.array_equal(in_mean.get(name, row), row, equal_nan=True)
            else name + VARIANCE_SUFFIX
            for label, name, row in zip(vol.labels, vol.names, vol.values, strict=True)
        ]
        tables["vol_x"] = replace(vol, labels=tuple(labels))
    return tables


def check_complete(table: Panel, column: Column, hold_back: int) -> None:
    """Raise if a regressor lacks a value on a date that the margin uses."""
    missing = np.argwhere(np.isnan(table.values[:, hold_back:]))
    if missing.size:
        which, row = missing[0]
        raise DataError(
            f"The regressor {table.names[which]!r} of column {column.name!r} has no value at "
            f"{show(table.index[hold_back + row])} ({len(missing)} missing in all). Fill them in, "
            "or set the column to NaN on those dates."
        )


def redundant(design: Array) -> Array:
    """Flags each column that is zero, or a combination of the columns before it."""
    sizes = np.linalg.norm(design, axis=0)
    flags = sizes == 0
    if (~flags).sum() < 2:
        return flags
    triangle = np.asarray(np.linalg.qr(design / np.where(flags, 1.0, sizes), mode="r"))
    if np.linalg.matrix_rank(triangle, 1e-9) < (~flags).sum():
        kept: list[int] = []
        for j in np.flatnonzero(~flags).tolist():
            flags[j] = np.linalg.matrix_rank(triangle[:, [*kept, j]], 1e-9) <= len(kept)
            if not flags[j]:
                kept.append(j)
    return flags
