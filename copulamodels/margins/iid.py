"""Margins that are one SciPy distribution, with no dynamics."""

import warnings
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from copulamodels.common.aliases import Array
from copulamodels.core.chart import LOG, Transform, scaled
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.region import Region
from copulamodels.data import quality
from copulamodels.data.panel import Column
from copulamodels.exceptions import DataError
from copulamodels.margins.base import Margin
from copulamodels.margins.distribution import Distribution, degrees_of_freedom, integrated_log_tail
from copulamodels.margins.filter import Filter
from copulamodels.margins.guide import SearchGuide
from copulamodels.margins.marginal import Marginal
from copulamodels.numerics.special import logit_from_tail
from copulamodels.regressors.history import ModelData


def _parameter_names(dist: Any) -> tuple[str, ...]:
    shapes = [name.strip() for name in dist.shapes.split(",")] if dist.shapes else []
    return (*shapes, "loc", "scale")


class _SciPyDistribution(Distribution):
    """``dist``, whose parameters are its shapes, ``loc`` and ``scale``. Some may be ``given``."""

    def __init__(self, dist: Any, given: dict[str, float]) -> None:
        self.dist, symbols = dist, _parameter_names(dist)
        roles = [*[Role.SHAPE] * (len(symbols) - 2), Role.MEAN, Role.CONSTANT_VARIANCE]
        self.parameters = tuple(Parameter(s, role=r) for s, r in zip(symbols, roles, strict=True))
        if dist.name in ("t", "nct"):
            self.parameters = (degrees_of_freedom(symbols[0]), *self.parameters[1:])
        self.given = {i: given[symbol] for i, symbol in enumerate(symbols) if symbol in given}
        held = ", ".join(f"{name}={value:g}" for name, value in given.items())
        self.label = f"IID {dist.name}" + (f" ({held})" if held else "")

    def logpdf(self, shape: Array, innovations: Array) -> Array:
        return self.dist.logpdf(innovations, *shape)

    def moments(self, shape: Array) -> tuple[float, float]:
        return self.dist.stats(*shape, moments="mv")

    def to_logits(self, shape: Array, innovations: Array) -> Array:
        tail = self.dist.cdf(innovations, *shape)
        upper = tail > 0.5
        tail[upper] = self.dist.sf(innovations[upper], *shape)
        with np.errstate(divide="ignore"):
            log_tail = np.log(tail)
        # Some distributions take the upper tail as 1 - cdf, and every tail underflows at last.
        lost = tail < np.where(upper, 1e-10, 1e-290)
        if lost.any():
            log_tail[lost] = integrated_log_tail(
                lambda x: self.logpdf(shape, x),
                innovations[lost],
                upper[lost],
                self.dist.support(*shape),
            )
        return logit_from_tail(log_tail, upper)

    def from_logits(self, shape: Array, logits: Array) -> Array:
        tail, upper = special.expit(-np.abs(logits)), logits > 0
        out = np.empty(logits.shape)
        out[upper] = self.dist.isf(tail[upper], *shape)
        out[~upper] = self.dist.ppf(tail[~upper], *shape)
        return out


