"""Copula families: distributions on the unit cube, and the copula part of a model."""

from copulamodels.families.archimedean.bb import BB1, BB6, BB8
from copulamodels.families.archimedean.clayton import Clayton
from copulamodels.families.archimedean.frank import Frank
from copulamodels.families.archimedean.gumbel import Gumbel
from copulamodels.families.archimedean.joe import Joe
from copulamodels.families.archimedean.joe_clayton import JoeClayton, SymmetrizedJoeClayton
from copulamodels.families.custom.pair_family import PairFamily, register
from copulamodels.families.elliptical.gaussian_and_t import Gaussian, StudentT
from copulamodels.families.extreme_value import Galambos, HuslerReiss, Tawn
from copulamodels.families.factor.factor_family import Factor
from copulamodels.families.family import Family
from copulamodels.families.independence import Independence
from copulamodels.families.mixture.mixture_family import Mixture
from copulamodels.families.plackett import Plackett
from copulamodels.families.skewed.skewed_family import SkewedT
from copulamodels.families.vine.vine_family import Vine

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
    "SkewedT",
    "StudentT",
    "SymmetrizedJoeClayton",
    "Tawn",
    "Vine",
    "register",
]
