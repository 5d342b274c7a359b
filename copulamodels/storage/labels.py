"""Row and column labels as plain fields, and back."""

import datetime
import re
import zoneinfo
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

# A name or an offset. pandas would open any other text after "dateutil/" as a path.
_ZONE = re.compile(r"[\w+:-]+(/[\w+-]+)*")


def _zone_names(index: pd.DatetimeIndex) -> Iterator[str]:
    """Names that may stand for the zone of ``index``, the likeliest first."""
    yield str(index.tz)
    if found := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.+)'\)", str(index.tz)):
        yield f"dateutil/{found[1]}"
    if len(index):
        yield str(datetime.timezone(index[0].utcoffset()))
    yield from sorted(zoneinfo.available_timezones())


def _zone(index: pd.DatetimeIndex) -> str:
    """A name under which every time in ``index`` shows the same clock on any machine."""
    for name in filter(_ZONE.fullmatch, _zone_names(index)):
        with suppress(LookupError, ValueError, TypeError):
            if index.tz_convert(name).tz_localize(None).equals(index.tz_localize(None)):
                return name
    raise ValueError(f"no named time zone has the clock of {index.tz!r}")


def _frequency(index: pd.DatetimeIndex) -> str | None:
    """The frequency, if its name says all of it. A calendar of holidays, for one, is left out."""
    with suppress(ValueError):
        if pd.tseries.frequencies.to_offset(index.freqstr) == index.freq:
            return index.freqstr
    return None


def index_fields(index: pd.Index) -> dict[str, Any]:
    """The arrays, texts and labels from which :func:`build_index` makes ``index`` again."""
    fields: dict[str, Any]
    if isinstance(index, pd.DatetimeIndex):
        zone = None if index.tz is None else _zone(index)
        naive = index if zone is None else index.tz_convert("UTC").tz_localize(None)
        fields = {"datetimes": naive.to_numpy(), "zone": zone, "freq": _frequency(index)}
    elif isinstance(index, pd.PeriodIndex):
        fields = {"periods": index.asi8, "freq": index.freqstr}
    else:
        values = index.to_numpy()
        fields = {"labels": values if values.dtype.kind in "iufm" else list(index)}
    return fields | {"name": index.name}


def build_index(fields: dict[str, Any]) -> pd.Index:
    """The inverse of :func:`index_fields`."""
    if any(isinstance(v, np.ndarray) and v.ndim != 1 for v in fields.values()) or not isinstance(
        fields.get("periods", np.empty(0)), np.ndarray
    ):  # pandas would build an index that crashes the interpreter
        raise ValueError("an index must be a list of labels")
    if "datetimes" in fields:
        index, zone = pd.DatetimeIndex(fields["datetimes"]), fields["zone"]
        if zone is not None:
            if zone != "tzlocal()" and not _ZONE.fullmatch(zone):
                raise ValueError(f"{zone!r} is not the name of a time zone")
            index = index.tz_localize("UTC").tz_convert(zone)
        if fields["freq"] not in (None, "C"):  # "C" stands for a calendar that is not stored
            index = pd.DatetimeIndex(index, freq=fields["freq"])
    elif "periods" in fields:
        index = pd.PeriodIndex.from_ordinals(fields["periods"], freq=fields["freq"])
    else:
        index = pd.Index(fields["labels"])
    return index.rename(fields["name"])


def label_fields(label: Any) -> dict[str, Any] | None:
    """One label that is a date, a time, a period or an interval; None for anything else."""
    if isinstance(label, datetime.datetime | datetime.timedelta | pd.Period | np.datetime64):
        return {"only": pd.Index([label])}
    if isinstance(label, datetime.date):
        return {"date": label.isoformat()}
    if isinstance(label, datetime.time):
        return {"time": label.isoformat()}
    if isinstance(label, pd.Interval):
        return {"left": label.left, "right": label.right, "closed": label.closed}
    return None


def build_label(fields: dict[str, Any]) -> Any:
    """The inverse of :func:`label_fields`."""
    if "only" in fields:
        return fields["only"][0]
    if "date" in fields:
        return datetime.date.fromisoformat(fields["date"])
    if "time" in fields:
        return datetime.time.fromisoformat(fields["time"])
    return pd.Interval(**fields)
