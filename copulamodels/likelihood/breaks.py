"""The user's ``breaks`` as segments of each part of a model."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.core.parameter import Parameter
from copulamodels.core.segments import Break, Segments
from copulamodels.data.checks import MIN_DATES
from copulamodels.data.dates import is_dated, read_index, show
from copulamodels.exceptions import DataError


def as_label(date: Any, index: pd.Index, owner: str = "The break at") -> Any:
    """``date`` in the kind of label that ``index`` has."""
    if not is_dated(index):
        if index.dtype.kind in "iuf" and isinstance(date, Real):
            return date
        raise DataError(
            f"{owner} {date!r} cannot be placed: the data have no dates. Give them dates, or "
            "give numbered rows the number of the row."
        )
    read = read_index(pd.Index([date], dtype=object), "breaks")
    if isinstance(date, str) and date.isdigit() and len(date) == 4:
        read = pd.DatetimeIndex([f"{date}-01-01"])
    if not is_dated(read):
        raise DataError(f"{owner} {date!r} is not a date. Write it as '1999-01-01'.")
    stamp = read[0].start_time if isinstance(read, pd.PeriodIndex) else read[0]
    if isinstance(index, pd.PeriodIndex):
        return stamp.tz_localize(None).to_period(index.freq)
    return stamp.tz_convert(index.tz) if stamp.tz and index.tz else stamp.tz_localize(index.tz)


def read_breaks(breaks: Any, index: pd.Index) -> dict[Any, list[str]]:
    """Each break's row label and its parameters' names, in time order."""
    if not isinstance(breaks, Mapping):
        raise TypeError("breaks must be a dict such as {'1999-01-01': ['yen.nu', 'copula.rho']}.")
    found: dict[Any, list[str]] = {}
    for date, names in breaks.items():
        listed = list(names) if np.iterable(names) and not isinstance(names, str) else [names]
        label = as_label(date, index)
        if not listed or names is None:
            raise ValueError(f"The break at {show(label)} names no parameter.")
        if not index[0] < label <= index[-1]:
            raise DataError(
                f"The break at {show(label)} is outside the sample, which runs from "
                f"{show(index[0])} to {show(index[-1])}. Move or remove it."
            )
        found[label] = list(dict.fromkeys(found.get(label, []) + listed))
    return dict(sorted(found.items(), key=lambda item: item[0]))


def segments_of(
    breaks: Mapping[Any, list[str]], index: pd.Index, prefix: str, parameters: Sequence[Parameter]
) -> Segments:
    """The segments of the part whose parameters are named after ``prefix``."""
    found = [
        Break(int((index < label).sum()), position, show(label))
        for label, broken in breaks.items()
        for position, parameter in enumerate(parameters)
        if f"{prefix}.{parameter.short_name}" in broken
    ]
    return Segments(len(parameters), tuple(found))


def check_dates(
    segments: Segments, rows: Array, prefix: str, parameters: Sequence[Parameter], index: pd.Index
) -> None:
    """Raise unless every value of a broken parameter has enough of ``rows``."""
    if not segments.breaks:
        return
    counts = segments.masks(rows).sum(axis=1)
    if (is_short := counts < MIN_DATES).any():
        position = int(is_short.argmax())
        dates = [b.label for b in segments.breaks if b.position == segments.sources[position]]
        raise DataError(
            f"The break at {', '.join(dates)} leaves {counts[position]} dates for "
            f"{prefix}.{parameters[position].short_name}, and at least {MIN_DATES} are needed: "
            f"its sample runs from {show(index[rows[0]])} to {show(index[rows[-1]])}. Move or "
            "remove the break. The copula's sample is the overlap, and so is every margin's under "
            "method='1smle'."
        )


def read_trim(trim: Any) -> float:
    """The least share of the dates that a segment may have."""
    if isinstance(trim, bool) or not isinstance(trim, Real) or not 0.0 < float(trim) < 0.5:
        raise ValueError(f"trim must be a share between 0 and 0.5, such as 0.15; got {trim!r}.")
    return float(trim)
