"""Regressors in a user's table that repeat a modelled series, in any units and at any near date."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.labels import owner_text
from copulamodels.common.messages import listed
from copulamodels.data.checks import MIN_DATES
from copulamodels.data.panel import Column, Panel
from copulamodels.regressors.table import Regressors

# The shifts that are tried, in rows back from the regressor's date.
_SHIFTS = range(-2, 11)


class Copy(NamedTuple):
    """The ``regressor`` of ``owner`` follows from ``series``, ``lag`` rows before."""

    owner: str
    regressor: str
    series: str
    lag: int


def _is_function(x: Array, y: Array) -> bool:
    """Whether ``x`` follows from ``y``, as other units, a simple return or a square would.

    In the order of ``y``, such an ``x`` hardly ever turns round. Any other turns at most steps,
    however high its correlation. Each date on which the two disagree, as after a holiday, adds two
    turns, so a tenth of the steps may be turns.
    """
    both = np.flatnonzero(~np.isnan(x + y))
    order = both[np.argsort(y[both])]
    firsts = np.flatnonzero(np.diff(y[order], prepend=np.nan))
    low, high = (extreme.reduceat(x[order], firsts) for extreme in (np.minimum, np.maximum))
    steps = np.diff(low[low == high])
    signs = np.sign(steps[steps != 0])
    return bool(np.count_nonzero(np.diff(signs)) <= 0.1 * (signs.size - MIN_DATES))


def _has_its_signs(x: Array, y: Array) -> bool:
    """Whether ``x`` tells the sign of ``y`` on every date, as a change in dollars does.

    Two series with a correlation of 0.995 still differ in sign on 3% of their dates.
    """
    both = ~np.isnan(x + y) & (y != 0)
    ours, theirs = x[both] > 0, y[both] > 0
    is_mixed = min(theirs.sum(), (~theirs).sum()) >= 5 * MIN_DATES
    return bool(is_mixed and min((ours == theirs).mean(), (ours != theirs).mean()) < 0.002)


def _centred(values: Array) -> tuple[Array, Array]:
    """The values less their means, with zero where they are absent, and ones where they are not."""
    observed = ~np.isnan(values)
    return np.where(observed, values - np.nanmean(values, axis=1)[:, None], 0.0), observed * 1.0


def _squared_correlations(x: Array, y: Array) -> Array:
    """Of each row of ``x`` with each of ``y`` under each shift, of shape ``(x, y, shifts)``."""
    (x, has_x), (y, has_y), n = _centred(x), _centred(y), x.shape[1]
    out = np.zeros((len(x), len(y), len(_SHIFTS)))
    x_squared, y_squared = x**2, y**2
    for i, lag in enumerate(_SHIFTS):
        now, then = slice(max(lag, 0), n + min(lag, 0)), slice(max(-lag, 0), n - max(lag, 0))
        spread = (x_squared[:, now] @ has_y[:, then].T) * (has_x[:, now] @ y_squared[:, then].T)
        enough = (has_x[:, now] @ has_y[:, then].T >= MIN_DATES) & (spread > 0)
        np.divide((x[:, now] @ y[:, then].T) ** 2, spread, out=out[..., i], where=enough)
    return out


def _shifted(values: Array, lag: int) -> Array:
    padding = np.full(abs(lag), np.nan)
    return np.concatenate([padding, values, padding])[abs(lag) - lag :][: values.size]


def _are_sums(x: Array, y: Array) -> Array:
    """Flags the rows of ``x`` that are weighted sums of the rows of ``y``, as their mean is."""
    dates = ~np.isnan(y).any(axis=0) & ~np.isnan(x).any(axis=0)
    if dates.sum() < len(y) + MIN_DATES:
        return np.zeros(len(x), dtype=bool)
    x, y = (_centred(values[:, dates])[0].T for values in (x, y))
    residuals = x - y @ np.linalg.lstsq(y, x)[0]
    return np.square(residuals).sum(axis=0) < 1e-8 * np.square(x).sum(axis=0)


def _copies(panel: Panel, regressors: Sequence[tuple[str, Column]]) -> list[Copy]:
    """Those of the ``regressors``, each with the name of its owner, that repeat the ``panel``."""
    if not regressors:
        return []
    x, k, found = np.full((len(regressors), len(panel.index)), np.nan), len(panel.values), []
    for row, (_, regressor) in zip(x, regressors, strict=True):
        row[regressor.rows] = regressor.values
    fits = _squared_correlations(x, np.vstack([panel.values, np.abs(panel.values)]))
    each = zip(regressors, x, fits, _are_sums(x, panel.values), strict=True)
    for (owner, regressor), values, fit, is_sum in each:
        j, shift = np.unravel_index(fit.argmax(), fit.shape)
        series, lag = panel.values[j % k], _SHIFTS[shift]
        tests = (_is_function, _has_its_signs) if lag <= 0 else (_is_function,)
        if fit.max() > 0.1 and any(test(values, _shifted(series, lag)) for test in tests):
            found.append(Copy(owner, regressor.name, repr(panel.names[j % k]), lag))
        elif is_sum:
            found.append(Copy(owner, regressor.name, "the model's series", 0))
    return found


def copies_among(panel: Panel, tables: Sequence[Regressors]) -> list[Copy]:
    """:func:`_copies` of the user's regressors, and of MIDAS terms that look ahead."""
    given = [(x.column.name, column) for x in tables for column in x.given_columns()]
    firsts = [
        (x.column.name, Column(x.names[i], lags[x.lost :, 0], x.rows[x.lost :]))
        for x in tables
        for i, (_, lags) in x.midas.items()
    ]
    return _copies(panel, given) + [found for found in _copies(panel, firsts) if found.lag <= 0]


