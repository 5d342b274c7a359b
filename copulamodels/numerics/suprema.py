"""The largest value of a chi-square statistic over a range of break dates."""

import numpy as np
from scipy import linalg, stats

_CELLS = 400
# Below this, the leading term of the tail is more accurate than the eigenvalues.
_FAR_TAIL = 1e-8
# Seen at steps of h, a diffusion crosses a level as if that were this many roots of h further off.
_OVERSHOOT = 0.5826


def supremum_pvalue(statistic: float, df: int, duration: float, dates: float = np.inf) -> float:
    """The chance that the statistic's process reaches this value, on so many ``dates``.

    The process is the squared length of an Ornstein-Uhlenbeck process with ``df`` entries, whose
    correlation over a time ``t`` is ``exp(-t / 2)``. For Andrews' (1993) tests with the share
    ``p`` trimmed at each end, the ``duration`` is ``2 log((1 - p) / p)``.
    """
    level = np.sqrt(max(statistic, 0.0)) + _OVERSHOOT * np.sqrt(duration / dates)
    at_start = float(stats.chi.sf(level, df))
    if at_start < _FAR_TAIL:  # DeLong's (1981) expansion
        square = level**2
        return float(stats.chi2.pdf(square, df) * ((square - df) * duration + 4.0))
    if at_start > 1.0 - _FAR_TAIL:
        return 1.0
    # The length is a diffusion. Its flows between cells, out at the level, make a symmetric matrix.
    edges, width = np.linspace(stats.chi.ppf(1e-14, df), level, _CELLS + 1, retstep=True)
    density = stats.chi.pdf(edges[1:] - width / 2, df)
    flows = stats.chi.pdf(edges, df) / 2 / width**2
    flows[0], flows[-1] = 0.0, 2.0 * flows[-1]
    rates, modes = linalg.eigh_tridiagonal(
        (flows[:-1] + flows[1:]) / density, -flows[1:-1] / np.sqrt(density[:-1] * density[1:])
    )
    shares = (np.sqrt(density * width) @ modes) ** 2
    return min(at_start - float(shares @ np.expm1(-rates * duration)), 1.0)
