"""Copula families: distributions on the unit cube, and the copula part of a model."""

from copulamodels.families._bb import BB1, BB6, BB8
from copulamodels.families._clayton import Clayton
from copulamodels.families._elliptical import Gaussian, StudentT
from copulamodels.families._extreme_value import Galambos, HuslerReiss, Tawn
from copulamodels.families._factor import Factor
from copulamodels.families._family import Family
from copulamodels.families._frank import Frank
from copulamodels.families._gumbel import Gumbel
from copulamodels.families._independence import Independence
from copulamodels.families._joe import Joe
from copulamodels.families._joe_clayton import JoeClayton, SymmetrizedJoeClayton
from copulamodels.families._mixture import Mixture
from copulamodels.families._pair_family import PairFamily, register
from copulamodels.families._plackett import Plackett
from copulamodels.families._vine.family import Vine

# Listing a family here registers it: saved results name it, and the property tests run on it.
__all__ = [
    "BB1",
    "BB6",
    "BB8",
    "Clayton",
    "Factor",
    "Family",
    "Frank",
    "Galambos",
    "Gaussian",
    "Gumbel",
    "HuslerReiss",
    "Independence",
    "Joe",
    "JoeClayton",
    "Mixture",
    "PairFamily",
    "Plackett",
    "StudentT",
    "SymmetrizedJoeClayton",
    "Tawn",
    "Vine",
    "register",
]
