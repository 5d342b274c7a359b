"""Events such as a joint crash: several series end below or above their thresholds."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.common.labels import positions
from copulamodels.common.messages import Note, quoted
from copulamodels.common.options import count
from copulamodels.core.points import Points
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.exceptions import InferenceWarning
from copulamodels.forecasting.by_date import filtered, in_each_segment
from copulamodels.forecasting.conditional import REACH


class Event(NamedTuple):
    """At least so many conditions hold. In each, ``sign * (series - limit)`` is positive."""

    columns: Array
    signs: Array
    limits: Array
    at_least: int

    @classmethod
    def read(cls, below: Any, above: Any, at_least: Any, labels: Sequence[Hashable]) -> Self:
        """From the user's keywords."""
        found = []
        for name, limits, sign in (("below", below, -1.0), ("above", above, 1.0)):
            if limits is not None and not isinstance(limits, Mapping | pd.Series):
                raise TypeError(f"{name} must be a dict of values by series; got {limits!r}.")
            for label, limit in () if limits is None else limits.items():
                if np.ndim(limit) or np.isnan(float(limit)):
                    raise ValueError(
                        f"{name} has {'several values' if np.ndim(limit) else 'NaN'} for {label!r}."
                    )
                found.append((positions(labels, [label])[0], sign, float(limit)))
        if not found:
            raise ValueError("Give the event as below= or above=, each a dict of values by series.")
        needed = len(found) if at_least is None else count("at_least", at_least, 1)
        if needed > len(found):
            raise ValueError(f"at_least is {needed}, but there are only {len(found)} conditions.")
        columns, signs, values = map(np.array, zip(*found, strict=True))
        return cls(columns, signs, values, needed)

    @property
    def series(self) -> Array:
        """The columns that have a condition, in order."""
        return np.unique(self.columns)

    def holds(self, values: Array) -> Array:
        """Flags by path, from the values of the :attr:`series`."""
        gaps = values[np.searchsorted(self.series, self.columns)] - self.limits[:, None]
        return (self.signs[:, None] * gaps > 0).sum(axis=0) >= self.at_least


def _logits_by_date(fitted: FittedModel, column: int, rows: Array, limits: Array) -> Array:
    """The logit of the probability that a series is below each of the ``limits``, by row."""
    margin = fitted.likelihood.fitted_margins(fitted.x)[column]
    (location, scale), out = filtered(margin, rows), np.empty((limits.size, rows.size))
    for dates in in_each_segment(margin, rows):
        shocks = (limits[:, None] - location[dates]) / scale[dates]
        with np.errstate(all="ignore"):
            logits = margin.before(rows[dates[0]]).logits_of(shocks.ravel()).reshape(shocks.shape)
        out[:, dates] = np.where(np.isinf(shocks), shocks, logits)
    return out


def exact_probability(event: Event, fitted: FittedModel, rows: Array) -> Array:
    """For one series, or two whose copula has formulas: the probability on each of the ``rows``.

    The thresholds cut each series' line into stretches, and the event is a union of their boxes.
    """
    cuts = [np.unique(event.limits[event.columns == j]) for j in event.series]
    logits = [_logits_by_date(fitted, j, rows, c) for j, c in zip(event.series, cuts, strict=True)]
    below = np.ones((*(cut.size + 1 for cut in cuts), rows.size))
    if len(cuts) == 1:
        below[:-1] = special.expit(logits[0])
    else:
        below[:-1, -1], below[-1, :-1] = map(special.expit, logits)
        kernel, sources = fitted.likelihood.copula.kernel.subset(event.series)
        dates = fitted.structure.nearest_in_overlap(rows)
        thetas = fitted.likelihood.copula_path(fitted.x, sources, dates)
        for i, j in np.ndindex(below.shape[0] - 1, below.shape[1] - 1):
            corner = np.clip([logits[0][i], logits[1][j]], -20 * REACH, 20 * REACH)
            below[i, j] = kernel.cdf(Points(corner), thetas)
    for axis in range(len(cuts)):
        below = np.diff(below, axis=axis, prepend=0.0)
    inside = (np.append(np.nextafter(cut, -np.inf), np.inf) for cut in cuts)
    with np.errstate(invalid="ignore"):
        boxes = event.holds(np.array(list(itertools.product(*inside))).T)
    return np.clip(boxes @ below.reshape(-1, rows.size), 0.0, 1.0)


def beyond_the_thresholds(event: Event, fitted: FittedModel, rows: Array) -> list[Note]:
    """A warning if a threshold lies beyond all the values of an empirical margin on some rows."""
    margins, beyond = fitted.likelihood.fitted_margins(fitted.x), {}
    for column, limit in zip(event.columns.tolist(), event.limits, strict=True):
        if (margin := margins[column]).marginal.smallest_level and np.isfinite(limit):
            location, scale = filtered(margin, rows)
            shocks = (limit - location) / scale
            if (flags := (shocks < margin.sample.min()) | (shocks > margin.sample.max())).any():
                beyond[margin.marginal.column.name] = flags
    text = (
        f"On {np.any(list(beyond.values()), axis=0).sum()} dates the threshold of {quoted(beyond)} "
        "is beyond every shock in the sample, so its empirical margin cannot tell the probability. "
        "Give the margin pareto_tails=0.1."
    )
    return [Note(text, InferenceWarning)] if beyond else []
