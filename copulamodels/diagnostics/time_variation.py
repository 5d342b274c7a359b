"""Tests that a copula is constant, against a recursion whose beta is held at zero."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from copulamodels.common.aliases import Array
from copulamodels.common.messages import warn, warn_of
from copulamodels.common.options import choose
from copulamodels.core.parameter import Role
from copulamodels.covariance import sandwich
from copulamodels.covariance.scores import copula_scores
from copulamodels.diagnostics.outcome import HypothesisTest, chi_square_pvalue
from copulamodels.dynamics import DCC, Patton
from copulamodels.dynamics.recursion import Dynamics
from copulamodels.dynamics.scalar.gas import GAS
from copulamodels.estimation.fit import Estimator
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.estimation.methods import METHODS
from copulamodels.estimation.search import Settings
from copulamodels.exceptions import (
    BoundaryWarning,
    DependenceWarning,
    DynamicsWarning,
    InferenceWarning,
)
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.specification import Specification
from copulamodels.numerics.variances import inverse_outer

_TITLES = {"score": "score", "lr": "likelihood ratio", "wald": "Wald"}
_MISSED = (
    "this test has missed slow movement. Fit the constant copula, and use its "
    "test_time_variation() or test_constancy()."
)


def _with_recursion(specification: Specification) -> Specification:
    """The model, with the default recursion if it has none."""
    if specification.structure.copula.k_regimes > 1:
        raise ValueError("Under MarkovSwitching, the test of a constant copula is test_regimes().")
    if (recursion := specification.structure.copula.recursion) is not None:
        if not recursion.has_memory:
            raise ValueError("Regression has no alpha. Test its coefficients with wald_test().")
        return specification
    if specification.structure.copula.varies:
        text = "This copula already changes at a break."
        remedy = "Or fit dynamics=cm.dynamics.Patton() with the break in its omega, and test that."
        raise ValueError(f"{text} {remedy}" if len(specification.margins) == 2 else text)
    dynamics: Dynamics = Patton() if len(specification.margins) == 2 else DCC()
    if specification.structure.copula.kernel.derives_pairs:
        dynamics = GAS()
    try:
        return specification.changed(specification.panel.frame(), dynamics=dynamics)
    except ValueError as reason:
        raise ValueError(
            "test_time_variation has no recursion to test this copula against. It needs a "
            "free parameter in a bivariate family other than a mixture or Factor, or a "
            "Gaussian or t copula with a full correlation matrix or with corr='factor'."
        ) from reason


def _keep_inside(likelihood: Likelihood, x: Array) -> None:
    """Move each omega that has run to the end of its link back to the recursion's first value.

    That value lies just inside the range, where the scores have not yet rounded to zero.
    """
    part = likelihood.structure.copula
    assert part.recursion is not None and part.anchor is not None
    for i, record in enumerate(likelihood.parameters):
        if record.role is Role.INTERCEPT and record.moves is not None:
            link = part.recursion.link(record.moves)
            if link.stuck(x[i : i + 1]):
                first = link.inverse(part.anchor[part.recursion.moving.index(record.moves)])
                x[i] = min(x[i], max(first, 7.0)) if x[i] > 0 else max(x[i], min(first, -7.0))


class _Alternative(Mapping[str, Any]):
    """A fit's model with a recursion that has no memory, and the fits of it that a test needs.

    As a mapping it is the test's ``details``, whose entries are computed when they are read.
    """

    def __init__(self, fitted: FittedModel) -> None:
        method, fit = fitted.estimated_by("test_time_variation"), fitted.fit
        self.specification = _with_recursion(fitted.specification)
        records, k = self.specification.structure.parameters, len(fitted.panel.labels)
        of_copula = [p for p in records.values() if p.part == k]
        fixed = {name: value for name, value in fitted.likelihood.fixed.items() if name in records}
        fixed |= {p.name: 0.0 for p in of_copula if p.role in (Role.PERSISTENCE, Role.ASYMMETRY)}
        self.tested = [p for p in of_copula if p.role is Role.REACTION and p.name not in fixed]
        if not self.tested:
            raise ValueError("test_time_variation has nothing to test: alpha is fixed.")
        self.one_sided = self.tested[0].lower == 0
        recursion = self.specification.structure.copula.recursion
        assert recursion is not None
        self.has_window = recursion.window is not None
        self.by_pairs = fit.pairs is not None and recursion.has_matrix
        self._estimator = Estimator(
            method if METHODS[method].maximises or self.by_pairs else "msmle",
            "oim" if fit.cov_type == "eim" else str(fit.cov_type),
            fit.cov_kwds,
            fixed,
            Settings(progress=None, pairs=fit.pairs if self.by_pairs else None),
        )

    def _constant_by(self, estimator: Estimator) -> Estimator:
        held = {**estimator.fixed, **{record.name: 0.0 for record in self.tested}}
        return replace(estimator, fixed=held).without_errors()

    @cached_property
    def moving(self) -> FittedModel:
        fit = self._estimator(self.specification.structure)
        warn_of(n for n in fit.notes if n.category is not BoundaryWarning)  # alpha may be zero
        return FittedModel(self.specification, fit)

    @cached_property
    def constant(self) -> FittedModel:
        fit = self._constant_by(self._estimator)(self.specification.structure)
        if any(note.category is DependenceWarning for note in fit.notes):
            raise ValueError(
                "There is no test: a recursion keeps this family to one sign of dependence, and "
                "the data have the other. Use a rotation of it, or a family with both signs."
            )
        warn_of(n for n in fit.notes if n.category not in (BoundaryWarning, DynamicsWarning))
        return FittedModel(self.specification, fit)

    @cached_property
    def scores(self) -> tuple[Array, Array, Array]:
        """At the constant copula fitted in stages: the alphas' scores net of the other parameters',
        their variance with the margins' error, and their variance without it.

        The net score is in effect that of the centred forcing term.
        """
        estimator, null = self._estimator, self.constant
        sample, params = null.estimating.structure, null.fit.params
        if METHODS[estimator.method].joint:
            params = self._constant_by(replace(estimator, method="msmle"))(sample).params
        names = [record.name for record in self.tested]
        likelihood = Likelihood(
            sample, {n: v for n, v in null.likelihood.fixed.items() if n not in names}
        )
        x, where = likelihood.coordinates(params), likelihood.copula_slice
        _keep_inside(likelihood, x)
        plain, carried, _ = copula_scores(likelihood, x)
        tested = np.isin(likelihood.names[where], names)
        others = ~tested & ~likelihood.region.on_bounds(x)[where]
        slopes = plain[tested] @ plain[others].T @ inverse_outer(plain[others])
        plain, carried = (rows[tested] - slopes @ rows[others] for rows in (plain, carried))
        variance = sandwich.for_a_test(carried, estimator.cov_type, estimator.cov_kwds)
        return plain.sum(axis=1), variance, plain @ plain.T

    @property
    def alphas(self) -> Array:
        return self.moving.fit.params[self._positions]

    @property
    def _positions(self) -> Array:
        return self.moving.names.get_indexer([record.name for record in self.tested])

    @property
    def ratio(self) -> float:
        """The likelihood ratio statistic."""
        statistic = -2.0 * (self.constant.llf - self.moving.llf)
        return statistic if statistic > 1e-9 else 0.0

    def _quadratic_form(self, values: Array, cov: Array) -> float:
        """Under one-sided alternatives an alpha that does not rise adds nothing."""
        inside = values > 1e-9 if self.one_sided else np.ones(values.size, dtype=bool)
        cov = cov[np.ix_(inside, inside)]
        if not (np.isfinite(cov).all() and (cov.diagonal() > 0).all()):
            raise ValueError(
                "With beta held at zero, alpha has no standard error, so there is no test."
            )
        z, variances = values[inside] / np.sqrt(cov.diagonal()), cov.diagonal()
        return float(z @ np.linalg.solve(cov / np.sqrt(np.outer(variances, variances)), z))

    def statistic(self, kind: str) -> tuple[float, float]:
        """The statistic, and the factor by which the margins' error inflates it."""
        if kind == "wald":
            cov = self.moving.fit.cov[np.ix_(self._positions, self._positions)]
            return self._quadratic_form(self.alphas, cov), 1.0
        total, carried, plain = self.scores
        if kind == "score":
            errors = np.sqrt(np.maximum(carried.diagonal(), 1e-300))
            return self._quadratic_form(total / errors, carried / np.outer(errors, errors)), 1.0
        if METHODS[self._estimator.method].joint:
            return self.ratio, 1.0
        return self.ratio, float(np.mean(carried.diagonal() / plain.diagonal()))

    def pvalue(self, statistic: float) -> float:
        return chi_square_pvalue(statistic, len(self.tested), self.one_sided)

    def __getitem__(self, key: str) -> Any:
        if key not in list(self):
            raise KeyError(key)
        return self.alphas.tolist() if key == "alpha" else self.pvalue(self.ratio)

    def __iter__(self) -> Iterator[str]:
        return iter(("alpha", "lr_pvalue")[: len(self)])

    def __len__(self) -> int:
        return 1 if self.by_pairs else 2

    def __repr__(self) -> str:
        return repr(dict(self))


