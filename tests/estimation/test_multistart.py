"""The choice among maxima, on a function whose maxima are known, and what a failure advises."""

import numpy as np
import pytest

from copulamodels.core.region import Region
from copulamodels.estimation.search import Solution
from copulamodels.optimize.maximize import Limits, Maximum
from copulamodels.optimize.multistart import multistart
from copulamodels.optimize.objective import Objective


class TwoMaxima(Objective):
    """A stable maximum of zero at -5, and one of height ``lead`` at 5, which is not stable."""

    def __init__(self, lead):
        self.lead = lead

    def value(self, x):
        return self.lead * (x[0] > 0) - (abs(x[0]) - 5) ** 2

    def gradient(self, x):
        return -2 * (x - 5 * np.sign(x))

    def scores(self, x):
        return np.ones((1, 2))

    def is_stable(self, x):
        return x[0] < 0


@pytest.mark.parametrize("starts", [[-4.0, 4.0], [4.0, -4.0]])
@pytest.mark.parametrize(("lead", "estimate"), [(-1, -5), (3, -5), (9.9, -5), (10.1, 5)])
def test_an_unstable_maximum_needs_a_lead_of_ten(lead, estimate, starts):
    region, (first, second) = Region.box([(-9, 9)]), np.array(starts)[:, None]
    for arguments in ([first, second], ()), ([first], [lambda best: [second]]):
        tops = multistart("it", TwoMaxima(lead), arguments[0], region, Limits(50), arguments[1])
        assert [top.x[0] for top in tops] == pytest.approx([estimate, -estimate])


class Valley(Objective):
    """Rosenbrock's function, which takes dozens of steps, and is nowhere stable."""

    def value(self, x):
        return -1e3 * (x[1] - x[0] ** 2) ** 2 - (1 - x[0]) ** 2

    def gradient(self, x):
        return 2e3 * (x[1] - x[0] ** 2) * np.array([2 * x[0], -1]) + [2 * (1 - x[0]), 0]

    def scores(self, x):
        return np.diag([100.0, 50.0, 0.0])[:2]

    def is_stable(self, x):
        return False


def test_without_a_stable_maximum_the_highest_search_is_taken_to_its_end():
    starts, region = list(np.array([[-2.0, 4.0], [-3.0, 9.0]])), Region.box([(-20, 20)] * 2)
    top = multistart("it", Valley(), starts, region, Limits(500))[0]
    assert top.failure is None and top.x == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize(
    ("failed", "advised"),
    [
        (Maximum.at_limit(np.zeros(1), 2.0, 5), True),
        (Maximum(np.zeros(1), 2.0, "no step raised the log-likelihood"), False),
    ],
)
def test_more_iterations_are_advised_only_when_they_ran_out(failed, advised):
    x = np.zeros(1)
    lower, solution = Maximum(x, 1.0), Solution(x)
    solution.record("the copula", lower, [lower, failed])
    solution.record("the copula", failed)
    assert ["larger maxiter" in note.text for note in solution.notes] == [advised] * 2
