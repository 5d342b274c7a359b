"""Series that move with the next row of others, as markets do that close later in the day."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note, quoted
from copulamodels.data.dates import as_stamps, is_dated, show
from copulamodels.data.panel import Column
from copulamodels.exceptions import DataWarning

# The level of the test over all the pairs together, and the least amount by which a correlation
# over many rows must pass the correlation within a row.
_LEVEL, _HARM = 1e-4, 0.1


def _standardised(columns: Sequence[Column], size: int) -> Array:
    """The series with mean zero and variance one, with outliers drawn in and zero where absent."""
    out = np.zeros((len(columns), size))
    for row, column in zip(out, columns, strict=True):
        centred = column.values - np.median(column.values)
        bounded = np.tanh(centred / (3.0 * np.abs(centred).mean()))
        row[column.rows] = (bounded - bounded.mean()) / bounded.std()
    return out


def _leads(first: Array, second: Array) -> tuple[Array, Array]:
    """For each of the ``first`` series and each ``second``: the t ratio of the lead, and its sign.

    A lead is the part of their lagged covariance that the covariance the other way round lacks.
    """
    ahead, behind = first[:, :-1] @ second[:, 1:].T, first[:, 1:] @ second[:, :-1].T
    signs, variances = np.sign(ahead), first[:, :-1] ** 2 @ second[:, 1:].T ** 2
    leads = np.abs(ahead) - np.maximum(signs * behind, 0.0)
    return leads / np.sqrt(np.where(variances > 0, variances, np.inf)), signs


def _two_sets(series: Array, early: int, sign: float, late: int) -> tuple[Array, Array]:
    """The sets around a pair, as a weight of 1, -1 or 0 for each series.

    A series joins the leaders if it leads the followers' sum by three standard errors, and more
    clearly than it follows the leaders' sum; likewise for the followers.
    """
    weights = np.zeros((2, len(series)))
    weights[0, early], weights[1, late] = 1.0, sign
    for _ in range(3):
        sums = weights @ series
        found = np.array(
            [np.squeeze(_leads(series, sums[1:])), np.squeeze(_leads(sums[:1], series))]
        )
        ratios, signs = found[:, 0], found[:, 1]
        joins = (ratios >= 3.0) & (ratios > ratios[::-1])
        if not joins.any(axis=1).all():
            break
        weights = joins * signs
    return weights[0], weights[1]


def _correlation(first: Array, second: Array, lag: int = 0) -> float:
    first, second = first[: first.size - lag], second[lag:]
    both = (first != 0) & (second != 0)
    return float(first @ second / np.linalg.norm([first[both], second[both]], axis=1).prod())


def _half_without(leading: Array, following: Array) -> Array:
    """The rows of a half of the sample whose lead is within two standard errors of zero, and three
    below that of the other half. There may be none."""
    products = leading[:-1] * following[1:]
    halves = np.array_split(np.flatnonzero(products), 2)
    weaker, stronger = sorted(halves, key=lambda rows: products[rows].sum())
    lead, gap = products[weaker].sum(), products[stronger].sum() - products[weaker].sum()
    is_absent = lead < 2.0 * np.linalg.norm(products[weaker]) and gap > 3.0 * np.linalg.norm(
        products
    )
    return weaker if is_absent else weaker[:0]


def _remedies(index: pd.Index, same: float, lagged: float) -> str:
    text = (
        "The model lacks this lead, so its forecasts beyond one date understate the dependence "
        "between the two sets, and with it the risk of holding both. Give the margins the lags, as "
        "in cm.ArchMargin(mean='LS', x=cm.Lags(1)); for many series, cm.Lags(1, groups=markets) "
        "takes a dict from each column to its market."
    )
    if not is_dated(index):
        return text
    if as_stamps(index).diff().median() < pd.Timedelta(days=4):
        text += " Or use weekly returns, from cm.log_returns(prices, freq='W-WED')."
    if abs(same) < abs(lagged) / 3.0:
        text += " A time zone, or another way to label a period, can also misplace the rows."
    return text


def lead_notes(residuals: Sequence[Column], index: pd.Index, has_lags: bool) -> list[Note]:
    """A warning if one set of series leads another by a row, beyond what their means allow for.

    Closing hours hold throughout a sample. A lead in one half alone has another cause, which lags
    would not mend, and gets a note.
    """
    series, k = _standardised(residuals, len(index)), len(residuals)
    ratios, signs = _leads(series, series)
    i, j = divmod(int(ratios.argmax()), k)
    if ratios[i, j] < -special.ndtri(_LEVEL / (2 * k * k)):
        return []
    sets = _two_sets(series, i, signs[i, j], j)
    leading, following = (weights @ series * np.sign(weights.sum() + 0.5) for weights in sets)
    with np.errstate(all="ignore"):
        same, lagged = (_correlation(leading, following, lag) for lag in (0, 1))
        spread = np.prod([1.0 + 2.0 * max(_correlation(s, s, 1), 0) for s in (leading, following)])
        overall = (same + lagged + np.nan_to_num(_correlation(following, leading, 1))) / spread**0.5
    if not abs(overall) - abs(np.nan_to_num(same)) >= _HARM:
        return []
    first, second = (
        quoted((residuals[j].name for j in np.flatnonzero(w).tolist()), 25) for w in sets
    )
    finding = (
        f"[{first}] has a correlation of {lagged:.2f} with the next row of [{second}], and of "
        f"{same:.2f} with the same row, net of their fitted means."
    )
    if others := k - np.count_nonzero(sets):
        finding += f" The side of {others} more series is not clear."
    if (rows := _half_without(leading, np.sign(lagged) * following)).size:
        span = f"from {show(index[rows[0]])} to {show(index[rows[-1]])}"
        cause = "Dates may be misplaced, or a market's hours may have changed."
        return [Note(f"{finding} That lead is absent {span}. {cause}")]
    text = "One set of series leads another, as a market does that closes later in the day:"
    finding += " The model's own lags leave that much unexplained." if has_lags else ""
    return [Note(f"{text} {finding} {_remedies(index, same, lagged)}", DataWarning)]