def _doubts(fitted: FittedModel, alternative: _Alternative, kind: str, pvalue: float) -> list[str]:
    """The signs that this test's verdict is wrong."""
    doubts, dynamics = [], fitted.specification.dynamics
    if alternative.by_pairs:  # there is no likelihood ratio
        at = fitted.names.get_indexer([record.name for record in alternative.tested])[0]
        z = fitted.fit.params[at] / fitted.fit.errors[at] if dynamics else 0.0
        text = f"The fitted alpha is {z:.1f} standard errors above zero, so "
        return [text + _MISSED] if pvalue >= 0.05 and z > stats.norm.isf(0.001) else []
    if kind == "wald" and pvalue < 0.05 and alternative["lr_pvalue"] > max(10.0 * pvalue, 0.01):
        doubts.append(
            f"The likelihood ratio gives p = {alternative['lr_pvalue']:.3g}. The Wald test rejects "
            "too often when dependence is weak and the sample short."
        )
    if dynamics is not None and not alternative.has_window and pvalue >= 0.05:
        gain = fitted.llf - alternative.constant.llf
        if stats.chi2.sf(2.0 * gain, 2 * len(alternative.tested)) < 0.001:
            doubts.append(
                f"The fitted recursion is {gain:.1f} above a constant copula in log-likelihood, so "
                + _MISSED
            )
    return doubts


