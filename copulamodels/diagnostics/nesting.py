"""Whether two fits share their sample, and whether one model contains the other."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.parameter import Parameter, Role
from copulamodels.estimation.pilot import with_anchor
from copulamodels.families.kernel import lowered
from copulamodels.likelihood.copula_stage import CopulaPart
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.structure import Structure
from copulamodels.margins.marginal import Marginal


def n_estimated(likelihood: Likelihood) -> int:
    """How many parameters the data decide."""
    return len(likelihood.names) + likelihood.structure.n_targets


def ranked_differently(column: str) -> ValueError:
    """The error for two fits that do not rank the same residuals."""
    return ValueError(
        f"The likelihoods are not comparable: column {column!r} is ranked after different "
        "filters, or with different tails, and ranks have no density. Use the same margins."
    )


def check_same_sample(first: Structure, second: Structure) -> None:
    """Raise unless both likelihoods have terms for the same values on the same dates."""
    if len(first.marginals) != len(second.marginals):
        raise ValueError("The results are from different samples: they differ in their series.")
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
        if a.is_empirical and b.is_empirical and a.has_likelihood != b.has_likelihood:
            raise ranked_differently(a.column.name)
        if a.is_empirical != b.is_empirical or a.has_likelihood != b.has_likelihood:
            raise ValueError(
                f"The likelihoods are not comparable: the margins of column {a.column.name!r} do "
                "not both have a density."
            )
    if first.overlap.size != second.overlap.size:
        remedy = "Fit both with the same overlap."
        if first.first_row != second.first_row:
            remedy = "Lags of covariates cost some. select_copula fits all on the same dates."
        raise ValueError(
            f"The results are from different samples: the copula has {first.overlap.size} dates in "
            f"one and {second.overlap.size} in the other. {remedy}"
        )


def _identity(parameter: Parameter, pooled: bool = False) -> Hashable:
    """What makes two models' parameters the same one; if ``pooled``, for all pairs or groups."""
    kind = parameter.role if parameter.role in (Role.MEAN, Role.REGRESSOR) else None
    return kind, parameter.symbol, () if pooled else parameter.pair or parameter.subscript


def _as_in(large: CopulaPart, small: CopulaPart, parameter: Parameter) -> Parameter:
    """A ``parameter`` of the ``small`` copula, under its symbol in the ``large`` one."""
    symbols = large.kernel.base.special_cases.get(small.kernel.name, {})
    return replace(parameter, symbol=symbols.get(parameter.symbol, parameter.symbol))


def names_within(large: Likelihood, small: Likelihood) -> list[str]:
    """The names that ``large`` has for the free parameters of ``small``."""
    copulas, k = (large.structure.copula, small.structure.copula), len(small.margins)
    return [(_as_in(*copulas, p) if p.part == k else p).name for p in small.parameters]


