"""Whether two fits share their sample, and whether one model contains the other."""

from dataclasses import replace

import numpy as np

from copulamodels._typing import Array
from copulamodels.estimation.pilot import with_anchor
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.structure import Structure, role_of
from copulamodels.likelihood.varying import VaryingPart


def dimension(likelihood: Likelihood) -> int:
    """How many parameters the data decide."""
    return len(likelihood.names) + likelihood.structure.targets


def ranked_differently(column: str) -> ValueError:
    """The error for two fits that do not rank the same residuals."""
    return ValueError(
        f"The likelihoods are not comparable: column {column!r} is ranked after different "
        "filters, whose criteria are not densities. Use the same margins."
    )


def check_same_sample(first: Structure, second: Structure) -> None:
    """Raise unless both likelihoods have terms for the same values on the same dates."""
    if len(first.marginals) != len(second.marginals):
        raise ValueError("The results are from different samples: they differ in their series.")
    if first.columns != second.columns and set(first.columns) == set(second.columns):
        raise ValueError(
            f"The results have their columns in different orders: {first.columns} and "
            f"{second.columns}. Fit both with the same order."
        )
    for a, b in zip(first.marginals, second.marginals, strict=True):
        if a.rows.size != b.rows.size:
            raise ValueError(
                f"The results are from different samples: column {a.column.name!r} has "
                f"{a.rows.size} terms in one and {b.rows.size} in the other. Fit "
                "both to the same data, with the same hold_back where their lags differ."
            )
        if not (first.index[a.rows].equals(second.index[b.rows]) and (a.values == b.values).all()):
            raise ValueError(
                f"The results are from different samples: column {a.column.name!r} has other dates "
                "or values in one, perhaps in other units. Fit both to the same data."
            )
        if a.ties is not None and b.ties is not None and bool(a.names) != bool(b.names):
            raise ranked_differently(a.column.name)
        if (a.ties is None) != (b.ties is None) or bool(a.names) != bool(b.names):
            raise ValueError(
                f"The likelihoods are not comparable: the margins of column {a.column.name!r} do "
                "not both have a density."
            )


def _in_force(likelihood: Likelihood, x: Array, part: int, row: int) -> dict[str, float]:
    """One part's parameters on a row, under their names before any break."""
    own, stage = likelihood.structure.parts[part], likelihood.stages[part]
    values = stage.chart.params(x[likelihood.slices[part]])
    if own.regimes.breaks:
        values = values[own.regimes.members[own.regimes.which(np.array(row))]]
    return dict(zip(own.names, values, strict=False))


def embedded(large: Likelihood, small: Likelihood, x: Array) -> Array:
    """The smaller model's ``x`` as parameters of the larger, if it is nested by its names."""
    values = []
    for number, i in large.structure.places.values():
        part, row = large.structure.parts[number], 0
        if part.regimes.breaks and i >= part.regimes.size:
            row, i, _ = part.regimes.breaks[i - part.regimes.size]
        simpler = _in_force(small, x, number, row)
        values.append(simpler.get(part.names[i], part.implied(i, simpler)))
    return np.array(values)


def _nearby(small: Likelihood, x: Array) -> list[Array]:
    """Points where models that only meet at ``x`` part. Many families meet at independence, and a
    margin's term with a coefficient on its bound of zero looks absent."""
    bound = np.flatnonzero(small.region.on_bounds(x)[: small.own.start])
    return [point for which in (small.own, *bound) for point in _moved(small, x, which)]


def _moved(small: Likelihood, x: Array, which: slice | int) -> list[Array]:
    """``x`` with these coordinates changed a little, if they can be."""
    for step in (0.02, -0.02, 0.002, -0.002):
        moved = x.copy()
        moved[which] += step
        moved = np.clip(moved, small.region.lower, small.region.upper)
        if (moved != x).any() and small.region.contains(moved) and np.isfinite(small.value(moved)):
            return [moved]
    return []


def _started_like(ours: Structure, theirs: Structure) -> Structure:
    """``ours``, with its recursions started as in ``theirs``. That has no bearing on nesting."""
    pairs = zip(ours.marginals, theirs.marginals, strict=True)
    ours = replace(ours, marginals=tuple(own.started_like(other) for own, other in pairs))
    own, other = ours.copula.anchor, theirs.copula.anchor
    if own is None or other is None or own.shape != other.shape:
        return ours
    return with_anchor(ours, other)


def null_within(large: Likelihood, small: Likelihood, x: Array) -> tuple[Array, Array, bool]:
    """The smaller model's estimate as the larger's parameters and coordinates, and whether the
    two have the same likelihood there and nearby."""
    alike = Likelihood(_started_like(large.structure, small.structure), large.fixed)

    def agree(at: Array) -> bool:
        values = embedded(large, small, at)
        inside = large.region.contains(large.coordinates(values), 1e-9)
        return inside and abs(alike.value(alike.coordinates(values)) - small.value(at)) < 1e-4

    with np.errstate(all="ignore"):
        values = embedded(large, small, x)
        return values, large.coordinates(values), agree(x) and all(map(agree, _nearby(small, x)))


def contains(large: Likelihood, small: Likelihood, x: Array) -> bool:
    """Whether the parameters' names show ``small``, estimated at ``x``, to be nested."""
    part = large.structure.copula
    if isinstance(part, VaryingPart) and part.dynamics and not small.structure.copula.dynamics:
        constant = replace(large.structure, copula=part.constant)
        held = {name: value for name, value in large.fixed.items() if name in constant.places}
        for name in large.fixed.keys() - held.keys():
            role = role_of(name)
            if role != "beta" and (large.fixed[name] or role not in ("alpha", "gamma")):
                return False  # the recursion cannot stand still at every level
        large = Likelihood(constant, held)
    return null_within(large, small, x)[2]
