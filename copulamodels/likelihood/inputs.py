"""Parameter values that come from the user, checked against the model."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.core.chart import Chart
from copulamodels.likelihood.structure import Structure, unknown_parameter
from copulamodels.margins.marginal import Marginal


def named_values(structure: Structure, values: Any, argument: str) -> dict[str, float]:
    """Values by name, from a dict or a Series, or from an array in the order of the names."""
    names = structure.names
    if isinstance(values, pd.Series) and values.index.dtype.kind not in "iu":
        values = values.to_dict()
    if not isinstance(values, Mapping):
        array = np.atleast_1d(np.asarray(values, dtype=object))
        if array.shape != (len(names),):
            raise ValueError(
                f"{argument} must have {len(names)} values, in the order of param_names, or be a "
                f"dict by name; got shape {array.shape}."
            )
        values = dict(zip(names, array, strict=True))
    for name, value in values.items():
        if name not in structure.parameters:
            raise ValueError(unknown_parameter(name, names))
        if isinstance(value, bool) or not isinstance(value, Real) or np.isnan(float(value)):
            raise ValueError(f"{name} must be a number in {argument}, not {value!r}.")
    return {name: float(values[name]) for name in names if name in values}


def _check_margin(marginal: Marginal, values: dict[int, float], slack: float) -> None:
    transforms, region = marginal.guide.coordinates()
    held = {**marginal.given, **values}
    complete = len(held) == len(transforms)
    params = np.zeros(len(transforms)) if complete else marginal.guide.start().copy()
    params[list(held)] = list(held.values())
    chart, prefix = Chart(transforms, region, {}), marginal.column.name
    with np.errstate(all="ignore"):
        x = chart.all_coordinates(params)
    for i, value in values.items():
        if not (np.isfinite(value) and region.lower[i] - slack <= x[i] <= region.upper[i] + slack):
            ends = (
                np.where(np.arange(x.size) == i, end, x) for end in (region.lower, region.upper)
            )
            with np.errstate(all="ignore"):
                low, high = sorted(chart.params(end)[i] for end in ends)
            raise ValueError(
                f"{prefix}.{marginal.parameters[i].short_name} must lie between {low:.4g} and "
                f"{high:.4g}, not {value:g}."
            )
    # Constraints through the origin keep the variance positive. The others ask for stationarity,
    # which a search keeps to but given values need not.
    for row, offset in zip(region.matrix, region.offset, strict=True):
        involved = np.flatnonzero(row)
        if offset == 0 and all(i in held for i in involved) and row @ x < -slack:
            names = ", ".join(f"{prefix}.{marginal.parameters[i].short_name}" for i in involved)
            raise ValueError(f"The values of {names} would let the variance turn negative.")


def check_copula(structure: Structure, values: Mapping[str, float]) -> None:
    """Raise unless the copula's values lie in its region, which a recursion's anchor can narrow."""
    structure.copula.check(structure.by_part(values)[-1])


def check_values(structure: Structure, values: Mapping[str, float], slack: float = 1e-7) -> None:
    """Raise unless the values belong to their parts. A margin's may stray by ``slack``."""
    check_copula(structure, values)
    of_margins = structure.by_part(values)[:-1]
    for marginal, margin_values in zip(structure.marginals, of_margins, strict=True):
        if margin_values:
            _check_margin(marginal, margin_values, slack)


def all_values(structure: Structure, values: Any, slack: float = 1e-7) -> Array:
    """Every parameter in order, from the user's ``params``."""
    named = named_values(structure, values, "params")
    missing = [name for name in structure.names if name not in named]
    if missing:
        raise ValueError(f"params has no value for {', '.join(missing)}.")
    check_values(structure, named, slack)
    return np.array(list(named.values()))
