"""The most that a file may ask of ``load``, so that a small file cannot fill the memory.

Each limit lies well above real use.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

MEGABYTE = 2**20
JSON_BYTES = 32 * MEGABYTE
JSON_CONTAINERS = 1_000_000
# The arrays may have this many bytes beyond so many times the file's own size.
ARRAY_BYTES, COVARIANCE_BYTES, EXPANSION = 32 * MEGABYTE, 256 * MEGABYTE, 100

# The most in one place of a model, and in the whole model.
_MOST = {
    "series": (2000, 2000),
    "lag terms": (250, 50_000),
    "dates in a lag or a truncation": (100_000, 5_000_000),
    "copula components": (1, 200),
    "edges of a vine": (20_000, 20_000),
    "correlations": (500_000, 500_000),
    "break dates": (500, 500),
    "parameters that break": (20_000, 20_000),
    "dates times lag terms": (math.inf, 2e8),
}
_ORDERS = ("p", "o", "q", "kmax", "lags", "ma_lags")
_MEMORIES = ("truncation", "m", "window")


class TooLargeError(ValueError):
    """A file, or a result that is being saved, passes a limit."""


def check(what: str, amount: float, most: float) -> None:
    """Raise if ``amount`` of ``what`` is over ``most``."""
    if amount > most:
        raise TooLargeError(f"it has {amount:,.0f} {what}, and the limit is {most:,.0f}")


def _instances(value: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """The class and the arguments of each object in a part of the JSON."""
    if isinstance(value, dict) and "class" in value:
        yield value["class"], value["arguments"]
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _instances(item)


def _numbers(value: Any) -> list[float]:
    if isinstance(value, dict):
        value = value.get("tuple", [])
    if isinstance(value, list):
        return [number for item in value for number in _numbers(item)]
    return [abs(value)] if isinstance(value, int | float) else []


def _has_matrix(model: dict[str, Any], arguments: dict[str, Any]) -> bool:
    is_deco = any(kind == "DECO" for kind, _ in _instances(model["dynamics"]))
    return not is_deco and str(arguments.get("corr")).lower() not in ("equi", "factor")


def _lagged_series(arguments: dict[str, Any], k: int) -> int:
    """How many series or groups a ``Lags`` with these arguments has."""
    groups, series = arguments.get("groups"), arguments.get("series")
    if isinstance(groups, dict) and "dict" in groups:
        return len(set(groups["dict"].values()))
    return len(series) if isinstance(series, list) else 1 if isinstance(series, str) else k


def _demands(model: dict[str, Any], n_dates: int, k: int) -> Iterator[tuple[str, float]]:
    yield "series", k
    yield "break dates", len(model["break_names"])
    yield "parameters that break", sum(map(len, model["break_names"]))
    is_vine = model["copula"].get("class") == "Vine"
    for kind, arguments in _instances(model["copula"]):
        yield "edges of a vine" if is_vine else "copula components", 1
        size = max([2 if is_vine else k, *_numbers(arguments.get("k_dim"))])
        yield "series", max(size - k, 0)
        if kind in ("Gaussian", "StudentT", "SkewedT") and _has_matrix(model, arguments):
            yield "correlations", size * (size - 1) // 2
    for kind, arguments in _instances([model["margins"], model["dynamics"]]):
        for name, value in arguments.items():
            numbers = _numbers(value) if name in _ORDERS + _MEMORIES else []
            if numbers and name in _ORDERS:
                terms = len(numbers) if isinstance(value, list | dict) else numbers[0]
                yield "lag terms", terms
                if kind == "Lags":
                    terms *= _lagged_series(arguments, k)
                yield "dates times lag terms", n_dates * terms
            yield "dates in a lag or a truncation", max(numbers, default=0)


def check_model(model: dict[str, Any], n_dates: int, k: int) -> None:
    """Raise if the JSON of a model on ``k`` series asks for too much, before any of it is built."""
    totals: Counter[str] = Counter()
    for what, amount in _demands(model, n_dates, k):
        totals[what] += amount  # type: ignore[assignment]
        check(what, amount, _MOST[what][0])
        check(f"{what} in all", totals[what], _MOST[what][1])
