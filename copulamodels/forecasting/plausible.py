"""Quantile functions that a sample of innovations leaves plausible.

A tail's mean depends on values beyond the sample's worst, which no resample of the data has. So a
band for such a mean draws whole quantile functions. The sorted sample is put at the levels of
sorted uniforms, which is the exact law of its true levels. Beyond a threshold on each side, the
function is generalized Pareto, with parameters from their posterior under a flat prior on xi and
on the log of the scale.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special, stats

from copulamodels.common.aliases import Array
from copulamodels.forecasting.by_date import Quantiles
from copulamodels.margins.pareto import Tail
from copulamodels.numerics.special import logit

# The prior's range of xi. From one on, a tail has no mean.
_XI_RANGE = (-0.5, 0.95)
# The grid of the posterior, in asymptotic standard errors from the estimate.
_GRID = np.linspace(-6.0, 6.0, 49)


def _posterior_draws(tail: Tail, count: int, rng: np.random.Generator) -> Array:
    """Rows of ``(xi, scale)``."""
    size = tail.excesses.mean()
    xi, _, scale = stats.genpareto.fit(tail.excesses / size, 0.1, floc=0.0, scale=1.0)
    xi, root = np.clip(xi, *_XI_RANGE), np.sqrt(tail.excesses.size)
    least, most = np.clip(xi + _GRID[[0, -1]] * (1.0 + xi) / root, *_XI_RANGE)
    xis = np.linspace(least, most, _GRID.size)
    scales = size * scale * np.exp(_GRID * np.sqrt(2.0 + 2.0 * xi) / root)
    logs = [stats.genpareto.logpdf(tail.excesses, x, scale=scales[:, None]).sum(1) for x in xis]
    chosen = rng.choice(_GRID.size**2, count, p=special.softmax(logs).ravel())
    return np.column_stack([xis[chosen // _GRID.size], scales[chosen % _GRID.size]])


def _quantiles(
    ordered: Array, levels: Array, tails: list[Tail], params: Array, logits: Array, row: int
) -> Array:
    out = np.interp(logits, levels, ordered)
    for tail, values in zip(tails, params, strict=True):
        edge = -tail.sign * levels[tail.members.size if tail.sign < 0 else -tail.members.size - 1]
        shares = special.expit(-tail.sign * logits) / special.expit(edge)
        out[shares < 1.0] = tail.quantiles(values, tail.probability * shares[shares < 1.0])
    return out


def plausible_quantiles(
    sample: Array, tails: list[Tail], count: int, rng: np.random.Generator
) -> Iterator[Quantiles]:
    """``count`` quantile functions for a ``sample`` with these two ``tails``."""
    ordered = np.sort(sample)
    for params in np.stack([_posterior_draws(tail, count, rng) for tail in tails], axis=1):
        levels = logit(np.sort(rng.random(sample.size)))
        yield partial(_quantiles, ordered, levels, tails, params)
