"""The periods of a slower series, and which of them lie before each date of a model."""

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.data.checks import LONGEST_HOLIDAY
from copulamodels.data.dates import as_stamps, is_dated, on_one_calendar
from copulamodels.exceptions import DataError

_WEEKS = ("W-MON", "W-TUE", "W-WED", "W-THU", "W-FRI", "W-SAT", "W-SUN")
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905
# Each kind of calendar period, and the fewest days between two of its stamps.
_LONGER = {"Y": 360.0, "Q": 85.0, "M": 27.0}
# The place of a period that comes before a series' first, and of one that it lacks later.
BEFORE_FIRST, MISSING = -2, -1


def _stamps(index: pd.Index) -> pd.DatetimeIndex:
    """The start of each label, on its own clock."""
    return as_stamps(index).tz_localize(None)


def days_apart(index: pd.Index) -> float:
    """The usual distance between two dates."""
    stamps = _stamps(index)
    return float((stamps[1:] - stamps[:-1]).median() / pd.Timedelta(days=1))


def has_calendar(periods: pd.Index) -> bool:
    """Whether every period must have a value. Days need not, since markets close."""
    return isinstance(periods, pd.PeriodIndex) and periods.freqstr != "D"


def _week(stamps: pd.DatetimeIndex, name: str) -> str:
    day = int(np.bincount(stamps.day_of_week).argmax())
    if day in (0, 6) and not isinstance(stamps.freq, pd.offsets.Week):
        raise DataError(
            f"The weekly series {name!r} is dated on {'Sundays' if day else 'Mondays'}, which may "
            "begin its weeks or end them. Name the last day of the week, as "
            "series.to_period('W-SAT') does for weeks from Sunday to Saturday."
        )
    return _WEEKS[day]


def _year_or_quarter(stamps: pd.DatetimeIndex, kind: str) -> str:
    """Dates at the start of a month begin their periods, and those at its end close them."""
    months, begins = 12 if kind == "Y" else 3, stamps.day.max() <= 4
    last = stamps.month + (months - 1 if begins else 0)
    if not (begins or stamps.day.min() >= 25) or (last % months).nunique() > 1:
        return kind
    return f"{kind}-{_MONTHS[(last[0] - 1) % months + 12 - months]}"


def as_periods(index: pd.Index, name: str) -> pd.Index:
    """Dates as the years, quarters, months, weeks or days that they stand for.

    A week ends on its date. Times of day and numbers stay as they are, and each is a period.
    """
    if not is_dated(index):
        if index.dtype.kind not in "iuf":
            raise DataError(f"The MIDAS series {name!r} needs dates, or numbered rows.")
        return index
    days = days_apart(index)
    if isinstance(index, pd.PeriodIndex) and days >= 7 and index.freq.n == 1:
        return index
    if days < 0.9:
        return as_stamps(index)
    stamps = _stamps(index)
    freq = next((freq for freq, least in _LONGER.items() if days >= least), None)
    if days >= 7 and getattr(index, "tz", None) and (stamps != stamps.normalize()).any():
        raise DataError(
            f"The MIDAS series {name!r} has times of day in a time zone, so its periods depend on "
            "the zone. Give it dates without a time, or a PeriodIndex."
        )
    freq = _year_or_quarter(stamps, freq) if freq in ("Y", "Q") else freq
    periods = stamps.to_period(freq or (_week(stamps, name) if days >= 7 else "D"))
    if periods.has_duplicates:
        raise DataError(
            f"The MIDAS series {name!r} has two values in the period "
            f"{periods[periods.duplicated()][0]}. It needs one value for each period."
        )
    return periods


def refuse_repeated(series: pd.Series) -> None:
    """Raise if each day repeats its month's or its week's value, so that a date would see it."""
    index = series.index
    if not isinstance(index, pd.PeriodIndex) or has_calendar(index):
        return
    changes = np.diff(series.to_numpy()) != 0
    if changes.mean() >= 0.3:
        return
    for freq in ("Q", "M", *_WEEKS[4:], *_WEEKS[:4]):
        is_new = np.diff(index.asfreq(freq).asi8) != 0
        if is_new.any() and changes[is_new].mean() > 0.5 and not changes[~is_new].any():
            raise DataError(
                f"The MIDAS series {series.name!r} repeats one value on each day of a longer "
                "period, so a date would see its own period. Give each period once, as "
                f"series.groupby(series.index.to_period({freq!r})).last() does."
            )