def time_variation(fitted: FittedModel, kind: str) -> HypothesisTest:
    """The test that alpha is zero, by the ``kind`` of statistic."""
    kind, alternative = choose("statistic", kind, _TITLES), _Alternative(fitted)
    statistic, inflation = alternative.statistic(kind)
    dynamics, df = alternative.specification.dynamics, len(alternative.tested)
    pvalue = alternative.pvalue(statistic / inflation)
    notes = [
        f"A {_TITLES[kind]} test of alpha in {dynamics!r}, with beta held at zero: the null does "
        "not identify it."
    ]
    if inflation != 1.0:
        notes.append(
            f"To allow for the margins' error, the p-value is that of the statistic divided by "
            f"{inflation:.2f}."
        )
    if alternative.one_sided:
        notes.append("Alpha cannot be negative, so the p-value is from a mixture of chi-squares.")
        if df > 1:
            notes.append("With several alphas it is an upper bound.")
    if not alternative.has_window:
        notes.append("With beta at zero the test sees one date back, and can miss slow movement.")
    if doubts := _doubts(fitted, alternative, kind, pvalue):
        warn(" ".join(doubts), InferenceWarning)
    name, null = "Test of time variation", "the copula does not move with the past data"
    return HypothesisTest(name, null, statistic, pvalue, df, " ".join(notes + doubts), alternative)
