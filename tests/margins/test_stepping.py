"""Margins that read each other's past, against a plain loop over the dates."""

import numpy as np
from numpy.testing import assert_allclose

from copulamodels.margins.stepping import VALUE, Equations, Lag, step_together


def test_a_margin_sees_the_others_latest_values_and_never_those_of_the_same_date():
    rng, slopes = np.random.default_rng(0), np.array([[0.3, 0.5], [-0.4, 0.2]])
    dates = [np.array([0, 1, 2, 4, 5, 7, 8]), np.array([1, 2, 3, 4, 7, 8, 9])]
    z, start = rng.standard_normal((2, 7, 3)), np.array([1.0, -2.0])
    margins = [
        Equations(
            name,
            z[j],
            level=0.1 * j,
            lags={Lag(other, VALUE, 1): slopes[j, [i]] for i, other in enumerate("ab")},
            variance=4.0,
            past=[start[[j]]],
        )
        for j, name in enumerate("ab")
    ]
    latest, expected = np.tile(start[:, None], 3), [[], []]
    for t in range(10):
        means = slopes @ latest + [[0.0], [0.1]]
        for j in (j for j in range(2) if t in dates[j]):
            latest[j] = means[j] + 2 * z[j, len(expected[j])]
            expected[j].append(means[j])
    for (mean, scale), own in zip(step_together(margins, dates), expected, strict=True):
        assert_allclose(mean, own)
        assert_allclose(scale, 2)