class Embedding:
    """The parameters of ``small`` as those of ``large``, which has the null value of each other."""

    def __init__(self, large: Likelihood, small: Likelihood) -> None:
        self._large, self._small = large, small
        ours, theirs = large.structure, small.structure
        margins = zip(ours.marginals, theirs.marginals, strict=True)
        self._sources = [self._matched(a, b, b.parameters, True) for a, b in margins]
        renamed = [_as_in(ours.copula, theirs.copula, p) for p in theirs.copula.parameters]
        self._sources.append(self._matched(ours.copula, theirs.copula, renamed, False))
        self._nulls = [np.array([p.null for p in part.parameters]) for part in ours.parts]

    @staticmethod
    def _matched(
        ours: Marginal | CopulaPart,
        theirs: Marginal | CopulaPart,
        records: Sequence[Parameter],
        is_margin: bool,
    ) -> Array:
        """For each of our parameters, the position of theirs that is in force with it, or -1.

        ``records`` are their parameters under our symbols.
        """
        first = records[: len(records) - len(theirs.segments.breaks)]
        place = {_identity(parameter): i for i, parameter in enumerate(first)}
        # arch's t and skewed t have different symbols for their degrees of freedom.
        tails = [i for i, p in enumerate(first) if p.role is Role.DEGREES_OF_FREEDOM and is_margin]
        rows = [0] * (len(ours.parameters) - len(ours.segments.breaks))
        rows += [b.row for b in ours.segments.breaks]
        out = np.full(len(rows), -1)
        for position, (parameter, row) in enumerate(zip(ours.parameters, rows, strict=True)):
            i = place.get(_identity(parameter), place.get(_identity(parameter, pooled=True), -1))
            if i < 0 and tails and parameter.role is Role.DEGREES_OF_FREEDOM:
                i = tails[0]
            if i >= 0 and theirs.segments.breaks:
                i = theirs.segments.members[theirs.segments.which(np.array(row)), i]
            out[position] = i
        return out

    def of_part(self, part: int, x: Array) -> Array:
        """One part's whole parameter vector, from the smaller model's coordinates of that part."""
        values, sources = self._small.stages[part].chart.params(x), self._sources[part]
        out = np.where(sources >= 0, np.append(values, 0.0)[sources], self._nulls[part])
        ours, theirs = self._large.structure.copula, self._small.structure.copula
        if self._small.stages[part] is self._small.copula and ours.recursion and not theirs.moving:
            theta = out[ours.offset : ours.segments.size]
            still = ours.recursion.standing_still(
                lowered(ours.kernel.floor(theta), theta[ours.moving])
            )
            if still is not None:
                own = ours.segments.sources < still.size
                out[own] = still[ours.segments.sources[own]]
        return out

    def __call__(self, x: Array) -> Array:
        """The larger model's parameters at the smaller's ``x``."""
        whole = [self.of_part(part, x[where]) for part, where in enumerate(self._small.slices)]
        return np.array(
            [whole[p.part][p.position] for p in self._large.structure.parameters.values()]
        )


def _nearby(small: Likelihood, x: Array) -> list[Array]:
    """Points where models that only meet at ``x`` part. Many families meet at independence, and a
    margin's term with a coefficient on its bound of zero looks absent."""
    bound = np.flatnonzero(small.region.on_bounds(x)[: small.copula_slice.start])
    return [point for which in (small.copula_slice, *bound) for point in _moved(small, x, which)]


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
    ours = replace(ours, marginals=tuple(one.started_like(other) for one, other in pairs))
    anchor, other = ours.copula.anchor, theirs.copula.anchor
    if anchor is None or other is None or anchor.shape != other.shape:
        return ours
    return with_anchor(ours, other)


def null_within(large: Likelihood, small: Likelihood, x: Array) -> tuple[Array, Array, bool]:
    """The smaller model's estimate as the larger's parameters and coordinates, and whether the
    two have the same likelihood there and nearby."""
    alike = Likelihood(_started_like(large.structure, small.structure), large.fixed)
    embedded = Embedding(large, small)

    def agree(at: Array) -> bool:
        values = embedded(at)
        inside = large.region.contains(large.coordinates(values), 1e-9)
        return inside and abs(alike.value(alike.coordinates(values)) - small.value(at)) < 1e-4

    with np.errstate(all="ignore"):
        values = embedded(x)
        return values, large.coordinates(values), agree(x) and all(map(agree, _nearby(small, x)))


def contains(large: Likelihood, small: Likelihood, x: Array) -> bool:
    """Whether the parameters' records show ``small``, estimated at ``x``, to be nested."""
    part = large.structure.copula
    if part.dynamics and not small.structure.copula.dynamics:
        constant = replace(large.structure, copula=part.constant)
        held = {name: value for name, value in large.fixed.items() if name in constant.parameters}
        for name in large.fixed.keys() - held.keys():
            role = large.structure.parameters[name].role
            is_idle = role in (Role.REACTION, Role.ASYMMETRY, Role.REGRESSOR)
            is_idle = is_idle and not large.fixed[name]
            if role not in (Role.PERSISTENCE, Role.MIDAS_SHAPE) and not is_idle:
                return False  # the recursion cannot stand still at every level
        large = Likelihood(constant, held)
    return null_within(large, small, x)[2]
