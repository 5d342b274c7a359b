"""The probabilities of a Markov chain's regimes."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from copulamodels.plotting import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def probabilities(
    shares: pd.DataFrame, labels: list[str], kind: str, ax: "Axes | None", style: canvas.Style
) -> "Axes":
    """The regimes' probabilities by date, stacked with the last at the bottom, and darkest."""
    from matplotlib.colors import to_rgb

    ax, size = canvas.single(ax, (7.0, 3.0)), shares.shape[1]
    times, *bands = canvas.without_nights(canvas.time_axis(ax, shares.index), *shares.T.to_numpy())
    tints = [1.0 - 0.85 * number / (size - 1) for number in range(size)]
    colours = [tuple(1.0 - tint * (1.0 - np.array(to_rgb(style.colour())))) for tint in tints]
    ax.stackplot(times, bands[::-1], labels=labels[::-1], colors=colours, linewidth=0)
    ax.set(ylabel=f"{kind.capitalize()} probability", ylim=(0, 1), title=style.name("Regimes"))
    ax.margins(x=0)
    canvas.legend(ax)
    return ax
