"""Putting margins, a family, dynamics and breaks together."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from copulamodels.dynamics._base import Dynamics
from copulamodels.families._family import Family
from copulamodels.likelihood.breaks import regimes_of
from copulamodels.likelihood.copula_stage import CopulaPart
from copulamodels.likelihood.structure import Structure, unknown_parameter
from copulamodels.likelihood.varying import VaryingPart
from copulamodels.margins.base import Marginal
from copulamodels.margins.broken import BrokenMarginal


def assemble(
    marginals: Sequence[Marginal],
    family: Family,
    dynamics: Dynamics | None,
    breaks: Sequence[tuple[Any, list[str]]],
    index: pd.Index,
) -> Structure:
    """The checked structure of a model."""
    columns = [marginal.column.name for marginal in marginals]
    part = CopulaPart(family, columns)
    if dynamics is not None or breaks:
        varying = VaryingPart(family, columns, dynamics)
        valid = Structure(tuple(marginals), varying, index).names
        valid += [f"copula.{varying.names[varying.offset + i]}" for i in varying.moving]
        for name in (name for _, names in breaks for name in names if name not in valid):
            raise ValueError(unknown_parameter(name, valid))
        varying = varying.with_regimes(regimes_of(breaks, index, "copula", varying.names))
        part = varying if varying.varies else part
        each = [(m, regimes_of(breaks, index, m.column.name, m.names)) for m in marginals]
        marginals = [BrokenMarginal(m, regimes) if regimes.breaks else m for m, regimes in each]
    structure = Structure(tuple(marginals), part, index)
    structure.check()
    return structure
