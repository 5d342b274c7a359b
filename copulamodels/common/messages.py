"""Notes and warnings: how they are worded for many series, and where they point."""

import functools
import inspect
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]


@dataclass(frozen=True)
class Note:
    """A line for the summary, which is also given as a warning if it has a ``category``."""

    text: str
    category: type[Warning] | None = None


def warn(text: str, category: type[Warning]) -> None:
    """Give a warning that points at the user's own line, however deep the call is."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith((_PACKAGE, functools.__file__)):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)


def warn_of(notes: Iterable[Note]) -> None:
    """Give each note that has a category as a warning."""
    for note in notes:
        if note.category is not None:
            warn(note.text, note.category)


def listed(items: Sequence[str], most: int = 12, separator: str = ", ") -> str:
    """The items in a row. If there are more than ``most``, the last ones are only counted."""
    if len(items) > most:
        items = [*items[: most - 2], f"and {len(items) - most + 2} more"]
    return separator.join(items)


def quoted(names: Iterable[object], most: int = 12) -> str:
    """:func:`listed`, for the names of series."""
    return listed([repr(name) for name in names], most)


def about_series(notes: Iterable[tuple[Note, str]]) -> list[Note]:
    """One note for each cause, from notes that have ``{}`` in place of the name beside them."""
    names: dict[Note, list[str]] = {}
    for note, name in notes:
        names.setdefault(note, []).append(name)
    return [
        Note(note.text.replace("{}", quoted(dict.fromkeys(series), 40)), note.category)
        for note, series in names.items()
    ]


def taken_as_known(names: Sequence[str]) -> str:
    """What a forecast does with the user's regressors, as a predicate."""
    return f"takes the regressor{'s' if len(names) > 1 else ''} {quoted(names)} as known"


def held_at_last(names: Sequence[str]) -> str:
    """What a forecast does with regressors whose later values it cannot know, as a predicate."""
    values = "their last known values" if len(names) > 1 else "its last known value"
    return f"holds {quoted(names)} at {values}"


def weighted_sum(weights: Iterable[float], names: Iterable[str], digits: int = 3) -> str:
    """A sum in words, such as "alpha + 0.5 gamma - beta", without the terms of weight zero."""
    terms = []
    for weight, name in zip(weights, names, strict=True):
        size = f"{abs(weight):.{digits}g}"
        if weight:
            terms.append(
                ("- " if weight < 0 else "+ ") + (name if size == "1" else f"{size} {name}")
            )
    return " ".join(terms).removeprefix("+ ")
