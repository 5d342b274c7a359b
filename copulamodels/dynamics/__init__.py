"""Recursions that move a copula's parameters with the past uniforms, and with covariates."""

from copulamodels.dynamics.correlation.dcc import DCC
from copulamodels.dynamics.correlation.deco import DECO
from copulamodels.dynamics.recursion import Dynamics
from copulamodels.dynamics.scalar.gas import GAS
from copulamodels.dynamics.scalar.patton import Patton
from copulamodels.dynamics.scalar.regression import Regression
from copulamodels.dynamics.switching import MarkovSwitching

# Listing a recursion here registers it: saved results name it.
__all__ = ["DCC", "DECO", "GAS", "Dynamics", "MarkovSwitching", "Patton", "Regression"]
