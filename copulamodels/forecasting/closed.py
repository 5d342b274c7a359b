"""The dates on which a portfolio holds a series that has no return, as on its market's holiday."""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note
from copulamodels.common.options import choose
from copulamodels.data.checks import LONGEST_HOLIDAY
from copulamodels.exceptions import InferenceWarning


def keeps_closed(closed: str) -> bool:
    """Whether the user's ``closed`` keeps those dates."""
    return choose("closed", closed, ("skip", "zero")) == "zero"


def is_live(observed: Array) -> Array:
    """By series and row: whether the series has begun, and has not ended.

    One that lacks only the last few rows of the data has not ended.
    """
    is_later = np.logical_or.accumulate(observed[:, ::-1], axis=1)[:, ::-1]
    is_later |= observed[:, -LONGEST_HOLIDAY - 1 :].any(axis=1, keepdims=True)
    return np.logical_or.accumulate(observed, axis=1) & is_later


def skipped_dates(kept: int, possible: int) -> list[Note]:
    """A warning if over a fifth of the ``possible`` dates go because a holding has no return."""
    text = (
        f"Only {kept} of {possible} dates are used, since on the others some series has no return. "
        "closed='zero' keeps those dates, and takes that return as zero."
    )
    return [Note(text, InferenceWarning)] if kept < 0.8 * possible else []