class _SciPyGuide(SearchGuide):
    distribution: _SciPyDistribution

    @property
    def _size(self) -> int:
        return len(self.distribution.parameters)

    def location(self) -> Array:
        return np.array([self._size - 2])

    @cached_property
    def _start(self) -> Array:
        """SciPy's fit, on data of unit spread because its search is not free of scale."""
        dist, given, values = self.distribution.dist, self.distribution.given, self.filter.values
        units = np.ones(self._size)
        units[-2:] = values.std()
        keys = [*(f"f{i}" for i in range(len(units) - 2)), "floc", "fscale"]
        held = {keys[i]: value / units[i] for i, value in given.items()}
        is_loc_given = self._size - 2 in given
        advice = (
            f"Column {self.filter.column.name!r} runs from {values.min():g} to "
            f"{values.max():g}. Choose a distribution whose support covers that with room "
            "to spare"
        ) + ("." if is_loc_given else ", or hold its end, as in loc=0.")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about trial points; the result is checked below
                if len(held) == len(keys):
                    fitted = [held[key] for key in keys]
                else:
                    fitted = dist.fit(values / units[-1], **held)
        except (ValueError, RuntimeError) as error:
            raise DataError(
                f"The margin {self.distribution.label} cannot be fitted. {advice}"
            ) from error
        start = np.array([given.get(i, value * units[i]) for i, value in enumerate(fitted)])
        low, high = dist.support(*start)
        room = 0.0 if is_loc_given else 1e-9 * units[-1]
        inside = low + room < values.min() and values.max() < high - room
        if not (inside and np.isfinite(dist.logpdf(values, *start)).all()):
            raise DataError(
                f"The margin {self.distribution.label} puts a value on or beyond the edge of its "
                f"support. {advice}"
            )
        return start

    def start(self) -> Array:
        return self._start

    def irregularity(self, params: Array, free: Array) -> str | None:
        dist, values = self.distribution.dist, self.filter.values
        # Smith (1985): at an estimated end, the density must vanish faster than the distance.
        ends = np.array(dist.support(*params), dtype=float)
        moved = np.array(dist.support(*params * np.where(free, 1 + 1e-6, 1) + 1e-9 * free))
        for end, other, inward in zip(ends, moved, (1.0, -1.0), strict=True):
            if np.isfinite(end) and end != other:
                near = end + inward * values.std() * np.array([1e-7, 2e-7])
                with np.errstate(all="ignore"):
                    power = np.diff(dist.logpdf(near, *params))[0] / np.log(2.0)
                if power <= 1.0:
                    return (
                        f"an estimated end of the support of {self.filter.column.name!r} decides "
                        "the fit; hold it, as in loc=0"
                    )
        return None

    def coordinates(self) -> tuple[list[Transform | None], Region]:
        transforms: list[Transform | None] = [None] * (self._size - 2)
        transforms += [scaled(10.0 * self.filter.values.std()), LOG]
        return transforms, Region.box([(-np.inf, np.inf)] * len(transforms))


class IIDMargin(Margin):
    """A margin that is one continuous SciPy distribution, the same on every date.

    A margin is the model of a single series. Here the observations are independent draws from
    ``dist``, whose parameters are estimated by maximum likelihood. The copula joins the uniforms
    ``dist.cdf(y[t])``.

    Parameters
    ----------
    dist : scipy.stats.rv_continuous
        The distribution, such as ``scipy.stats.gamma``. A frozen distribution is taken as known.
    **given : float
        Parameters to hold, under SciPy's names: ``IIDMargin(scipy.stats.gamma, loc=0)``. The
        shapes, ``loc`` and ``scale`` that are left out are estimated.

    Examples
    --------
    >>> from scipy import stats
    >>> import copulamodels as cm
    >>> sample = stats.gamma(2.0, scale=3.0).rvs(2000, random_state=0)
    >>> cm.IIDMargin(stats.gamma, loc=0).fit(sample).params.round(1).to_dict()
    {'a': 2.0, 'scale': 2.9}
    """

    def __init__(self, dist: Any, **given: float) -> None:
        if isinstance(getattr(dist, "dist", None), stats.rv_continuous):
            if given:
                raise ValueError("A frozen distribution has all its parameters already.")
            positional = dict(zip(_parameter_names(dist.dist), dist.args, strict=False))
            dist, given = dist.dist, {"loc": 0.0, "scale": 1.0} | positional | dist.kwds
        if not isinstance(dist, stats.rv_continuous):
            raise TypeError(
                "dist must be one of SciPy's classic continuous distributions (rv_continuous), "
                "such as scipy.stats.norm or scipy.stats.gamma. Its newer objects, such as "
                f"scipy.stats.Normal(), have another interface. Got {dist!r}."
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

    def _bind(self, data: ModelData, column: Column) -> Marginal:
        law = _SciPyDistribution(self._dist, self._given)
        parts = Filter(column), law, _SciPyGuide, law.parameters, law.given
        return Marginal(law.label, *parts, checks=(quality.LEVELS,)).with_ranges()
