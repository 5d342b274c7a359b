"""Checks of arguments that several public functions take."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

from copulamodels.common.limits import check_size


def choose(argument: str, value: object, valid: Iterable[str]) -> str:
    """Return the entry of ``valid`` that ``value`` names, whatever its case."""
    options = list(valid)
    if isinstance(value, str):
        for option in options:
            if option.lower() == value.lower():
                return option
    listed = ", ".join(repr(option) for option in options)
    raise ValueError(f"Unknown {argument} {value!r}. The valid options are {listed}.")


def count(argument: str, value: object, minimum: int) -> int:
    """Return ``value`` as an integer of at least ``minimum``, and within any limit."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{argument} must be an integer of at least {minimum}, not {value!r}.")
    check_size(argument, int(value))
    return int(value)


def probability(argument: str, value: object) -> float:
    """Return ``value`` as a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0.0 < float(value) < 1.0:
        raise ValueError(f"{argument} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def group_labels(argument: str, groups: Any) -> tuple[str, ...]:
    """Each series' group as text. Anything with keys is refused, since position would be used."""
    if hasattr(groups, "keys") or not isinstance(groups, Iterable):
        raise TypeError(
            f"{argument} must be a list with each series' group, in the order of the columns, such "
            "as [sector[name] for name in data]."
        )
    return tuple(str(label) for label in groups)


def each_lag(argument: str, lags: Any) -> tuple[int, ...]:
    """The lags that an order, or a list of lags, stands for."""
    if not isinstance(lags, list):
        check_size("terms", order := count(argument, lags, 0), argument)
        return tuple(range(1, order + 1))
    each = sorted(count(f"Each of {argument}", lag, 1) for lag in lags)
    check_size("lag", max(each, default=0), f"The longest of {argument}")
    if len(set(each)) < len(each):
        raise ValueError(
            f"{argument} repeats a lag in {lags}. It is one order or a list of lags: for ARMA(p, "
            "q) write lags=p, ma_lags=q."
        )
    return tuple(each)
