import numpy as np
import pytest

from copulamodels.core.region import Region
from copulamodels.optimize.least_squares import gauss_newton

LINE = Region.box([(-1.0, 1.0)])


def search(f, target, tolerance):
    return gauss_newton(f, np.zeros(1), LINE, np.array(target), np.eye(2), 0.05, tolerance, 100)


@pytest.mark.parametrize("seed", range(20))
def test_a_dip_in_a_jagged_objective_is_no_stall(seed):
    """The smooth part has its minimum at 0.02, and the start lies in a dip that hides the gain."""
    jumps = np.random.default_rng(seed).uniform(0.0, 0.008, 4001)
    jumps[2000] = 0.008

    def f(x):
        return np.array([x[0], jumps[round(2000 * x[0]) + 2000]])

    top = search(f, [0.02, 0.1], 1e-7)
    assert top.failure is None
    lowest = np.min((np.linspace(-1, 1, 4001) - 0.02) ** 2 + (0.1 - jumps) ** 2)
    assert -top.value - lowest < np.std((0.1 - jumps) ** 2)


def test_a_smooth_objective_that_rises_along_the_step_is_a_stall():
    """The wide secant sees a slope of 1.5 at zero, where the true slope is -1."""
    top = search(lambda x: np.array([1000 * x[0] ** 3 - x[0], 0.0]), [0.02, 0.1], 1e-7)
    assert "no step brought the moments closer" in top.failure
