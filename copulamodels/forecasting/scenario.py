"""A stress scenario: returns that are held on the first dates, and how likely they are."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.common.labels import positions
from copulamodels.common.messages import warn
from copulamodels.core.points import Points
from copulamodels.data.alignment import is_table
from copulamodels.data.dates import is_dated, show
from copulamodels.data.panel import as_frame
from copulamodels.exceptions import InferenceWarning
from copulamodels.families.kernel import Kernel, logit_of_conditional
from copulamodels.forecasting.risk import Simulated
from copulamodels.margins.fitted_margin import FittedMargin
from copulamodels.numerics.differences import with_entry

# The paths on which a scenario's probability is found.
_PROBES = 2000
# Without a conditional distribution function, each of those has so many draws that are counted.
_COUNTED = 100


def read_scenario(given: Any, labels: Sequence[Any], horizon: int, ahead: pd.Index) -> Array:
    """The held returns, with a row for each first date, a column for each series, and NaN for
    a return that is free. ``ahead`` has any dates of the data from the first that is forecast."""
    if is_table(given):
        table = as_frame(given, "given")
        out = np.full((len(table), len(labels)), np.nan)
        out[:, positions(labels, list(table))] = table.to_numpy(float, na_value=np.nan)
        if np.isinf(out).any() or (
            is_dated(table.index) and not table.index.is_monotonic_increasing
        ):
            raise ValueError("given must have finite returns or NaN, with its dates in order.")
        if is_dated(table.index) and table.index[:1].isin(ahead[:horizon]).any():
            if ((steps := ahead.get_indexer(table.index)) < 0).any():
                raise ValueError(
                    f"given has {show(table.index[steps.argmin()])}, but the data do not."
                )
            out = with_entry(np.full((steps[-1] + 1, len(labels)), np.nan), steps, out, axis=0)
        if len(out) > horizon:
            raise ValueError(
                f"given spans {len(out)} dates, so it needs horizon={len(out)} or more."
            )
    elif given is None or isinstance(given, Mapping | pd.Series):
        out = np.full((1, len(labels)), np.nan)
        for label, value in () if given is None else given.items():
            if isinstance(label, pd.Timestamp) and label not in labels:
                raise TypeError("given is a Series by date. Give a table: given.to_frame().")
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise ValueError(
                    f"given must have one finite return for {label!r}, not {value!r}. For several "
                    "dates, give a DataFrame with a row for each."
                )
            out[0, positions(labels, [label])] = value
    else:
        raise TypeError(
            "given must be a dict of returns by series, such as {'oil': -10}, or a table with a "
            f"row for each date; got {given!r}."
        )
    return out[: np.flatnonzero(~np.isnan(out).all(axis=1)).max(initial=-1) + 1]


def check_shocks(margin: FittedMargin, returns: Array, innovations: Array) -> None:
    """Refuse held ``returns`` that a margin rules out, and warn of any that it barely allows."""
    marginal, seen, slack = margin.marginal, margin.innovations, 1e-9 * np.ptp(margin.innovations)
    with np.errstate(all="ignore"):
        chances = np.nan_to_num(special.expit(-np.abs(margin.logits_of(innovations))))
    chance, innovation = chances.min(), innovations[chances.argmin()]
    subject = f"The return {returns[chances.argmin()]:g} of {marginal.column.name!r}"
    if not chance > 0:
        raise ValueError(f"{subject} is impossible under its margin, {marginal.label}.")
    if marginal.smallest_level:
        if not margin.sample.min() - slack <= innovation <= margin.sample.max() + slack:
            warn(
                f"{subject} is beyond its sample, so the copula sees it as just past the worst "
                "value, however large it is. Give the margin pareto_tails=0.1.",
                InferenceWarning,
            )
    elif not seen.min() - slack <= innovation <= seen.max() + slack:
        unit = " standard deviations" if marginal.filter.is_dynamic else ""
        furthest = seen.min() if innovation < seen.min() else seen.max()
        warn(
            f"{subject} is a shock of {innovation:.3g}{unit}, where the sample's furthest is "
            f"{furthest:.3g}, and has a probability of {chance:.1g} under its margin. How the "
            "other series respond to so rare an event rests on the copula's tail, and on no data.",
            InferenceWarning,
        )


class HeldDate(NamedTuple):
    """The series that are held on one date: their copula, and its ``theta`` and their ``logits``,
    each for some paths or for all at once."""

    kernel: Kernel
    theta: Array
    logits: Array

    @classmethod
    def of(cls, kernel: Kernel, theta: Array, logits: Array) -> "HeldDate":
        """From the copula of all the series, and logits that are NaN for a free one."""
        held = np.flatnonzero(~np.isnan(logits[:, 0]))
        held, sources = held[np.argsort(-np.abs(logits[held, 0]))], np.empty(0, dtype=int)
        if held.size > 1:
            kernel, sources = kernel.subset(held)
        rows = np.atleast_2d(theta)[:_PROBES, sources]
        is_common = np.allclose(rows, rows[0], 1e-12, 0.0)
        return cls(kernel, rows[0] if is_common else rows, logits[held, :_PROBES].copy())

    def chances(self, rng: np.random.Generator) -> Array:
        """Unbiased estimates of the probability that every series is as far into its tail.

        Each series is drawn within its tail given those before it, as in the GHK simulator.
        """
        kernel, theta, edges = self
        if len(edges) == 1:
            return special.expit(-np.abs(edges[0]))
        n = _PROBES if kernel.has_pairs else _PROBES * _COUNTED
        theta = theta[np.arange(n) % len(theta)] if theta.ndim > 1 else theta
        edges = edges[:, np.arange(n) % edges.shape[1]]
        signs, levels, out = np.where(edges > 0, -1.0, 1.0), np.full(edges.shape, np.nan), 0.0
        drawn, edge = edges[:0], edges[0]
        for j in range(len(edges)):
            if j:
                head, sources = kernel.subset(np.arange(j + 1))
                points = Points(np.vstack([drawn, edges[j]]))
                edge = logit_of_conditional(head.log_conditional(points, theta[..., sources]))
            out += (log_tail := special.log_expit(signs[j] * edge))
            shares = (rng.permutation(n) + rng.random(n)) / n
            levels[j] = signs[j] * logit_of_conditional(log_tail + np.log(shares))
            if not kernel.has_pairs:
                drawn = kernel.draw_given(levels, n, theta, rng)
                return np.exp(out) * (signs * (drawn - edges) <= 0).all(axis=0)
            drawn = levels[: j + 1].copy()
            if 0 < j < len(edges) - 1:
                drawn = head.inverse_rosenblatt(Points(drawn), theta[..., sources])
        return np.exp(out)


def scenario_probability(dates: Sequence[HeldDate]) -> Simulated:
    """The product of each date's probability, given the dates before it."""
    rng = np.random.default_rng(0)
    each = [date.chances(rng) for date in dates]
    means = np.array([chances.mean() for chances in each])
    if not means.all():
        return Simulated(0.0)
    relative = sum(np.var(c / mean) / c.size for c, mean in zip(each, means, strict=True))
    return Simulated(means.prod(), means.prod() * np.sqrt(relative))
