"""Reading a data file as it was downloaded, or as a spreadsheet saved it again."""

import codecs
import io

import pandas as pd

DATE_FORMATS = ("ISO8601", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d %b %Y")
DATE_COLUMNS = ("date", "observation_date")  # FRED has used both


def read_dates(text):
    """The dates, if one format fits them all and no other reads them differently."""
    tried = [pd.to_datetime(text, format=form, errors="coerce") for form in DATE_FORMATS]
    whole = [dates for dates in tried if dates.notna().all()]
    if not whole:
        bad = text[min(tried, key=lambda dates: dates.isna().sum()).isna()].iloc[0]
        raise ValueError(f"{bad!r} is not a date with a four-digit year. Write each as 1999-01-31")
    if any((dates != whole[0]).any() for dates in whole):
        raise ValueError("the day and the month cannot be told apart. Write dates as 1999-01-31")
    return pd.DatetimeIndex(whole[0], name="date")


def read_table(path, columns=None):
    """``columns``, in any case, or else all of them, in the order of time."""
    content = path.read_bytes()
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if wide else "utf-8-sig")
    separator = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    options = {"sep": separator, "skipinitialspace": True, "na_values": "."}  # FRED's holidays
    table = pd.read_csv(io.StringIO(text), dtype=str, **options).dropna(how="all")
    found = {name.strip().lower(): name for name in table}
    dated = next((found[name] for name in DATE_COLUMNS if name in found), table.columns[0])
    if missing := [name for name in columns or () if name.lower() not in found]:
        raise ValueError(f"its first line should name {', '.join(missing)}, but has {list(table)}")
    if table.empty:
        raise ValueError("it has no rows")
    dates = read_dates(table.pop(dated).fillna("").str.strip())
    if columns:
        table = table[[found[name.lower()] for name in columns]].set_axis(columns, axis=1)
    return table.astype(float).set_axis(dates).sort_index(kind="stable")