def same_date_warnings(panel: Panel, regressors: Sequence[Column]) -> list[str]:
    """A warning of regressors whose changes move with a modelled series of the same date, as a
    rolling variance does that was not lagged."""
    changes = np.full((len(regressors), len(panel.index)), np.nan)
    for row, regressor in zip(changes, regressors, strict=True):
        row[regressor.rows[1:]] = np.diff(regressor.values)
    fits = _squared_correlations(changes, np.vstack([panel.values, panel.values**2]))
    same, earlier = (fits[..., _SHIFTS.index(lag)] for lag in (0, 1))
    found = {
        regressor.name: f"{regressor.name!r} with {panel.names[now.argmax() % len(panel.names)]!r}"
        for regressor, now, before in zip(regressors, same, earlier, strict=True)
        if now.max() > max(0.2, 0.5 * before.max(), 40.0 / regressor.rows.size)
    }
    text = (
        "These regressors change with a modelled series on the same date: "
        f"{listed([*found.values()])}. Unless they were known before that date, the forecasts look "
        "ahead, and the tests flatter the model. Lag them, with shift()."
    )
    return [text] if found else []


def _described(found: Sequence[Copy]) -> str:
    def date(lag: int) -> str:
        rows = f"{abs(lag)} row{'s' if abs(lag) > 1 else ''}"
        return f"{rows} {'earlier' if lag > 0 else 'later'}" if lag else "on the same date"

    clauses = {}
    for owner, regressor, series, lag in reversed(found):
        clause = f"{regressor!r} of {owner_text(owner)} is computed from {series} {date(lag)}"
        clauses[regressor, series] = clause
    return f"The regressor {listed(list(reversed(clauses.values())), 5, '; ')}."


def look_ahead(found: Sequence[Copy]) -> str:
    """Why a model with these copies cannot forecast; empty if it can."""
    if not (ahead := [copy for copy in found if copy.lag <= 0]):
        return ""
    return (
        f"{_described(ahead)} The model thus reads an outcome that it should predict, and its "
        "copula is not that of the series. It can give no forecast, risk by date or backtest. To "
        "forecast, lag that regressor, as cm.Lags does, or leave it out."
    )


def lag_warnings(found: Sequence[Copy]) -> list[str]:
    """A warning of the copies that are lags."""
    if not (lagged := [copy for copy in found if copy.lag > 0]):
        return []
    return [
        f"{_described(lagged)} A table keeps its observed values in every simulation and "
        "bootstrap, so the simulated series lose this link. Use cm.Lags in its place, as in "
        "x=cm.Lags(1) or vol_x=cm.Lags(1, squared=True)."
    ]
