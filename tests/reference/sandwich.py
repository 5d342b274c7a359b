"""Covariances by brute force."""

import numpy as np


def derivative(f, at, step=1e-4):
    """Central differences in each entry of ``at``, along the first axis."""
    moves = np.diag(step * np.maximum(np.abs(at), 0.2))
    return np.array([(f(at + move) - f(at - move)) / (2 * move.sum()) for move in moves])


def assert_same_covariance(found, jacobian, rows, first=0):
    """``found`` is the sandwich of these equations, from the parameter ``first`` on."""
    terms = np.linalg.solve(jacobian, rows)[first:]
    expected = terms @ terms.T
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(np.asarray(found) / scale, expected / scale, rtol=0, atol=1e-3)
