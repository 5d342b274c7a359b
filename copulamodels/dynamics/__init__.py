"""Recursions that move a copula's parameters with the past uniforms."""

from copulamodels.dynamics._base import Dynamics
from copulamodels.dynamics._dcc import DCC
from copulamodels.dynamics._deco import DECO
from copulamodels.dynamics._gas import GAS
from copulamodels.dynamics._patton import Patton
from copulamodels.dynamics._switching import MarkovSwitching

# Listing a recursion here registers it: saved results name it.
__all__ = ["DCC", "DECO", "GAS", "Dynamics", "MarkovSwitching", "Patton"]
