"""The hit regions with their tests, and panels of the probability transforms."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tsa.stattools import acf

from copulamodels.common.aliases import Array
from copulamodels.plotting import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 20
_PASSED: dict[str, Any] = {"facecolor": "#DCEAF4", "edgecolor": "black", "linewidth": 0.8}
_REJECTED: dict[str, Any] = {**_PASSED, "facecolor": "#F3B88E", "linewidth": 1.8}
_UNTESTED: dict[str, Any] = {**_PASSED, "facecolor": "white", "linestyle": ":"}


def _pvalue(value: float) -> str:
    if np.isnan(value):
        return "no test"
    digits = 2 + (value < 0.1) + (round(value, 3) == 0.05)
    return "p < 0.001" if value < 0.001 else f"p = {value:.{digits}f}"


def hits(
    boxes: Mapping[Hashable, Array],
    table: pd.DataFrame,
    names: Sequence[str],
    model: str,
    alpha: float,
    ax: "Axes | None",
    style: canvas.Style,
) -> "Axes":
    """Each region with its hits, those expected and its p-value. A margin's are strips."""
    rectangle = canvas.pyplot().Rectangle
    ax = canvas.single(ax, (6.4, 6.8) if len(names) == 2 else (7.0, 2.6))
    scale = min((canvas.side if len(names) == 2 else canvas.width)(ax) / 4.9, 1.0)
    marked = _REJECTED | {"facecolor": style.colour(_REJECTED["facecolor"])}
    for (name, region), row in zip(boxes.items(), table.itertuples(), strict=False):
        rejected = row.pvalue < alpha
        look = _UNTESTED if np.isnan(row.pvalue) else marked if rejected else _PASSED
        title = f"R{name}" if isinstance(name, int) else canvas.literal(name)
        title += "*" if rejected else ""
        figures = f"{row.hits} ({row.expected:.0f})\n{_pvalue(row.pvalue)}"
        for number, box in enumerate(region):
            (left, right), (low, high) = box[0], box[1] if len(box) == 2 else (0.0, 1.0)
            ax.add_patch(rectangle((left, low), right - left, high - low, **look))
            text = title if number else f"{title}\n{figures}"
            x, y, side = (left + right) / 2, (low + high) / 2, "center"
            small = right - left < 0.12
            if small and len(box) == 2:  # beside the box, where the default regions leave room
                x, side = (right + 0.01, "left") if x < 0.5 else (left - 0.01, "right")
            size = scale * (7.5 if small and len(box) == 1 else 9.5)
            ax.text(x, y, text, ha=side, va="center", size=size)
    sides = np.concatenate(list(boxes.values())).transpose(1, 0, 2)
    for axis, name, limits in zip((ax.xaxis, ax.yaxis), names, sides, strict=False):
        ticks = np.unique([0.0, 1.0, *limits.ravel()])
        axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks], size=10 * scale**0.7)
        axis.set_label_text(f"{canvas.literal(name)}, probability transform")
    ax.set(xlim=(0, 1), ylim=(0, 1))
    if len(names) == 2:
        ax.set_aspect("equal")
    else:
        ax.set_yticks([])
    joint = f"; joint test: {_pvalue(table['pvalue'].iloc[-1])}" if len(boxes) > 1 else ""
    ax.set_title(
        f"{style.name(canvas.literal(model))}\nHits (expected){joint}", size=12 * scale**0.7
    )
    ax.add_patch(rectangle((0, 0), 0, 0, label=f"* Rejected at {100 * alpha:g}%", **marked))
    ax.add_patch(rectangle((0, 0), 0, 0, label="Not rejected", **_PASSED))
    canvas.legend(ax)
    return ax


def _histogram(ax: "Axes", u: Array, ranked: bool, colour: Any) -> None:
    ax.hist(u, _BINS, range=(0, 1), density=True, color=colour, alpha=0.6, edgecolor="white")
    if ranked:
        ax.text(0.5, 1.15, "Ranks: uniform by construction", ha="center", size="small")
    else:
        for bound in stats.binom.interval(0.95, u.size, 1.0 / _BINS):
            ax.axhline(bound * _BINS / u.size, color="black", lw=0.8, linestyle="--")
    ax.set(xlim=(0, 1), ylim=(0, max(1.5, ax.get_ylim()[1])))


def _correlogram(ax: "Axes", values: Array, most: int, colour: Any) -> None:
    lags = np.arange(1, min(most, values.size - 1) + 1)
    found = acf(values, nlags=lags.size)[1:]
    ax.bar(lags, found, 0.5, color=colour)
    half = 1.96 / np.sqrt(values.size)
    ax.axhline(0.0, color="black", lw=0.5)
    for bound in (-half, half):
        ax.axhline(bound, color="black", lw=0.8, linestyle="--")
    reach = 1.15 * max(1.5 * half, np.abs(found).max())
    ax.set(ylim=(-reach, reach), xlim=(0, lags[-1] + 1))
    ax.xaxis.get_major_locator().set_params(integer=True, nbins=5)  # type: ignore[call-arg]


def panels(
    rows: Sequence[tuple[str, Array, bool]], lags: int, axes: Any, style: canvas.Style
) -> Array:
    """For each label, transform and whether that is ranks: a histogram and two correlograms."""
    axes = canvas.grid(axes, len(rows), 3, (10.0, 0.8 + min(1.8 * len(rows), 11.0)))
    for (first, second, third), (label, u, ranked) in zip(axes, rows, strict=True):
        _histogram(first, u, ranked, style.colour())
        _correlogram(second, u, lags, style.colour())
        _correlogram(third, (u - u.mean()) ** 2, lags, style.colour())
        first.set_ylabel(canvas.literal(label))
    titles = ["Density of $u$", "Autocorrelation of $u$", r"Autocorrelation of $(u - \bar u)^2$"]
    for top, bottom, title, below in zip(
        axes[0], axes[-1], titles, ("Transform $u$", "Lag", "Lag"), strict=True
    ):
        top.set_title(title)
        bottom.set_xlabel(below)
    axes[-1, 1].plot([], [], "k--", lw=0.8, label="95% pointwise limits under the model")
    if style.label is not None:
        axes[-1, 1].containers[-1].set_label(style.name(""))
    canvas.legend(axes[-1, 1])
    return axes
