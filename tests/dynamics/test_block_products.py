"""Sums of outer products against the same sums of whole matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from copulamodels.dynamics.correlation.block_products import Outer, SortedGroups


@pytest.mark.parametrize("members", [[0, 0, 0], [0, 0, 1, 2, 2], [0, 2, 2], [1]])
def test_outer_products_by_block(members):
    rng, members, count, n = np.random.default_rng(0), np.array(members), 3, 150
    vectors, probe = rng.standard_normal((2, members.size, n))
    weights, decay = rng.standard_normal((n, count, count)), rng.uniform(0.8, 1.0, n)
    weights += weights.swapaxes(1, 2).copy()
    outer, flags = Outer(SortedGroups(members, count), vectors, weights), np.eye(count)[members]
    whole = np.array(
        [np.outer(v, v) * (flags @ w @ flags.T) for v, w in zip(vectors.T, weights, strict=True)]
    )
    assert_allclose(outer.matrices().T, whole)
    whole *= 1.0 - np.eye(members.size)
    assert_allclose(outer.total(decay), np.tensordot(decay, whole, 1), atol=1e-12)
    found, matrix = outer.smoothed(decay, probe), np.zeros_like(whole[0])
    for t in range(n):
        assert_allclose(found[..., t].T, matrix * probe[:, t] @ flags, atol=1e-12)
        matrix = decay[t] * matrix + whole[t]
