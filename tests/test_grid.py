"""A slice of scripts/grid.py: what docs/limits.md accepts works, and the rest is refused."""

import warnings

import pytest

from scripts import grid


@pytest.mark.parametrize(
    "margins, family, dynamics, accepted",
    [
        (
            '`dist="empirical"`',
            "Frank",
            "none",
            "msmle (robust, hac, oim, eim); composite, itau, irho (robust, hac); smm, gmm (robust)",
        ),
        (
            '`"uniform"`',
            "Gaussian",
            "`DCC`",
            "msmle, 1smle, fiml, onestep (robust, hac, oim); composite (robust, hac)",
        ),
        ('`"empirical"`', "Gumbel", "`MarkovSwitching`", "msmle (robust, hac, oim)"),
        ('`"empirical"`', "Vine", "none", "msmle (robust, hac, oim, eim); stepwise (robust, hac)"),
        ("`ArchMargin`", "Clayton", "`DCC`", ""),
    ],
)
def test_each_cell_works_or_is_refused(margins, family, dynamics, accepted):
    with warnings.catch_warnings():
        outcomes = grid.cells(margins, family, dynamics)
    assert {text.split()[0] for text in outcomes.values()} <= {"works", "refused"}
    assert grid.accepted(outcomes) == accepted
