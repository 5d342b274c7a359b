"""A fitted copula beside the uniforms that it describes."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.labels import positions
from copulamodels.core.points import Points
from copulamodels.data.checks import MIN_DATES
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.exceptions import DataError
from copulamodels.families.kernel import Kernel
from copulamodels.likelihood.joint import Likelihood


@dataclass(frozen=True)
class FittedCopula:
    """``theta`` is one vector, or has a row for each of the ``points``, which may be ragged.

    ``entries`` gives some of the entries of ``theta``, so that a wide model's need not all be held.
    ``positions`` has the place of each point in the model's overlap.
    """

    kernel: Kernel
    entries: Callable[[Array], Array]
    points: Points
    names: Sequence[str]
    positions: Array

    @cached_property
    def theta(self) -> Array:
        """All the entries."""
        return self.entries(np.arange(len(self.kernel.parameters)))

    @classmethod
    def at(cls, likelihood: Likelihood, x: Array) -> "FittedCopula":
        """The copula at ``x``, on the overlap."""
        kernel, points = likelihood.copula.kernel, likelihood.points(x)
        entries = partial(likelihood.copula_path, x)
        return cls(kernel, entries, points, likelihood.structure.columns, np.arange(points.n))

    @classmethod
    def of(cls, fitted: FittedModel, series: Sequence[Hashable] | None = None) -> "FittedCopula":
        """The copula of a fit, or of the pair of its ``series`` that a user names."""
        whole = cls.at(fitted.likelihood, fitted.x)
        if series is None:
            return whole
        return whole.pair(*positions(fitted.panel.labels, series, (2,)))

    def part(self, columns: Array, dates: Array) -> "FittedCopula":
        """The copula of some series, in this order, on ``dates`` that have them all."""
        kernel, sources = self.kernel.subset(columns)
        theta = self.theta[..., sources] if "theta" in vars(self) else self.entries(sources)
        theta = theta if theta.ndim == 1 else theta[dates]
        points = Points(self.points.logits[np.ix_(columns, dates)])
        entries, names = partial(theta.take, axis=-1), [self.names[j] for j in columns]
        return FittedCopula(kernel, entries, points, names, self.positions[dates])

    def pair(self, i: int, j: int) -> "FittedCopula":
        """The copula of two of the series, in this order, on the dates that they share."""
        dates = self.points.terms.shared([i, j])
        if dates.size < MIN_DATES:
            raise DataError(
                f"{self.names[i]!r} and {self.names[j]!r} share {dates.size} dates, and this needs "
                f"{MIN_DATES}."
            )
        return self.part(np.array([i, j]), dates)

    def by_pattern(self, fewest: int = 1) -> list["FittedCopula"]:
        """The copula of each pattern of series that has at least ``fewest`` dates."""
        terms = self.points.terms
        if terms.is_complete:
            return [self]
        _ = self.theta  # one run of the recursion serves every pattern
        return [
            self.part(t.columns, t.positions)
            for t in terms.by_pattern
            if t.positions.size >= fewest
        ]

    def rosenblatt(self) -> Array:
        """Each series' distribution function given the earlier ones that its date has.

        The shape is ``(k, n)``, with NaN where a series is absent.
        """
        out = np.full(self.points.logits.shape, np.nan)
        for term, part in zip(self.points.terms.by_pattern, self.by_pattern(), strict=True):
            out[term.cells] = np.exp(part.kernel.rosenblatt(part.points, part.theta))
        return out

    def cdf_by_date(self, u: float, v: float) -> Array:
        """A pair's distribution function at one point of the closed square, on each date."""
        if min(u, v) == 0.0 or max(u, v) == 1.0:
            return np.full(self.points.n, min(u, v))
        rows = len(self.theta) if self.theta.ndim > 1 else 1
        at = Points.from_uniforms(np.tile([u, v], (rows, 1)))
        return np.broadcast_to(self.kernel.cdf(at, self.theta), self.points.n)

    def typical(self, count: int) -> tuple[Array, Array]:
        """Distinct rows of ``theta`` on ``count`` evenly spaced dates, and their shares."""
        if self.theta.ndim == 1:
            return self.theta[None], np.ones(1)
        dates = ((np.arange(count) + 0.5) * len(self.theta) / count).astype(int)
        rows, repeats = np.unique(self.theta[dates], axis=0, return_counts=True)
        return rows, repeats / count


def tied_series(fitted: FittedModel) -> list[str]:
    """The ranked series in which one value is so common that it shows in a test of shape."""
    found = []
    for stage, _, margin_x in fitted.likelihood.each_margin(fitted.x):
        if stage.marginal.is_empirical:
            ordering = stage.ordering(margin_x)
            if ordering.sizes.max() > max(0.5 * ordering.group.size**0.5, 2):
                found.append(stage.marginal.column.name)
    return found


def is_estimated(fitted: FittedModel, column: int | None = None) -> bool:
    """Whether the model, or the margin of ``column``, has ranks or a free parameter.

    A test that takes such a fit as known rejects a true model less often than its level.
    """
    stages = fitted.likelihood.margins
    if column is not None:
        return bool(stages[column].region.size or stages[column].marginal.is_empirical)
    return bool(fitted.x.size) or any(stage.marginal.is_empirical for stage in stages)


def with_caution(note: str, caution: str, applies: bool) -> str:
    """A row's note, with ``caution`` at its end if that ``applies``."""
    return "; ".join(filter(None, [note, caution])) if applies else note
