"""A portfolio's losses against its risk forecasts."""

from typing import TYPE_CHECKING

import pandas as pd

from copulamodels.plotting import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def losses_and_risk(
    losses: pd.Series,
    var: pd.Series,
    shortfall: pd.Series,
    level: float,
    title: str,
    ax: "Axes | None",
    style: canvas.Style,
) -> "Axes":
    """The losses as points, both forecasts as lines, and the hits marked."""
    ax = canvas.single(ax)
    times, hits = canvas.time_axis(ax, losses.index), (losses > var).to_numpy()
    ax.plot(times[~hits], losses[~hits], ".", color=canvas.GREY, ms=2.5, label="Loss")
    label = f"Hits: {hits.sum()}, against {level * var.count():.1f} expected"
    ax.plot(
        times[hits],
        losses[hits],
        "o",
        color=canvas.RED,
        mec="black",
        mew=0.5,
        ms=5,
        label=label,
        zorder=4,
    )
    times, *forecasts = canvas.without_nights(times, var, shortfall)
    label = f"{100 * level:g}%"
    ax.plot(
        times,
        forecasts[0],
        color=style.colour(),
        lw=1.0,
        label=style.name(f"{label} value at risk"),
    )
    colour = style.colour("black")
    ax.plot(times, forecasts[1], "--", color=colour, lw=0.8, label=f"{label} expected shortfall")
    ax.set(
        ylabel="Portfolio loss, in the units of the data",
        title=f"One-step forecasts: {canvas.literal(title)}",
    )
    ax.margins(x=0.01)
    canvas.legend(ax)
    return ax
