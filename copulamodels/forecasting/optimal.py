"""The fully invested portfolio of least risk over simulated returns."""

import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from copulamodels.common.aliases import Array
from copulamodels.common.labels import positions
from copulamodels.common.messages import warn
from copulamodels.data.alignment import by_series
from copulamodels.exceptions import EstimationError, InferenceWarning

# A tail of so many paths is solved at once.
_FEW = 1000
# How a word in the label of a bound begins, and the side that it names. The first match counts.
_SIDES = {"up|max|ub": 1, "low|min|floor|lb": -1, "cap|hi|ceil": 1}


def _side(label: Hashable) -> int:
    text = str(label).lower()
    return next((s for words, s in _SIDES.items() if re.search(f"(?<![a-z])({words})", text)), 0)


def _pair(entry: Any) -> Any:
    """One series' bounds, with the lower first if they are labelled."""
    if isinstance(entry, pd.Series) and _side(entry.index[0]) > _side(entry.index[-1]):
        return entry.iloc[::-1]
    return entry


def read_bounds(bounds: Any, labels: Sequence[Hashable], live: Sequence[Hashable]) -> Array:
    """The least and the greatest weight of each ``live`` series among ``labels``, as two rows."""
    is_one_pair = isinstance(bounds, pd.Series) and not any(i in labels for i in bounds.index)
    named, pairs = None if is_one_pair else by_series(bounds, labels), _pair(bounds)
    try:
        if named is not None:
            pairs = [tuple(_pair(named.get(j, (0.0, 1.0)))) for j in range(len(labels))]
        given = np.array((None, None) if bounds is None else pairs, dtype=float)  # None is NaN
        if given.shape == (len(labels), 2):
            given = given[positions(labels, live)]
        lower, upper = np.broadcast_to(given, (len(live), 2)).T
        if not given.ndim or given.shape[-1] != 2:
            raise ValueError
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a pair such as (0, 1), with None for no bound, or a list, a dict or a "
            f"table with a pair for each series; got {bounds!r}."
        ) from None
    lower, upper = np.fmax(lower, -np.inf), np.fmin(upper, np.inf)  # NaN is no bound
    if (lower > upper).any() or not lower.sum() - 1e-12 <= 1.0 <= upper.sum() + 1e-12:
        raise ValueError(f"No weights of {len(live)} series sum to one within bounds={bounds!r}.")
    if min(1.0 - lower.sum(), upper.sum() - 1.0) <= 1e-12 or (lower < upper).sum() < 2:
        warn(
            f"The bounds leave nothing to choose: only one portfolio of the {len(live)} series "
            "meets them and sums to one.",
            InferenceWarning,
        )
    return np.array([lower, upper])


def _shortfall_on(returns: Array, most: Array, bounds: Array) -> tuple[Array, float, float] | None:
    """The best weights, their value at risk and their shortfall, counting only these paths.

    None means that there is no minimum. This is the dual of Rockafellar and Uryasev's program,
    which has a row for each series in place of one for each path. It gives each path a probability
    of at ``most`` so much.
    """
    k, n = returns.shape
    is_finite, limits = np.isfinite(bounds).ravel(), np.append(bounds[0], -bounds[1])
    of_bounds = np.hstack([np.eye(k), -np.eye(k)])[:, is_finite]
    rows = np.hstack([returns, np.ones((k, 1)), of_bounds])
    found = optimize.linprog(
        -np.concatenate([np.zeros(n), [1.0], limits[is_finite]]),
        A_eq=np.vstack([rows, np.arange(rows.shape[1]) < n]),
        b_eq=np.append(np.zeros(k), 1.0),
        bounds=[
            *((0.0, limit) for limit in most.tolist()),
            (None, None),
            *[(0.0, None)] * int(is_finite.sum()),
        ],
        options={"presolve": False},
    )
    if not found.success:
        return None
    return -found.eqlin.marginals[:k], -found.eqlin.marginals[k], -found.fun


def _near_the_best(returns: Array, level: float, bounds: Array) -> Array:
    """The best weights on an eighth of the paths, or if those are few the least variance."""
    if level * returns.shape[1] > _FEW:
        with suppress(EstimationError):
            return least_shortfall(returns[:, ::8], level, bounds)
    return least_variance(returns, bounds)


