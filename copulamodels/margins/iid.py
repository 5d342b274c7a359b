"""Margins that are one SciPy distribution, with no dynamics."""

import warnings
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import special, stats

from copulamodels._typing import Array
from copulamodels.data.checks import looks_like_levels
from copulamodels.data.panel import Column, Panel
from copulamodels.exceptions import DataError
from copulamodels.margins.base import Margin, Marginal
from copulamodels.margins.tails import integrated_log_tail
from copulamodels.numerics.chart import LOG, Link, scaled
from copulamodels.numerics.regimes import last, select
from copulamodels.numerics.region import Region
from copulamodels.numerics.special import logit_from_tail


def _parameter_names(dist: Any) -> tuple[str, ...]:
    shapes = [name.strip() for name in dist.shapes.split(",")] if dist.shapes else []
    return (*shapes, "loc", "scale")


class _IIDMarginal(Marginal):
    def __init__(self, column: Column, dist: Any, given: dict[str, float]) -> None:
        super().__init__(column)
        self._dist, self.names = dist, _parameter_names(dist)
        self.given = {i: given[name] for i, name in enumerate(self.names) if name in given}
        self.location = [len(self.names) - 2]
        held = ", ".join(f"{name}={value:g}" for name, value in given.items())
        self.label = f"IID {dist.name}" + (f" ({held})" if held else "")

    def on(self, keep: slice, values: Array | None = None) -> Self:
        other = super().on(keep, values)
        other.__dict__.pop("_start", None)
        return other

    def warnings(self) -> list[str]:
        return [text for text in [looks_like_levels(self.column)] if text]

    @cached_property
    def _start(self) -> Array:
        """SciPy's fit, on data of unit spread because its search is not free of scale."""
        units = np.ones(len(self.names))
        units[-2:] = self.values.std()
        keys = [*(f"f{i}" for i in range(len(units) - 2)), "floc", "fscale"]
        held = {keys[i]: value / units[i] for i, value in self.given.items()}
        advice = (
            f"Column {self.column.name!r} runs from {self.values.min():g} to "
            f"{self.values.max():g}. Choose a distribution whose support covers that with room "
            "to spare"
        ) + ("." if len(self.names) - 2 in self.given else ", or hold its end, as in loc=0.")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about trial points; the result is checked below
                if len(held) == len(keys):
                    fitted = [held[key] for key in keys]
                else:
                    fitted = self._dist.fit(self.values / units[-1], **held)
        except (ValueError, RuntimeError) as error:
            raise DataError(f"The margin {self.label} cannot be fitted. {advice}") from error
        start = np.array([self.given.get(i, value * units[i]) for i, value in enumerate(fitted)])
        low, high = self._dist.support(*start)
        room = 1e-9 * units[-1] * (len(self.names) - 2 not in self.given)
        inside = low + room < self.values.min() and self.values.max() < high - room
        if not (inside and np.isfinite(self.loglikeobs(start)).all()):
            raise DataError(
                f"The margin {self.label} puts a value on or beyond the edge of its support. "
                f"{advice}"
            )
        return start

    def start(self) -> Array:
        return self._start

    def irregularity(self, params: Array, free: Array) -> str | None:
        # Smith (1985): at an estimated end, the density must vanish faster than the distance.
        ends = np.array(self._dist.support(*params), dtype=float)
        moved = np.array(self._dist.support(*params * np.where(free, 1 + 1e-6, 1) + 1e-9 * free))
        for end, other, inward in zip(ends, moved, (1.0, -1.0), strict=True):
            if np.isfinite(end) and end != other:
                near = end + inward * self.values.std() * np.array([1e-7, 2e-7])
                with np.errstate(all="ignore"):
                    power = np.diff(self.logpdf(params, near))[0] / np.log(2.0)
                if power <= 1.0:
                    return (
                        f"an estimated end of the support of {self.column.name!r} decides the fit; "
                        "hold it, as in loc=0"
                    )
        return None

    def coordinates(self) -> tuple[list[Link | None], Region]:
        links: list[Link | None] = [None] * (len(self.names) - 2)
        links += [scaled(10.0 * self.values.std()), LOG]
        return links, Region.box([(-np.inf, np.inf)] * len(links))

    def logpdf(self, params: Array, values: Array) -> Array:
        return self._dist.logpdf(values, *params)

    def loglikeobs(self, params: Array) -> Array:
        return select(params, lambda own: self.logpdf(own, self.values))

    def moments(self, params: Array) -> tuple[Array, Array]:
        ones = np.ones(self.rows.size)
        mean = select(params, lambda own: self._dist.mean(*own) * ones)
        return mean, select(params, lambda own: self._dist.std(*own) * ones)

    def draw_moments(self, params: Array) -> tuple[float, float]:
        return self._dist.stats(*last(params), moments="mv")

    def to_logits(self, params: Array, innovations: Array) -> Array:
        return select(params, lambda own: self._to_logits(own, innovations))

    def from_logits(self, params: Array, logits: Array) -> Array:
        return select(params, lambda own: self._from_logits(own, logits))

    def _to_logits(self, params: Array, innovations: Array) -> Array:
        tail = self._dist.cdf(innovations, *params)
        upper = tail > 0.5
        tail[upper] = self._dist.sf(innovations[upper], *params)
        with np.errstate(divide="ignore"):
            log_tail = np.log(tail)
        # Some distributions take the upper tail as 1 - cdf, and every tail underflows at last.
        lost = tail < np.where(upper, 1e-10, 1e-290)
        if lost.any():
            log_tail[lost] = integrated_log_tail(
                lambda x: self.logpdf(params, x),
                innovations[lost],
                upper[lost],
                self._dist.support(*params),
            )
        return logit_from_tail(log_tail, upper)

    def _from_logits(self, params: Array, logits: Array) -> Array:
        tail, upper = special.expit(-np.abs(logits)), logits > 0
        out = np.empty(logits.shape)
        out[upper] = self._dist.isf(tail[upper], *params)
        out[~upper] = self._dist.ppf(tail[~upper], *params)
        return out


