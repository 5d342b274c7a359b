"""A fit with its columns in another order, so that it can be compared with another fit."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.parameter import Parameter
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.estimation.methods import METHODS
from copulamodels.estimation.pilot import anchored


def _part_in_order(part: Any, order: Array) -> Any:
    """A family or dynamics for the columns in this ``order``."""
    if part is None:
        return None
    spec = part._spec()
    if isinstance(spec.get("groups"), tuple):
        spec["groups"] = [spec["groups"][j] for j in order]
    if np.shape(spec.get("rho")) == (order.size, order.size):
        spec["rho"] = spec["rho"][np.ix_(order, order)]
    if spec.get("rotation") in (90, 270):  # which has two series, now swapped
        spec["rotation"] = 360 - spec["rotation"]
    if "components" in spec:
        spec["components"] = [_part_in_order(inner, order) for inner in spec["components"]]
    return type(part)(**spec)


def _identity(record: Parameter) -> Hashable:
    return record.prefix, record.symbol, frozenset(record.subscript), record.since


def _reordered(fitted: FittedModel, order: Array) -> FittedModel:
    old, fit, frame = fitted.specification, fitted.fit, fitted.panel.frame().iloc[:, order]
    parts = {name: _part_in_order(getattr(old, name), order) for name in ("copula", "dynamics")}
    unbroken = old.changed(frame, breaks=None, **parts).structure.parameters
    renamed = {_identity(record): name for name, record in unbroken.items()}
    breaks = {
        date: [renamed[_identity(old.structure.parameters[name])] for name in names]
        for date, names in old.breaks.items()
    }
    new = old.changed(frame, breaks=breaks, **parts)
    place = {_identity(record): i for i, record in enumerate(old.structure.parameters.values())}
    sources = [place[_identity(record)] for record in new.structure.parameters.values()]
    names = dict(zip(fitted.names[sources], new.structure.names, strict=True))
    sample = new.structure if fit.method is None else METHODS[fit.method].sample(new.structure)
    moved = replace(
        fit,
        params=fit.params[sources],
        covariance=fit.cov[np.ix_(sources, sources)],
        fixed=tuple(names[name] for name in fit.fixed),
        others=tuple(params[sources] for params in fit.others),
        anchor=anchored(sample).copula.anchor,
    )
    return FittedModel(new, moved)


def in_order_of(fitted: FittedModel, columns: list[str]) -> FittedModel:
    """The same fit with its series in the order of ``columns``, if it has just those series."""
    own = fitted.panel.names
    if own == columns or sorted(own) != sorted(columns):
        return fitted
    llf = fitted.llf
    try:
        other = _reordered(fitted, np.array([own.index(name) for name in columns]))
    except KeyError:  # in the other order, the copula has other parameters
        other = None
    if other is None or not abs(other.llf - llf) < 1e-3:
        raise ValueError(
            f"The results have their columns in different orders, {own} and {columns}, and the "
            f"copula {fitted.structure.copula.label} depends on that order. Fit both with the same."
        )
    return other