def least_shortfall(returns: Array, level: float, bounds: Array) -> Array:
    """The weights of least expected shortfall. ``returns`` has a row for each series.

    Only the paths near the value at risk need a variable each. Those far into the tail share one,
    and the others have none. A path that turns out to be on the wrong side gets its own.
    """
    losses, n = -_near_the_best(returns, level, bounds) @ returns, returns.shape[1]
    # The program's tolerances are absolute, so the least risk should be about one.
    size = max(np.sqrt(np.mean(losses**2)), 1e-7 * np.abs(returns).max()) or 1.0
    returns, losses = returns / size, losses / size
    width = level * min(np.sqrt(_FEW / (level * n)), 1.0)
    low, high = np.quantile(losses, [max(1.0 - level - width, 0.0), 1.0 - level + width])
    used, deep = (low <= losses) & (losses <= high), losses > high
    while True:
        mean = returns[:, deep].sum(axis=1, keepdims=True) / max(deep.sum(), 1)
        counts = np.append(np.ones(used.sum()), deep.sum())
        found = _shortfall_on(np.hstack([returns[:, used], mean]), counts / (level * n), bounds)
        if found is None and used.all():
            raise EstimationError(
                "The expected shortfall has no minimum: some long-short position gains even in "
                "its tail. Give finite bounds."
            )
        lacking = ~used
        if found is not None:
            lacking &= np.where(deep, -1.0, 1.0) * (-found[0] @ returns - found[1]) > 1e-9
            if not lacking.any():
                break
        used, deep = used | lacking, deep & ~lacking
    weights = np.clip(found[0], *bounds) + 0.0
    losses = -weights @ returns
    shortfall = found[1] + np.maximum(losses - found[1], 0.0).sum() / (level * n)
    # No portfolio has less than the dual's value, so these weights are the best if they reach it.
    if abs(weights.sum() - 1.0) > 1e-6 or shortfall - found[2] > 1e-5 * (1.0 + abs(shortfall)):
        raise EstimationError("The weights of least expected shortfall could not be verified.")
    return weights


def _filled(order: Array, bounds: Array) -> tuple[Array, Array]:
    """Weights that sum to one, taken up in this ``order``, and flags for those that may move."""
    weights = np.clip(0.0, *bounds)
    for i in order:
        wanted = weights[i] + 1.0 - weights.sum()
        weights[i] = np.clip(wanted, *bounds[:, i])
        if weights[i] == wanted:
            break
    is_free = (bounds[0] < weights) & (weights < bounds[1])
    is_free[i] = True
    return weights, is_free


def least_variance(returns: Array, bounds: Array) -> Array:
    """The weights of least variance, by an active-set method that ends only at the minimum.

    SciPy's general solvers stop by absolute tolerances, and so anywhere if some series barely move.
    """
    cov, k = np.atleast_2d(np.cov(returns)), len(returns)
    sizes = np.sqrt(cov.diagonal())
    sizes = np.maximum(sizes, 1e-9 * sizes.max() or 1.0)
    correlations = cov / np.outer(sizes, sizes)
    weights, is_free = _filled(sizes.argsort(), bounds)
    for _ in range(50 * k):
        free = np.flatnonzero(is_free)
        budget = sizes[free].min() / sizes[free]
        system = np.block([[correlations[np.ix_(free, free)], budget[:, None]], [budget, 0.0]])
        slopes = np.append((cov @ weights / sizes)[free], 0.0)
        step = -np.linalg.lstsq(system, slopes)[0][:-1] / sizes[free]
        step[budget.argmax()] -= step.sum()  # which rounding has left
        room = np.where(step > 0, bounds[1, free], bounds[0, free]) - weights[free]
        shares = np.divide(room, step, out=np.full(free.size, np.inf), where=step != 0)
        weights[free] += min(shares.min(), 1.0) * step
        if shares.min() < 1.0:
            first = shares.argmin()
            weights[free[first]] = bounds[int(step[first] > 0), free[first]]
            is_free[free[first]] = False
            continue
        # At the minimum, no weight on a bound would lower the variance by leaving it.
        slopes = cov @ weights
        gains = (slopes[free[budget.argmax()]] - slopes) / np.maximum(sizes, sizes[free].min())
        gains = np.where(gains > 0, gains * (weights < bounds[1]), -gains * (weights > bounds[0]))
        if (gains := gains * ~is_free).max() <= 1e-10 * np.abs(weights) @ sizes:
            return np.clip(weights, *bounds) + 0.0
        is_free[gains.argmax()] = True
    raise EstimationError("The search for the least variance did not end.")