def first_days(index: pd.Index) -> pd.Index:
    """When each date's return begins, if it spans a week or more. No period may reach into it."""
    if not isinstance(index, pd.DatetimeIndex) or (days := days_apart(index)) < 6:
        return index
    stamps = _stamps(index).normalize()
    if days < 27:
        weeks = stamps.to_period(_WEEKS[np.bincount(stamps.day_of_week).argmax()])
        starts = (weeks - (round(days / 7) - 1)).start_time
    elif stamps.day.max() <= 4:  # each is named after its start
        return stamps
    elif stamps.day.min() >= 25:
        return (stamps.to_period("M") - (round(days / 30.4) - 1)).start_time
    else:
        starts = stamps - pd.Timedelta(days=round(days) - 1)
    return pd.DatetimeIndex(np.busday_offset(starts.to_numpy("datetime64[D]"), 0, "forward"))


def period_of(dates: pd.Index, periods: pd.Index, name: str) -> tuple[pd.Index, pd.Index]:
    """Each date's own period, and the ``periods``, in one kind."""
    if not (is_dated(dates) and isinstance(periods, pd.PeriodIndex)):
        own, known = on_one_calendar([dates, periods], ["the data", f"the MIDAS series {name!r}"])
        return own, known
    return _stamps(dates).to_period(periods.freq), periods


def places_before(dates: pd.Index, periods: pd.Index, steps: Array, name: str) -> Array:
    """For each date, the places in ``periods`` of those so many ``steps`` before its own.

    A period that is not among them has ``BEFORE_FIRST`` or ``MISSING``.
    """
    own, known = period_of(dates, periods, name)
    if has_calendar(known):
        distinct, back = np.unique(own.asi8, return_inverse=True)
        wanted = distinct[:, None] - steps
        found = pd.Index(known.asi8).get_indexer(wanted.ravel()).reshape(wanted.shape)
        return np.where(wanted < known.asi8[0], BEFORE_FIRST, found)[back]
    counts = known.searchsorted(own)
    places = counts[:, None] - steps
    # The periods of the data that lie between the latest value and each date's own.
    distinct = own.unique()
    skipped = distinct.searchsorted(own) - distinct.searchsorted(known[counts - 1], "right")
    allowed = np.where(counts < len(known), LONGEST_HOLIDAY, steps[0] - 1)
    places += np.where(counts < len(known), 0, np.minimum(skipped, allowed))[:, None]
    found = np.where((skipped > allowed)[:, None], MISSING, places)
    return np.where(places < 0, BEFORE_FIRST, found)


def period_in_words(periods: pd.Index) -> str:
    """Such as "months"."""
    freq = periods.freqstr if isinstance(periods, pd.PeriodIndex) else ""
    if freq.startswith("W"):
        return f"weeks ending on {periods[0].end_time.day_name()}"
    kind = {"Y": "years", "Q": "quarters", "M": "months", "D": "days"}.get(freq[:1], "values")
    if freq[:1] in ("Y", "Q") and not freq.endswith("DEC"):
        return f"{kind}, of which one ends in {periods[0].end_time.month_name()},"
    return kind


def next_dates(index: pd.Index, size: int) -> pd.Index:
    """The dates that would follow those of ``index``, if there were no holidays."""
    steps = np.arange(1, size + 1)
    if not isinstance(index, pd.DatetimeIndex):
        return pd.Index([index[-1] + step for step in steps.tolist()])
    days = days_apart(index)
    step = pd.DateOffset(months=round(days / 30.4)) if days >= 27 else pd.Timedelta(days=days)
    if round(days) == 1 and index.day_of_week.max() < 5:
        step = pd.offsets.BDay()
    return pd.DatetimeIndex([index[-1] + number * step for number in steps.tolist()])
