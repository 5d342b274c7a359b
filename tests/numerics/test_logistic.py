import warnings

import numpy as np
import pytest
from scipy import optimize, special
from statsmodels.api import GLM, families

from copulamodels.numerics.logistic import logistic_ratio


def samples(spread):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        offset = np.minimum(-3.0 + spread * rng.normal(size=60), 2.0)
        y = rng.random(60) < 0.1
        if y.any():
            yield y, np.column_stack([np.ones(60), np.roll(y, 1), rng.normal(size=60)]), offset


def ratio_at(params, y, design, offset):
    signs = np.where(y, 1.0, -1.0)
    return 2 * np.diff(special.log_expit(signs * [offset, offset + design @ params]).sum(axis=1))[0]


def by_glm(y, design, offset):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        params = GLM(1.0 * y, design, families.Binomial(), offset=offset).fit().params
    return ratio_at(params, y, design, offset)


def test_the_ratio_is_statsmodels_while_the_offsets_are_alike():
    for sample in samples(0.5):
        assert logistic_ratio(*sample).statistic == pytest.approx(by_glm(*sample), abs=1e-4)


def test_it_is_still_the_supremum_where_statsmodels_diverges():
    missed = 0
    for sample in samples(8.0):
        ours = logistic_ratio(*sample).statistic
        top = optimize.minimize(lambda p, s=sample: -ratio_at(p, *s), np.zeros(3))
        assert ours == pytest.approx(-top.fun, abs=1e-2)
        missed += not by_glm(*sample) > ours - 1.0
    assert missed, "statsmodels' GLM no longer diverges here, and may replace logistic_ratio"
