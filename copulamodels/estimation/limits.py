"""The models that are refused before any search: too large, or with no maximum on their data."""

import numpy as np

from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.overlap import STRUCTURED, check_bounded

_MOST_SERIES = 150
_MOST_CORRELATIONS = _MOST_SERIES * (_MOST_SERIES - 1) // 2


def check_matrices(likelihood: Likelihood, by_likelihood: bool) -> None:
    """Raise if the free correlations are too many, or if the likelihood in them is unbounded.

    The second matters only to an estimator that works ``by_likelihood``.
    """
    structure, stage = likelihood.structure, likelihood.copula
    count = sum(block.coordinates.size for block in stage.matrices)
    if count > _MOST_CORRELATIONS:
        raise ValueError(
            f"This model has {count} correlations, and the limit is {_MOST_CORRELATIONS}: one "
            f"unstructured matrix of {_MOST_SERIES} series. Their covariance alone would take "
            f"{8e-9 * count**2:.1f} GB. Use {STRUCTURED}."
        )
    recursion, k = stage.part.recursion, len(structure.marginals)
    if by_likelihood and recursion and recursion.kernel.matrices and k > _MOST_SERIES:
        raise ValueError(
            f"DCC on {k} series is too large for the full likelihood, which takes at most "
            f"{_MOST_SERIES}. Use method='composite', DECO(), or corr='factor' with GAS()."
        )
    if not by_likelihood or not (stage.matrices or (structure.targets_pairs and k > 2)):
        return
    # A segment counts by itself if it shares no correlation with another.
    stretches = [slice(None)]
    if stage.part.segments.breaks:
        segments, matrix = stage.constant_segments(), stage.kernel.matrices[0]
        uses = np.bincount([i for members, _ in segments for i in members[matrix]])
        stretches += [
            dates
            for m, dates in segments
            if ((uses[m[matrix]] == 1) & stage.chart.free[m[matrix]]).all()
        ]
    for dates in stretches:
        labels = structure.index[structure.overlap[dates]]
        check_bounded(structure.columns, structure.terms.on(dates), labels, not stage.part.varies)
