"""Axes to draw on, and the style that all figures share. It also reads in black and white."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.data.dates import as_stamps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
_BLUE, RED, _GREEN, _PURPLE, _ORANGE = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"
GREY, BAND = "0.45", "0.85"
_LINES = [
    (_BLUE, "--"),
    (RED, "-."),
    (_GREEN, ":"),
    (_PURPLE, (0, (7, 2))),
    (_ORANGE, (0, (3, 1, 1, 1, 1, 1))),
]


# In intraday data, a pause is a night if it lasts this long, and over this many usual steps.
_NIGHT, _NIGHT_STEPS = np.timedelta64(3, "h"), 3


@dataclass(frozen=True)
class Style:
    """The user's ``color`` and ``label`` for the model's part of a figure, or None."""

    color: Any = None
    label: object = None

    def colour(self, default: str = _BLUE) -> Any:
        """The colour to draw in."""
        return default if self.color is None else self.color

    def name(self, default: str) -> str:
        """The text for the legend."""
        return default if self.label is None else literal(self.label)

    def prefixed(self, text: str) -> str:
        """The legend's text for a further part of the model, after any label."""
        return text if self.label is None else f"{literal(self.label)}: {text}"


def pyplot() -> Any:
    """matplotlib's ``pyplot``, or an error that says how to get it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            'Plots need matplotlib. Install the plot extra: pip install "copulamodels[plot]".'
        ) from error
    return pyplot


def grid(axes: Any, rows: int, columns: int, size: tuple[float, float]) -> Array:
    """The user's ``axes`` in this shape, or those of a new figure of ``size`` inches."""
    plt = pyplot()
    if axes is None:
        return plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1]
    given = np.array(axes, dtype=object)
    if given.size != rows * columns or not all(isinstance(ax, plt.Axes) for ax in given.flat):
        wanted = "one matplotlib Axes"
        if rows * columns > 1:
            wanted = f"the axes of plt.subplots({rows}, {columns})"
        raise TypeError(f"This plot draws on {wanted}; got {axes!r}.")
    return given.reshape(rows, columns)


def single(ax: "Axes | None", size: tuple[float, float] = (7.0, 4.0)) -> "Axes":
    """The user's axes, or new ones."""
    return grid(ax, 1, 1, size)[0, 0]


def line(number: int, width: float = 1.6) -> dict[str, Any]:
    """The colour and dashes of one of several lines."""
    colour = _LINES[number % len(_LINES)][0]
    dashes = _LINES[(number + number // len(_LINES)) % len(_LINES)][1]
    return {"color": colour, "linestyle": dashes, "linewidth": width}


def literal(label: object) -> str:
    """A user's label as text, in which a dollar sign starts no formula."""
    return str(label).replace("$", r"\$")


def width(ax: "Axes") -> float:
    """The inches across that the axes were given."""
    return ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi


def side(ax: "Axes") -> float:
    """The inches across the largest square that fits in the axes."""
    height = ax.get_position(original=True).height * ax.figure.bbox.height / ax.figure.dpi
    return min(width(ax), height)


def legend(ax: "Axes") -> None:
    """A legend below the axes, where it covers no data, if the figure makes room for it there."""
    from matplotlib.transforms import offset_copy

    figure: Any = ax.figure
    handles, labels = ax.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))  # plots on the same axes repeat the data's
    entries = list(once.values()), list(once)
    if getattr(figure, "figure", figure).get_layout_engine() is None:
        ax.legend(*entries, fontsize="x-small", framealpha=0.9)
        return
    longest = max(map(len, labels))
    columns = int(np.clip(1.25 * width(ax) / (0.6 + 0.055 * longest), 1, 3))
    under = offset_copy(ax.transAxes, figure, y=-34, units="points")
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0.0)}
    ax.legend(
        *entries, **place, bbox_transform=under, ncols=columns, frameon=False, fontsize="small"
    )


def finish_by_date(ax: "Axes", ylabel: str, title: str, margin: float = 0.0) -> "Axes":
    """Give a figure by date its texts and its legend, and this ``margin`` beyond its dates."""
    ax.set(ylabel=ylabel, title=literal(title))
    ax.margins(x=margin)
    legend(ax)
    return ax


def time_axis(ax: "Axes", index: pd.Index) -> Array:
    """Label the horizontal axis for these rows, and return their positions on it."""
    from matplotlib import dates

    index = as_stamps(index)
    if not isinstance(index, pd.DatetimeIndex):
        ax.set_xlabel("Observation")
        return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))
    locator = dates.AutoDateLocator(minticks=4, maxticks=9)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.set_xlabel("Date")
    return index.tz_localize(None).to_numpy()


def without_nights(times: Array, *lines: Any) -> list[Array]:
    """The times and each line's values, with a NaN in each night or weekend of intraday data."""
    values = [np.asarray(line, dtype=float) for line in lines]
    steps = np.diff(times)
    if times.dtype.kind != "M" or not steps.size:
        return [times, *values]
    usual = np.sort(steps)[steps.size // 4]
    is_night = (
        (steps > _NIGHT_STEPS * usual) & (steps >= _NIGHT) & (usual < np.timedelta64(12, "h"))
    )
    mornings = np.flatnonzero(is_night) + 1
    middles = times[mornings] - steps[is_night] / 2
    return [np.insert(times, mornings, middles), *(np.insert(v, mornings, np.nan) for v in values)]


def through_known(times: Array, line: pd.Series) -> list[Array]:
    """:func:`without_nights` for a line that is NaN between its points.

    Where it crosses a night, the line gains a point on the evening and one on the morning.
    """
    times, values, is_known = without_nights(
        times, line.interpolate(limit_area="inside"), line.notna()
    )
    is_beside_night = np.convolve(np.isnan(is_known), np.ones(3), "same") > 0
    kept = (is_known == 1.0) | is_beside_night
    return [times[kept], values[kept]]
