"""The contract between a margin and the likelihood."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from copulamodels._typing import Array
from copulamodels.data.panel import Column, Panel
from copulamodels.numerics.chart import Link
from copulamodels.numerics.ranks import ranks_among, scaled_ranks
from copulamodels.numerics.regimes import Regimes, last
from copulamodels.numerics.region import Region
from copulamodels.numerics.special import logit


class Margin(ABC):
    """What a user specifies for a column. It holds no series, and fitting never changes it."""

    @abstractmethod
    def _bind(self, panel: Panel, column: Column) -> "Marginal":
        """The margin of one series."""

    @abstractmethod
    def _spec(self) -> dict[str, Any]:
        """The arguments that build this margin again."""

    def _portable_spec(self, panel: Panel, column: Column) -> dict[str, Any]:
        """:meth:`_spec`, with any data in it aligned to the dates of ``column``."""
        return self._spec()

    def _continued(
        self, panel: Panel, column: Column, regressors: Callable[[list[str]], pd.DataFrame]
    ) -> "Margin":
        """The margin for ``column`` and its later dates, whose ``regressors`` are given by name."""
        return self

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={_brief(value)}" for name, value in self._spec().items())
        return f"{type(self).__name__}({arguments})"


def _brief(value: Any) -> str:
    if hasattr(value, "shape") and np.size(value) > 8:
        return f"<{type(value).__name__} of shape {value.shape}>"
    return f"<{value.name}>" if isinstance(getattr(value, "name", None), str) else repr(value)


class Marginal(ABC):
    """A margin bound to its series. Parameters are whole vectors in the user's units.

    The first ``hold_back`` values only start the lags. Every array returned has one entry for
    each later value, and :attr:`rows` places those on the panel's calendar. Under breaks,
    ``params`` is a ``Piecewise``, which slices as a vector does and is read with ``select``.
    """

    label: str
    hold_back = 0
    # The parameters, and those that the user has given a value.
    names: tuple[str, ...] = ()
    given: Mapping[int, float] = {}
    # The parameters that shift the residuals, and so can meet a kink in the likelihood.
    location: Sequence[int] = ()
    regimes = Regimes(0)
    # The tie rule if the uniforms are ranks; such a margin has no density.
    ties: str | None = None
    # Whether the order of the rows matters.
    dynamic = False
    # How many first terms the margin was fitted to, if later ones have been appended.
    known: int | None = None

    def __init__(self, column: Column) -> None:
        self.column = column

    @property
    def rows(self) -> Array:
        """The rows of the panel on which the margin has a term."""
        return self.column.rows[self.hold_back :]

    @property
    def values(self) -> Array:
        """The data on those rows."""
        return self.column.values[self.hold_back :]

    def on(self, keep: slice, values: Array | None = None) -> Self:
        """The same margin on a part of its series, or on other ``values`` for that part."""
        other, column = copy.copy(self), self.column
        values = column.values[keep] if values is None else values
        other.column = Column(column.name, values, column.rows[keep])
        return other

    def started_like(self, other: "Marginal") -> Self:
        """The margin with any variance started as that of ``other``, which has the same rows."""
        return self

    def first_residuals(self) -> Array | None:
        """The residuals from which a variance is started, if there is one."""
        return None

    def started_on(self, count: int) -> Self:
        """The margin with its start values and ranks taken from the first ``count`` values alone,
        so that nothing about a later date depends on the dates after it."""
        other = copy.copy(self)
        other.known = count - self.hold_back
        return other

    def warnings(self) -> list[str]:
        """What looks wrong about giving this margin this series."""
        return []

    def irregularity(self, params: Array, free: Array) -> str | None:
        """Why estimates of the ``free`` parameters are not asymptotically normal, if so."""
        return None

    def doubts(self, params: Array, free: Array) -> list[tuple[str, type[Warning] | None]]:
        """What makes estimates of the ``free`` parameters hard to trust, and how to warn of it."""
        return []

    def implied(self, position: int, simpler: Mapping[str, float]) -> float:
        """A parameter's value under a margin that lacks it, and has the ``simpler`` parameters."""
        return 0.0

    def check_breaks(self, positions: Sequence[int]) -> None:  # noqa: B027
        """Raise unless these parameters can change within the sample."""

    @property
    def regressor_names(self) -> list[str]:
        """The regressors that :meth:`simulate` needs."""
        return []

    def simulate(self, params: Array, innovations: Array, x: Array) -> Array:
        """A new series of any length. ``x`` has the regressors of its last dates; the dates before
        those run the filters in."""
        return innovations[innovations.size - len(x) :]

    def coordinates(self) -> tuple[list[Link | None], Region]:
        """How the parameters are searched: their links, and the region in those coordinates."""
        return [], Region.box([])

    def start(self) -> Array:
        """Start values."""
        return np.empty(0)

    def restarts(self, params: Array) -> list[Array]:
        """``params`` with other dynamics, from which a search may reach another maximum."""
        return []

    def loglikeobs(self, params: Array) -> Array:
        """The log-density of each value; for a ranked margin, the criterion of its filter."""
        return np.zeros(self.rows.size)

    def moments(self, params: Array) -> tuple[Array, Array]:
        """The conditional mean and standard deviation."""
        ones, values = np.ones(self.rows.size), self.values[: self.known]
        return values.mean() * ones, values.std() * ones

    def innovations(self, params: Array) -> Array:
        """The series with its dynamics removed: independent draws, if the model is right."""
        return self.values

    def rebuild(self, params: Array, innovations: Array) -> Array:
        """The whole series, held-back values included, that has these innovations."""
        return innovations

    def logits(self, params: Array, positions: Array | slice) -> Array:
        """The logits of the probability integral transforms at ``positions``."""
        innovations = self.innovations(params)
        if self.ties is not None:
            sample = innovations[: self.known]
            ranks = scaled_ranks(sample, self.ties)
            if sample.size < innovations.size:
                ranks = np.append(ranks, ranks_among(sample, innovations[sample.size :]))
            return logit(ranks[positions])
        return self.to_logits(params, innovations[positions])

    def logits_near(
        self, params: Array, positions: Array | slice, level: Array
    ) -> Callable[[Array], Array]:
        """Like :meth:`logits` in its value ``level`` and its derivatives at ``params``."""
        return lambda moved: self.logits(moved, positions)

    def quantiles(self, params: Array, logits: Array, row: int | None = None) -> Array:
        """The innovations at these levels: one for each date, or all for the panel's ``row``."""
        if self.ties is not None:
            ordered = np.sort(self.innovations(params)[: self.known])  # np.quantile is far slower
            return np.interp(special.expit(logits), np.linspace(0.0, 1.0, ordered.size), ordered)
        return self.from_logits(params, logits)

    def draws(self, params: Array, logits: Array) -> Array:
        """Innovations after the last date, at many levels. Ranks give the sample's own."""
        if self.ties is None:
            return self.from_logits(last(params), logits)
        ordered = np.sort(self.innovations(params)[: self.known])
        return ordered.take((special.expit(logits) * ordered.size).astype(np.intp), mode="clip")

    def draw_moments(self, params: Array) -> tuple[float, float]:
        """The mean and variance of :meth:`draws`."""
        if self.ties is None:
            return 0.5, 1.0 / 12.0
        sample = self.innovations(params)[: self.known]
        return sample.mean(), sample.var()

    def location_scale(self, params: Array) -> tuple[Array, Array]:
        """By date, what turns an innovation into a value: ``location + scale * innovation``."""
        return np.zeros(self.rows.size), np.ones(self.rows.size)

    def ahead(self, params: Array, innovations: Array, x: Array) -> tuple[Array, Array]:
        """The same along paths after the last date, with a row for each date and a column for
        each path. ``x`` has those dates' regressors."""
        return np.zeros((len(x), 1)), np.ones((len(x), 1))

    def to_logits(self, params: Array, innovations: Array) -> Array:
        """The logit of the innovations' distribution function; by default they are uniform."""
        return logit(innovations)

    def from_logits(self, params: Array, logits: Array) -> Array:
        """The inverse of :meth:`to_logits`."""
        return special.expit(logits)

    def logpdf(self, params: Array, values: Array) -> Array:
        """The log-density of other ``values``, of shape ``(m, n)``, given the observed past."""
        return np.zeros(values.shape)

    def hypothetical(self, params: Array, logits: Array) -> Array:
        """The values, of shape ``(m, n)``, at ``m`` levels of the density in :meth:`logpdf`."""
        return np.repeat(self.from_logits(params, logits)[:, None], self.rows.size, axis=1)
