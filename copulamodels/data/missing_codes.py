"""The numbers that data vendors write for a missing value."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.common.messages import listed
from copulamodels.data.dates import show
from copulamodels.data.panel import Column
from copulamodels.data.quality import ColumnCheck, Finding

_SIZES = np.array([99.0, 99.9, 99.99, 999.0, 999.9, 999.99, 9999.0, 99999.0])
# Codes in percent that have been divided by 100. The first is also a common return in percent.
_FRACTIONS = np.array([-0.99, -0.999, -0.9999])
_CODES = np.concatenate([-_SIZES, _SIZES, _FRACTIONS])


def _is_coded(values: Array) -> Array:
    """Flags each code that is more frequent than the values near it, as rounded, explain."""
    with np.errstate(over="ignore"):  # the data may have been stored in single precision
        flags = np.isin(values.astype(np.float32), _CODES.astype(np.float32))
    if flags.any() and (plain := values[~flags]).size:
        tick = np.gcd.reduce(np.rint(1e6 * (plain % 1e6)).astype(np.int64)) / 1e6
        for code in np.unique(values[flags]):
            near = np.count_nonzero(np.abs(plain - code) < 0.2 * abs(code))
            count, expected = np.count_nonzero(values == code), near * tick / (0.4 * abs(code))
            is_chance = near and special.gammainc(count, expected) > 1e-4
            if is_chance or (-0.9995 < code < 0 and (near or count < 2)):
                flags &= values != code
    return flags


def without_codes(column: Column) -> Column:
    """The series without its codes, which other checks would take for other faults."""
    kept = ~_is_coded(column.values)
    return Column(column.name, column.values[kept], column.rows[kept]) if kept.any() else column


def _coded(column: Column, index: pd.Index) -> Finding | None:
    if not (rows := column.rows[_is_coded(column.values)]).size:
        return None
    where = f"{listed(_codes([column]))} on {listed([show(index[row]) for row in rows], 8)}"
    return Finding(f"is {where}, which is a code for a missing value", where, rows.size, rows)


def _codes(columns: Sequence[Column]) -> list[str]:
    coded = np.concatenate([column.values[_is_coded(column.values)] for column in columns])
    return [repr(code) for code in np.unique(coded).tolist()]


CODES = ColumnCheck(
    "missing code",
    _coded,
    "have a code for a missing value",
    lambda found: (
        "Set the codes to NaN. In a pandas table of numbers, that is "
        f"data.mask(data.isin([{', '.join(_codes(found))}]))."
    ),
)
