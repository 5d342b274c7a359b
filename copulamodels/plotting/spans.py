"""When each series is observed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.plotting import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A gap of up to this many rows is a holiday, and does not break a bar.
_HOLIDAY = 5


def spans(
    names: Sequence[str],
    rows: Sequence[Array],
    overlap: Array,
    index: pd.Index,
    ax: "Axes | None",
    style: canvas.Style,
) -> "Axes":
    """A bar over the ``rows`` of each series, and one for the ``overlap``."""
    ax = canvas.single(ax, (7.0, 1.4 + 0.32 * (len(names) + 1)))
    times = canvas.time_axis(ax, index)
    for level, observed in enumerate([*rows, overlap]):
        colour = style.colour() if level < len(rows) else "black"
        for run in np.split(observed, np.flatnonzero(np.diff(observed) > _HOLIDAY + 1) + 1):
            ax.fill_between(times[run[[0, -1]]], level - 0.25, level + 0.25, color=colour, lw=0.5)
    ax.axvspan(*times[overlap[[0, -1]]], color="0.92", zorder=0)
    labels = zip([*names, "Overlap"], [*rows, overlap], strict=True)
    ax.set_yticks(range(len(rows) + 1), [f"{canvas.literal(n)} (n = {r.size})" for n, r in labels])
    ax.set_ylim(len(rows) + 0.6, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.set_title("Dates observed")
    if style.label is not None:
        ax.fill_between(times[:0], 0, 0, color=style.colour(), label=style.name(""))
        canvas.legend(ax)
    return ax
