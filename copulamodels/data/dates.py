"""Turning whatever labels the rows into an index that can be ordered and aligned."""

import datetime as dt
import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from copulamodels.exceptions import DataError

_NUMERIC_DATE = re.compile(r"\d{1,2}[/.\- ]\d{1,2}[/.\- ](\d{4}|\d{2})(?!\d)")
_YEAR_FIRST = re.compile(r"\d{4}([/.\-]\d{1,2}(?!\d)|Q[1-4]|\d{4}$)")
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NAMED_MONTH = re.compile(rf"(?i)(\w+,? )?(\d{{1,2}}[ \-/]?)?({_MONTHS})[a-z]*\.?[ \-/,]*\d")
_OFFSET = re.compile(r"(?<=\d\d:\d\d)(:\d\d(\.\d+)?)? ?(Z|[+-]\d\d(:?\d\d)?)$")
_YEAR = re.compile(r"(?<!\d)(1[89]|2[01])\d\d(?!\d)")
_PARSE_YOURSELF = "Convert them first with pd.to_datetime(dates, format=...), giving their format."
DAILY_STAMPS = (
    "For daily data, reduce each series to its market's own calendar days before joining them: "
    "s.index.tz_convert(zone).tz_localize(None).normalize(), where zone is that market's, such as "
    "'Europe/Berlin'. In UTC its day can be the day before. Stamps in UTC with no zone need "
    "s.tz_localize('UTC') first. Stamps in local time with no zone need only s.index.normalize()."
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:([ T])\d\d:\d\d(:\d\d)?(\.\d+)?(Z|[+-]\d\d:\d\d)?)?")
# Months, quarters and days as Stata, the IMF and others write them, and each as pandas reads it.
_RESPELLINGS = [
    (re.compile(pattern, re.IGNORECASE), replacement)
    for pattern, replacement in (
        (r"^(\d{4})[ \-]?M(\d{1,2})$", r"\1-\2"),
        (r"^(\d{1,2})[/\-](\d{4})$", r"\2-\1"),
        (r"^(\d{4})[ \-:]?Q([1-4])$", r"\1Q\2"),
        (r"^Q([1-4])[ \-/]?(\d{4})$", r"\2Q\1"),
        (r"^(\d{4})年(\d{1,2})月(\d{1,2})日$", r"\1-\2-\3"),
    )
]


def _respelled(text: str) -> str:
    for pattern, replacement in _RESPELLINGS:
        text = pattern.sub(replacement, text)
    return text


def looks_like_date(value: object) -> bool:
    """Whether one label is a date, or text written as one."""
    if isinstance(value, str):
        text = _respelled(value.strip())
        return any(form.match(text) for form in (_NUMERIC_DATE, _YEAR_FIRST, _NAMED_MONTH))
    return isinstance(value, dt.date | np.datetime64 | pd.Period)


