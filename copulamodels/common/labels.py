"""The user's labels of series: their names in text, and their places among a model's columns."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.messages import quoted

# What stands for the copula among the names of the series, and for all its parameters in a break.
COPULA = "copula"


def label_text(label: Hashable) -> str:
    """A column's name, as it appears in parameters and messages. Labels are matched by it."""
    return "_".join(map(str, label)) if isinstance(label, tuple) else str(label)


def is_list(given: Any) -> bool:
    """Whether the user names a list of series. A tuple may be one label."""
    return isinstance(given, list | pd.Index | np.ndarray)


def positions(labels: Sequence[Hashable], series: Any, sizes: Sequence[int] = ()) -> list[int]:
    """The positions of one label or of a list of them. ``sizes`` are the list's valid lengths."""
    places = {label_text(label): j for j, label in enumerate(labels)}
    one = isinstance(series, str) or not isinstance(series, Iterable)
    chosen = [series] if one or (isinstance(series, tuple) and series in labels) else list(series)
    found = [list(labels).index(c) if c in labels else places.get(label_text(c)) for c in chosen]
    if None in found:
        raise ValueError(
            f"Unknown series {chosen[found.index(None)]!r}. The valid options are "
            f"{quoted(labels, 40)}."
        )
    if len(set(found)) < len(found) or len(found) not in (sizes or range(1, len(labels) + 1)):
        number = f"{min(sizes, default='one')} or more"
        if 0 < len(sizes) < 3:
            number = " or ".join(map(str, sizes))
        raise ValueError(f"Name {number} of the series, each once; got {series!r}.")
    return [j for j in found if j is not None]


def owner_text(name: str) -> str:
    """A column or the copula, as the owner of some regressors."""
    return "the copula" if name == COPULA else f"column {name!r}"
