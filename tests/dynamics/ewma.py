"""A recursion from outside the package: an exponentially weighted correlation."""

from dataclasses import dataclass

import numpy as np

from copulamodels.core.parameter import Parameter, Role
from copulamodels.dynamics import Dynamics
from copulamodels.dynamics.recursion import Recursion
from copulamodels.dynamics.state_filter import StateFilter


class EWMAFilter(StateFilter):
    """The state is the weighted mean of x x, y y and x y. It starts at their sample mean."""

    def moments(self, points):
        x, y = points.normal_quantiles
        return np.array([x * x, y * y, x * y])

    def initial(self):
        return self.target

    def theta(self, state):
        return state[2:] / np.sqrt(state[0] * state[1])

    def step(self, state, points, theta, psi):
        return psi[0] * state + (1 - psi[0]) * self.moments(points)


class EWMARecursion(Recursion):
    label, n_targets = "EWMA", 1

    def __init__(self, kernel):
        self.kernel, self.moving = kernel, [0]
        self.parameters = [Parameter("ewma.beta", 0.5, 1.0, "[]", role=Role.PERSISTENCE)]

    def starts(self, anchor, theta, points):
        return [[np.array([0.9]), np.array([0.98])]]

    def filter(self, inputs):
        return EWMAFilter(inputs)


@dataclass(frozen=True)
class EWMA(Dynamics):
    def _bind(self, kernel, given):
        return EWMARecursion(kernel)
