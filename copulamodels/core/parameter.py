"""The record of one scalar parameter. Code reads a parameter's meaning here, never in its name."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Real
from copulamodels.core.chart import Transform

INDEPENDENCE = "independence"


class Role(Enum):
    """What a parameter does in its part of the model."""

    MEAN = auto()  # a constant, a lag, a location or a risk premium
    REGRESSOR = auto()  # the coefficient of a regressor, in a mean, a variance or the copula
    MIDAS_SHAPE = auto()  # the w of a regressor's weights
    CONSTANT_VARIANCE = auto()
    # The coefficients of a recursion, be it a variance's or a copula's.
    INTERCEPT = auto()  # omega
    REACTION = auto()  # alpha
    ASYMMETRY = auto()  # gamma
    PERSISTENCE = auto()  # beta
    VARIANCE = auto()  # any other parameter of a variance
    DEGREES_OF_FREEDOM = auto()
    SKEW = auto()  # of a skewed t copula
    SHAPE = auto()  # any other parameter of a distribution
    TAIL = auto()  # the xi or the scale of a Pareto tail
    DEPENDENCE = auto()  # a correlation, a theta, a tail coefficient or a loading
    WEIGHT = auto()  # of a mixture's component
    TRANSITION = auto()  # the probability of going from one Markov regime to another


RECURSION_ROLES = (Role.INTERCEPT, Role.REACTION, Role.ASYMMETRY, Role.PERSISTENCE)


@dataclass(frozen=True)
class Parameter:
    """One scalar parameter.

    A family, a margin or a recursion makes the record. A model then fills in the last six fields.

    Attributes
    ----------
    symbol : str
        Such as "rho" or "alpha[1]".
    lower, upper, ends
        The range, with ``ends`` such as ``"[)"`` saying which ends belong to it.
    search : tuple, transform : Transform
        The formulas see the parameter through ``transform``, and ``search`` bounds that coordinate.
    null : float
        The value under a simpler model that lacks this parameter.
    null_model : str
        That simpler model, if ``tvalues`` and ``pvalues`` test ``null`` in place of zero.
    is_skewed : bool
        Whether the estimate is far from normal at the usual sample sizes, so that the default
        interval is from the profile likelihood.
    pair, group : tuple of int
        The two columns, or the group of columns, that the parameter belongs to, if any.
    moves : int
        For a coefficient of a copula's recursion: the position of the parameter that it moves, or
        of the first among a kind of loadings.
    shapes : str
        For a MIDAS shape: the symbol of the coefficient of its term.
    subscript : tuple of str
        The names of that pair or group.
    segment : int, since : str
        The number of breaks before the parameter takes effect, and the date of the last of them.
    part : int, prefix : str
        The column's number and name, or after the last column the copula's.
    position : int
        The place among that part's parameters.
    """

    symbol: str
    lower: float = -np.inf
    upper: float = np.inf
    ends: str = "()"
    search: tuple[float, float] = (-np.inf, np.inf)
    transform: Transform | None = None
    null: float = 0.0
    role: Role = Role.DEPENDENCE
    null_model: str = ""
    is_skewed: bool = False
    pair: tuple[int, int] | None = None
    group: tuple[int, ...] | None = None
    moves: int | None = None
    shapes: str = ""
    subscript: tuple[str, ...] = ()
    segment: int = 0
    since: str = ""
    part: int = -1
    prefix: str = ""
    position: int = -1

    @property
    def short_name(self) -> str:
        """The name within its part, such as ``rho[BAC,BK]@2008-09-15``."""
        subscript = f"[{','.join(self.subscript)}]" if self.subscript else ""
        return self.symbol + subscript + (f"@{self.since}" if self.segment else "")

    @cached_property
    def name(self) -> str:
        """The name that users see, such as ``copula.rho[BAC,BK]``."""
        return f"{self.prefix}.{self.short_name}"

    def check(self, value: Real, owner: str) -> None:
        """Raise unless every entry of ``value`` lies in the range."""
        above = value >= self.lower if self.ends[0] == "[" else value > self.lower
        below = value <= self.upper if self.ends[1] == "]" else value < self.upper
        valid = np.asarray(above & below)
        if not valid.all():
            interval = f"{self.ends[0]}{self.lower:g}, {self.upper:g}{self.ends[1]}"
            bad = np.asarray(value)[~valid].flat[0]
            raise ValueError(f"{self.symbol} of the {owner} must lie in {interval}, not {bad:g}.")
