"""A vine by its textbook recursion, on the families' own methods, and the vines that tests use."""

import numpy as np
import pandas as pd

from copulamodels import families as f

# Every edge is written in the order that makes it hardest: turned, swapped and not exchangeable.
FIVE = {
    ("b", "a"): f.Tawn(0.5, 0.9, 3, rotation=90),
    ("b", "c"): f.StudentT(0.6, 5),
    ("d", "b"): f.Clayton(1.5, rotation=180),
    ("d", "e"): f.BB1(0.5, 1.4),
    ("c", "a", "b"): f.Gumbel(1.5, rotation=270),
    ("c", "d", "b"): f.Frank(3),
    ("e", "b", "d"): f.Tawn(0.9, 0.4, 2),
    ("a", "d", "b", "c"): f.Gaussian(-0.3),
    ("c", "e", "d", "b"): f.Joe(1.4),
    ("a", "e", "b", "c", "d"): f.JoeClayton(0.2, 0.3, rotation=90),
}
THREE = {("a", "b"): f.Gumbel(2), ("c", "b"): f.Clayton(1.5), ("a", "c", "b"): f.Gaussian(0.3)}


def sample(edges, n, seed=0):
    columns = sorted({label for key in edges for label in key})
    return pd.DataFrame(f.Vine(edges, columns=columns).rvs(n, rng=seed), columns=columns)


def conditional(edges, u, series, given):
    """F(series | given), for a vine with no absent edge."""
    if not given:
        return u[series].to_numpy()
    (a, b, *rest), family = next(item for item in edges.items() if set(item[0]) == {series, *given})
    pair = np.column_stack([conditional(edges, u, label, rest) for label in (a, b)])
    step = 1e-4 * (pair * (1 - pair)) * ([1, 0] if series == b else [0, 1])
    near, far = (family.cdf(pair + s * step) - family.cdf(pair - s * step) for s in (1, 2))
    return (8 * near - far) / (12 * step.sum(axis=1))


def edge_terms(edges, u):
    """Each edge's log-density by date, with zero where one of its series is NaN."""
    out = np.zeros((len(u), len(edges)))
    for number, (key, family) in enumerate(edges.items()):
        rows = u[list(key)].notna().all(axis=1).to_numpy()
        pair = [conditional(edges, u[rows], label, key[2:]) for label in key[:2]]
        out[rows, number] = family.logpdf(np.column_stack(pair))
    return out
