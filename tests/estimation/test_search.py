"""What a search that fails tells the user to do."""

import numpy as np
import pytest

from copulamodels.estimation.search import Solution
from copulamodels.optimize.maximize import Maximum


@pytest.mark.parametrize(
    ("failed", "advised"),
    [
        (Maximum.at_limit(np.zeros(1), 2.0, 5), True),
        (Maximum(np.zeros(1), 2.0, 5, "no step raised the log-likelihood"), False),
    ],
)
def test_more_iterations_are_advised_only_when_they_ran_out(failed, advised):
    x = np.zeros(1)
    lower, solution = Maximum(x, 1.0), Solution(x)
    solution.record("the copula", lower, [lower, failed])
    solution.record("the copula", failed)
    assert ["larger maxiter" in note.text for note in solution.notes] == [advised] * 2