def sorts_by_time(numbers: pd.Index, owner: str) -> bool:
    """Whether numbered rows are years, yyyymm or yyyymmdd. Raises if the year comes last."""
    values = numbers.to_numpy(dtype=float)

    def years(found: np.ndarray) -> bool:
        return bool(((found >= 1800) & (found < 2200)).all())

    if years(values) or any(
        years(values // d) and (values % d <= top).all() for d, top in ((100, 12), (10000, 1231))
    ):
        return True
    if values.min() > 10000 and years(values % 10000):
        raise DataError(
            f"The row labels of {owner}, such as {numbers[0]}, look like dates with the year last, "
            f"which do not sort as numbers. {_PARSE_YOURSELF}"
        )
    return False


def is_dated(index: pd.Index) -> bool:
    """Whether an index from :func:`read_index` holds dates."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def as_stamps(index: pd.Index) -> pd.Index:
    """``index``, with any periods as the times at which they begin."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def _day_and_month(text: pd.Series, owner: str) -> pd.Series:
    """Dates such as 01/02/2024, if exactly one order of day and month fits them all."""
    parts = text.str.extract(r"^(\d{1,2})\D(\d{1,2})\D(\d+)(.*)$")
    short = parts[2].str.len() != 4
    if short.any():
        raise DataError(
            f"The dates of {owner}, such as {text[short].iloc[0]!r}, have no four-digit year, so "
            f"their day, month and year cannot be told apart. {_PARSE_YOURSELF}"
        )
    first, second = parts[0].astype(int), parts[1].astype(int)
    day_first, month_first = (first > 12).any(), (second > 12).any()
    if day_first and month_first:
        raise DataError(
            f"The dates of {owner} mix two orders of day and month: {text[first > 12].iloc[0]!r} "
            f"and {text[second > 12].iloc[0]!r}. Write them all one way."
        )
    if not (day_first or month_first) and (first != second).any():
        raise DataError(
            f"The dates of {owner} are ambiguous: in {text[first != second].iloc[0]!r} the day "
            f"and the month cannot be told apart. {_PARSE_YOURSELF}"
        )
    day, month = (parts[0], parts[1]) if day_first else (parts[1], parts[0])
    return parts[2] + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + parts[3]


def _parse_text(text: pd.Series, owner: str) -> pd.Series:
    original, text = text, text.map(_respelled).astype(object)
    numeric = text.map(lambda label: _NUMERIC_DATE.match(label) is not None)
    if numeric.any():
        text = text.mask(numeric, _day_and_month(text[numeric], owner))
    short = text.map(lambda label: re.search(r"\d{4}", label) is None)
    if short.any():
        raise DataError(
            f"The dates of {owner}, such as {original[short].iloc[0]!r}, have no four-digit year. "
            f"{_PARSE_YOURSELF}"
        )
    local = text.map(lambda label: _OFFSET.sub(r"\1", label))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # advice on formats, which the error below replaces
        stamps = pd.to_datetime(local, format="mixed", errors="coerce")
        if stamps.isna().any():
            raise DataError(
                f"{original[stamps.isna()].iloc[0]!r} among the dates of {owner} is not a valid "
                "date. Correct or remove that row."
            )
        # An offset on midnight only records summer time; on a time of day it orders the rows.
        if (local != text).any() and (stamps != stamps.dt.normalize()).any():
            return pd.to_datetime(text, format="mixed", utc=True)
    return stamps


def _parse_iso(index: pd.Index) -> pd.DatetimeIndex | None:
    """The quick way for text in one ISO form, such as 2024-01-31. None for any other labels."""
    form = _ISO.fullmatch(index[0]) if len(index) and isinstance(index[0], str) else None
    if form is None or index.inferred_type != "string" or index.hasnans:
        return None
    labels, (separator, seconds, fraction, offset) = index.tolist(), form.groups()
    if len(set(map(len, labels))) > 1:
        return None
    pattern = f"%Y-%m-%d{separator}%H:%M" if separator else "%Y-%m-%d"
    pattern += (":%S" if seconds else "") + (".%f" if fraction else "")
    try:
        if not offset:
            return pd.to_datetime(index, format=pattern)
        instants = pd.to_datetime(index, format=f"{pattern}%z", utc=True)
        local = pd.to_datetime([label[: -len(offset)] for label in labels], format=pattern)
    except ValueError:
        return None
    return local.rename(index.name) if _at_midnight(local) else instants


def read_index(index: pd.Index, owner: str) -> pd.Index:
    """``index`` as dates, if it holds dates in any form. Other labels are left as they are."""
    if isinstance(index, pd.MultiIndex):
        raise DataError(
            f"The rows of {owner} have a MultiIndex. Give one row per date and one column per "
            "series. Take the one column of values, and unstack the level that names the series, "
            "as in data['close'].unstack('ticker')."
        )
    if is_dated(index) or index.dtype.kind in "iuf":
        return index
    if (stamps := _parse_iso(index)) is not None:
        return stamps
    labels = pd.Series(np.asarray(index, dtype=object), dtype=object)
    labels = labels.map(lambda label: (label.strip() or None) if isinstance(label, str) else label)
    present = labels.dropna().astype(object)
    dated = present.map(looks_like_date).astype(bool)
    if not dated.any():
        numbers = pd.to_numeric(present, errors="coerce")
        if numbers.notna().all():
            return pd.Index(numbers.reindex(labels.index))
    unread = present[~dated]
    if len(unread) > 1 and all(_YEAR.search(str(label)) for label in unread):
        raise DataError(
            f"The row labels of {owner}, such as {unread.iloc[0]!r}, look like dates in a form "
            f"that is not known, so their order is not either. {_PARSE_YOURSELF}"
        )
    if not dated.any():
        return index
    if not dated.all():
        raise DataError(
            f"The rows of {owner} are labelled with dates, but {present[~dated].iloc[0]!r} is not "
            "one. Remove that row, which may be a heading or a note."
        )
    if all(isinstance(label, pd.Period) for label in present):
        return pd.PeriodIndex(labels, name=index.name)
    zones = {str(getattr(label, "tzinfo", None)) for label in present}
    if len(zones) > 1 or any(isinstance(label, str) for label in present):
        stamps = _parse_text(present.map(str).astype(object), owner)
    else:
        stamps = pd.to_datetime(present.tolist()).to_series(index=present.index)
    return pd.DatetimeIndex(stamps.reindex(labels.index), name=index.name)


def _at_midnight(index: pd.DatetimeIndex) -> bool:
    local = index.tz_localize(None).dropna()
    return bool((local == local.normalize()).all())


def on_one_calendar(indexes: Sequence[pd.Index], owners: Sequence[str]) -> list[pd.Index]:
    """The indexes in one kind and time zone, so that equal dates compare equal."""
    dated = [is_dated(index) for index in indexes]
    if any(dated) and not all(dated):
        raise DataError(
            f"The rows of {owners[dated.index(True)]} are labelled with dates and those of "
            f"{owners[dated.index(False)]} are not, so they cannot be aligned. Give both dates."
        )
    if not any(dated):
        return list(indexes)
    periods = [index.freqstr for index in indexes if isinstance(index, pd.PeriodIndex)]
    if len(periods) == len(indexes) and len(set(periods)) == 1:
        return list(indexes)
    for index, owner in zip(indexes, owners, strict=True):
        if isinstance(index, pd.PeriodIndex) and index.freqstr not in ("D", "B"):
            raise DataError(
                f"The rows of {owner} are periods of frequency {index.freqstr!r}, unlike those of "
                "the other data. Convert all to one frequency, for instance with to_period()."
            )
    stamps = [as_stamps(index) for index in indexes]
    if len({str(index.tz) for index in stamps}) == 1:
        return stamps
    if all(_at_midnight(index) for index in stamps):  # calendar days, each in its own zone
        return [index.tz_localize(None) for index in stamps]
    for index, owner in zip(stamps, owners, strict=True):
        if index.tz is None:
            raise DataError(
                f"The times of {owner} have no time zone, but those of the other data do. Give it "
                f"one with tz_localize(). {DAILY_STAMPS}"
            )
    return [index.tz_convert("UTC") for index in stamps]


def show(label: object) -> str:
    """A row label as a message or a summary prints it."""
    if isinstance(label, pd.Timestamp) and label.time() == dt.time():
        return label.strftime("%Y-%m-%d")
    return str(label)
