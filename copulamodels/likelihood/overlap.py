"""Whether the dates on which the series are seen together can identify a copula."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.messages import listed, quoted
from copulamodels.core.terms import Terms
from copulamodels.data.checks import MIN_DATES, USE_PARTIAL
from copulamodels.data.dates import show
from copulamodels.exceptions import DataError
from copulamodels.numerics.correlation import pairs

STRUCTURED = "a structure such as corr='equi', corr='factor' or DCC(target='shrinkage')"
# The share of a pair's dates that the complete overlap may leave out without a warning.
_TOLERATED_LOSS = 0.2


def check_each_series_meets(names: Sequence[str], terms: Terms) -> None:
    """Raise if a series is seldom observed beside any other."""
    counts = terms.observed.sum(axis=1)
    lonely = [f"{names[j]!r} on {counts[j]}" for j in np.flatnonzero(counts < MIN_DATES).tolist()]
    if lonely:
        raise DataError(
            f"Too little overlap: each series must be observed beside another on at least "
            f"{MIN_DATES} dates, but only {listed(lonely)}. Remove each such series."
        )


def check_group_is_seen(parameter: str, count: int) -> None:
    """Raise if the series that ``parameter`` belongs to have too few dates between its breaks."""
    if count < MIN_DATES:
        raise DataError(
            f"The series behind {parameter} are observed on {count} of its dates, and at least "
            f"{MIN_DATES} are needed. Move or remove its break."
        )


def check_pairs_meet(names: Sequence[str], counts: Array, needed: Array, period: str = "") -> None:
    """Raise if a pair that ``needed`` flags has too few dates to estimate its own correlation.

    ``counts`` is a square table of shared dates, and ``period`` says which dates were counted.
    """
    first, second = pairs(len(names))
    short = np.flatnonzero(needed & (counts[first, second] < MIN_DATES))
    if not short.size:
        return
    first, second = first[short], second[short]
    found = [
        f"{names[i]!r} and {names[j]!r} share {counts[i, j]}"
        for i, j in zip(first, second, strict=True)
    ]
    leave_out = []
    while first.size:  # the series in most of these pairs, and of two such the shorter
        j = int(
            np.lexsort(
                (counts.diagonal(), -np.bincount(np.append(first, second), minlength=len(names)))
            )[0]
        )
        leave_out.append(names[j])
        first, second = (side[(first != j) & (second != j)] for side in (first, second))
    raise DataError(
        f"An unstructured correlation matrix needs {MIN_DATES} shared dates for each "
        f"pair{period}, but {listed(found, 8, '; ')}. Leave out {quoted(leave_out, 40)}, or use "
        f"{STRUCTURED}."
    )


def check_bounded(names: Sequence[str], terms: Terms, dates: pd.Index, is_constant: bool) -> None:
    """Raise if some set of series is seen together too seldom to bound the likelihood.

    On fewer dates than there are series, the quantiles lie in a plane. A matrix that is singular
    across that plane then gives those dates an infinite density, at a finite cost to the others.
    On just as many dates, ranks still lie in a plane, and other quantiles nearly do. Only a
    copula that ``is_constant`` can be fitted pair by pair instead.
    """
    patterns = terms.patterns.astype(np.float32)
    containing = (patterns @ (1.0 - patterns).T == 0) @ terms.pattern_counts
    sizes = terms.patterns.sum(axis=1)
    if (containing > sizes).all():
        return
    worst = int(np.argmax(np.where(containing > sizes, -1, sizes)))
    members = np.flatnonzero(terms.patterns[worst])
    members = members[np.argsort(terms.observed[members].sum(axis=1), kind="stable")]
    text = (
        f"The {members.size} series {quoted([names[j] for j in members.tolist()])} are seen "
        f"together on only {containing[worst]} dates, from "
        f"{show(dates[terms.shared(members)[0]])}. An unstructured correlation matrix needs "
        f"{members.size + 1}, or its likelihood can grow without bound. Leave out the series with "
        f"the fewest dates, which are named first, or use {STRUCTURED}."
    )
    if is_constant:
        text += " method='itau' also works, since it takes each pair by itself."
    raise DataError(text)


def lost_dates_warnings(names: Sequence[str], terms: Terms, kept: int) -> list[str]:
    """A warning if the ``kept`` dates with every series are much fewer than some pair shares."""
    first, second = pairs(len(names))
    counts = terms.pair_counts[first, second]
    best, losing = int(np.argmax(counts)), int((kept < (1.0 - _TOLERATED_LOSS) * counts).sum())
    if not losing:
        return []
    return [
        f"The copula uses only the {kept} dates that have every series, though "
        f"{names[first[best]]!r} and {names[second[best]]!r} share {counts[best]}. That leaves out "
        f"over a fifth of the shared dates of {losing} of the {counts.size} pairs. {USE_PARTIAL}"
    ]
