"""The part of a result that belongs to one series."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class MarginResults:
    """One fitted margin, on the dates where it has a term, in the units of the data.

    Attributes
    ----------
    model : str
        The specification in words.
    params, bse : Series
        Its estimates and standard errors, named without the column's prefix.
    llf : float
        Its log-likelihood.
    nobs : int
        The number of its terms.
    conditional_mean, conditional_volatility : Series
        The mean and standard deviation given the past. Without dynamics they are constant:
        the distribution's own, or the sample's where there is no distribution.
    resid, std_resid : Series
        The data less the mean, and that over the volatility.
    pit : Series
        The probability integral transforms: the uniforms that the copula sees.
    """

    model: str
    params: pd.Series
    bse: pd.Series
    llf: float
    nobs: int
    conditional_mean: pd.Series
    conditional_volatility: pd.Series
    resid: pd.Series
    std_resid: pd.Series
    pit: pd.Series

    def __repr__(self) -> str:
        return f"<MarginResults of {self.pit.name!r}: {self.model}; {self.nobs} observations>"