class IIDMargin(Margin):
    """A continuous SciPy distribution, the same on every date.

    Parameters
    ----------
    dist : scipy.stats.rv_continuous
        Such as ``scipy.stats.gamma``. A frozen distribution is taken as known.
    **given : float
        Parameters to hold, under SciPy's names: ``IIDMargin(scipy.stats.gamma, loc=0)``.
        The shapes, ``loc`` and ``scale`` that are left out are estimated.
    """

    def __init__(self, dist: Any, **given: float) -> None:
        if isinstance(getattr(dist, "dist", None), stats.rv_continuous):
            if given:
                raise ValueError("A frozen distribution has all its parameters already.")
            positional = dict(zip(_parameter_names(dist.dist), dist.args, strict=False))
            dist, given = dist.dist, {"loc": 0.0, "scale": 1.0} | positional | dist.kwds
        if not isinstance(dist, stats.rv_continuous):
            raise TypeError(
                "dist must be a continuous SciPy distribution, such as scipy.stats.gamma; "
                f"got {dist!r}."
            )
        names = _parameter_names(dist)
        for name, value in given.items():
            if name not in names:
                raise ValueError(
                    f"Unknown parameter {name!r} of {dist.name}. The valid options are "
                    f"{', '.join(map(repr, names))}; giving one holds it, as in loc=0."
                )
            number = isinstance(value, Real) and np.isfinite(value)
            if not number or (name == "scale" and value <= 0):
                raise ValueError(f"{value!r} is not a valid {name} for {dist.name}.")
        self._dist = dist
        self._given = {name: float(given[name]) for name in names if name in given}

    def _spec(self) -> dict[str, Any]:
        return {"dist": self._dist, **self._given}

    def _bind(self, panel: Panel, column: Column) -> Marginal:
        return _IIDMarginal(column, self._dist, self._given)
