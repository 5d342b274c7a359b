"""The tests of a fit's specification."""

import warnings
from collections.abc import Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from copulamodels._options import choose, count
from copulamodels._typing import Array, Seed
from copulamodels.data.dates import show
from copulamodels.data.panel import Column, positions, read_regressors
from copulamodels.diagnostics import dynamics_tests, goodness_of_fit, uniformity
from copulamodels.diagnostics.constancy import constancy_test
from copulamodels.diagnostics.fitted import FittedCopula
from copulamodels.diagnostics.hits import HitTests
from copulamodels.diagnostics.likelihood_ratio import likelihood_ratio
from copulamodels.diagnostics.outcome import HypothesisTest
from copulamodels.diagnostics.regions import Regions
from copulamodels.dynamics import DCC, Patton
from copulamodels.estimation import methods
from copulamodels.exceptions import BoundaryWarning, DataError, InferenceWarning
from copulamodels.likelihood.structure import Structure, role_of
from copulamodels.numerics.correlation import pairs
from copulamodels.numerics.ranks import Ordering
from copulamodels.parallel import seeded_map
from copulamodels.resampling.replicate import Replication, replicate
from copulamodels.resampling.schemes import Sampler
from copulamodels.results.dependence import Dependence

if TYPE_CHECKING:
    from copulamodels.results.results import CopulaResults

# A day, a week and a month of trading days.
_WINDOWS = (1, 5, 22)


def _refitted_distances(fit: methods.Fit, transform: str, structure: Structure) -> Array:
    return goodness_of_fit.distances(FittedCopula.of(*methods.refit(structure, fit)), transform)


class SpecificationTests(Dependence):
    """The members of :class:`CopulaResults` that judge the model."""

    def _uniforms(self, j: int) -> Array:
        stage, _, own = self._likelihood.each_margin(self._x)[j]
        return special.expit(stage.marginal.logits(stage.chart.params(own), slice(None)))

    def _ranks(self) -> bool:
        return any(m.ties is not None for m in self._likelihood.structure.marginals)

    def _tied(self) -> list[str]:
        """The ranked series in which one value is so common that it shows in a test of shape."""
        return [
            marginal.column.name
            for marginal, row in zip(
                self._likelihood.structure.marginals, self._fitted.points.logits, strict=True
            )
            if marginal.ties is not None and Ordering(row).sizes.max() > max(0.5 * row.size**0.5, 2)
        ]

    def test_margins(self, lags: int = 20) -> pd.DataFrame:
        """Tests that each margin's transforms are independent and uniform (Patton's Table III).

        ``moment_1`` to ``moment_4`` are LM tests: that power of a series' centred transforms is
        regressed on ``lags`` lags of the same power of every series, on the overlap. ``ks`` is
        Kolmogorov-Smirnov's on all the series' dates, and is conservative after estimation.

        Returns
        -------
        DataFrame
            ``statistic``, ``df``, ``pvalue`` and ``note``, by series and test.
        """
        marginals = enumerate(self._likelihood.structure.marginals)
        own = [self._uniforms(j) if m.ties is None else None for j, m in marginals]
        shared, labels = self._fitted.points.u, self.model._panel.labels
        return uniformity.margin_tests(shared, own, labels, count("lags", lags, 1))

    def test_copula(self, lags: int = 20) -> pd.DataFrame:
        """The tests of :meth:`test_margins` on the conditional transforms (Patton's Table V).

        Each date gives the first series' transform, the second's given the first, and so on. In
        that sequence all are independent and uniform if the model is right. Two series are
        tested in both orders, and more in the order of the columns.

        Returns
        -------
        DataFrame
            ``statistic``, ``df``, ``pvalue`` and ``note``, by order and test.
        """
        return uniformity.copula_tests(
            self._fitted, count("lags", lags, 1), self._ranks(), self._tied()
        )

    def _regressors(self, regressors: Any, rows: Array) -> Array:
        if regressors is None:
            return np.empty((0, rows.size))
        panel = self.model._panel
        found = read_regressors(regressors, "regressors", panel, Column("hits", rows, rows))
        missing = np.argwhere(np.isnan(found.values))
        if missing.size:
            which, row = missing[0]
            raise DataError(
                f"The regressor {found.names[which]!r} has no value at {show(found.index[row])} "
                f"({len(missing)} missing in all). Fill them in."
            )
        return found.values

    def test_hits(
        self,
        series: Hashable | Sequence[Hashable] | None = None,
        *,
        regions: Any = None,
        windows: Sequence[int] | None = None,
        regressors: Any = None,
    ) -> pd.DataFrame:
        """Patton's tests that each region is hit as often as the model says, and unpredictably.

        Parameters
        ----------
        series : label or pair of labels, optional
            One column for its margin, or two for their copula. By default, every pair's copula.
        regions : list or dict, optional
            Each is ``(low, high)`` for a margin and ``((u_low, u_high), (v_low, v_high))`` for a
            copula, or a list of such parts. The defaults are Patton's five and seven.
        windows : sequence of int, optional
            The regressors count a region's hits over these numbers of earlier dates. The default
            is ``(1, 5, 22)``, or none if there are ``regressors``.
        regressors : table or Series, optional
            Your own, matched by date. They must be known before their date, so lag them
            yourself. A constant is always included.

        Returns
        -------
        DataFrame
            A row for each region and one for the ``"joint"`` multinomial test, with ``hits``,
            ``expected``, the likelihood ratio ``statistic``, ``df``, ``pvalue`` and ``note``. With
            no hits or perfect separation there is no p-value, and the note says so.
        """
        if windows is None:
            windows = _WINDOWS if regressors is None else ()
        windows = [count("A window", w, 1) for w in np.ravel(np.array(windows, dtype=object))]
        structure, k = self._likelihood.structure, len(self.model.margins)
        chosen = positions(self.model._panel.labels, series, (1, 2)) if series is not None else None
        for name in set(self._tied()) & {structure.columns[j] for j in chosen or range(k)}:
            text = (
                f"The ranks of {name!r} have many ties, so the hit tests may reject a true model."
            )
            warnings.warn(text, InferenceWarning, stacklevel=2)
        if chosen is not None and len(chosen) == 1:
            u, rows = self._uniforms(chosen[0]), structure.marginals[chosen[0]].rows
            tests = HitTests(Regions.read(regions, 1), windows, self._regressors(regressors, rows))
            return tests.table(u[None], lambda level: np.full(u.size, level))
        extra = self._regressors(regressors, structure.overlap)
        tests, tables = HitTests(Regions.read(regions, 2), windows, extra), {}
        for i, j in [chosen] if chosen else zip(*pairs(k), strict=True):
            pair = self._fitted.pair(i, j)
            tables[",".join(pair.names)] = tests.table(pair.points.u, pair.cdf_by_date)
        return pd.concat(tables, names=["pair"]) if len(tables) > 1 else tables.popitem()[1]

    def test_gof(
        self,
        statistic: str = "cvm",
        reps: int = 1000,
        *,
        transform: str | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> HypothesisTest:
        """The test that the copula fits, by a parametric bootstrap that repeats the whole fit.

        Parameters
        ----------
        statistic : {"cvm", "ks"}
            Cramér-von Mises or Kolmogorov-Smirnov. The outcome's ``details`` have both.
        reps : int
            The number of bootstraps.
        transform : {"empirical", "rosenblatt"}, optional
            The empirical copula is compared with the model's, or the Rosenblatt transform's with
            independence. The default is the first, except for a copula that differs by date, and
            one of three or more series whose distribution function is slow, such as the t.
        rng, n_jobs, progress : optional
            As for :meth:`bootstrap`.
        """
        self._own_sample("test_gof")
        statistic = choose("statistic", statistic, goodness_of_fit.STATISTICS)
        reps, fitted = count("reps", reps, 1), self._fitted
        if transform is None:
            transform = goodness_of_fit.default_transform(fitted)
        transform = choose("transform", transform, goodness_of_fit.TRANSFORMS)
        if transform == "empirical" and fitted.theta.ndim > 1:
            raise ValueError(
                "This copula differs by date, so there is no one copula for the empirical one to "
                "match. Use transform='rosenblatt'."
            )
        observed = goodness_of_fit.distances(fitted, transform)
        refit = partial(_refitted_distances, self._fit, transform)
        task = Replication(Sampler(self._likelihood, self._x), "parametric", refit)
        kept, failures = replicate(task, reps, rng, n_jobs, progress)
        draws = np.array(list(kept.values()))
        return goodness_of_fit.outcome(observed, draws, failures, statistic, transform)

    def test_constancy(
        self,
        reps: int = 1000,
        *,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> HypothesisTest:
        """Rémillard's test that the copula is constant, against a change at an unknown date.

        It reads only the margins' transforms on the overlap, so the family plays no part.
        ``details["date"]`` is the estimated first date of the new copula.

        Parameters
        ----------
        reps : int
            The number of multiplier draws.
        rng, n_jobs, progress : optional
            As for :meth:`bootstrap`.
        """
        reps = count("reps", reps, 1)
        return constancy_test(
            self._fitted.points.logits,
            self._dates,
            lambda task: seeded_map(task, reps, rng, n_jobs, progress, "multipliers"),
            self._likelihood.structure.copula.varies,
        )

    def test_time_variation(self) -> HypothesisTest:
        """Patton's test that the copula is constant: refit with beta held at zero, and test alpha.

        A model without dynamics is tested against ``Patton()``, or ``DCC()`` for more than two
        series. Under ``GAS`` and ``DCC`` the test sees one date back, and can miss slow movement.
        """
        method, model = self._estimator("test_time_variation"), self.model
        if model.dynamics is None:
            if model._structure.copula.varies:
                raise ValueError(
                    "This copula already changes at a break. Test each period by itself, or fit "
                    "dynamics=cm.dynamics.Patton() with the break in its omega, and test that."
                )
            try:
                model = model._changed(
                    model.endog, {"dynamics": Patton() if len(model.margins) == 2 else DCC()}
                )
            except ValueError as reason:
                raise ValueError(
                    "test_time_variation has no recursion to test this copula against. It needs a "
                    "free parameter in a bivariate family other than a mixture or Factor, or a "
                    "Gaussian or t copula with a full correlation matrix."
                ) from reason
        roles = {
            name: role_of(name)
            for name, (part, _) in model._structure.places.items()
            if part == len(model.margins)
        }
        fixed = {name: self.params[name] for name in self._fit.fixed if name in model.param_names}
        fixed |= {name: 0.0 for name, role in roles.items() if role in ("beta", "gamma")}
        tested = [name for name, role in roles.items() if role == "alpha" and name not in fixed]
        if not tested:
            raise ValueError("test_time_variation has nothing to test: alpha is fixed.")
        options = (
            (method, self.cov_type) if methods.METHODS[method].maximises else ("msmle", "robust")
        )
        refit = partial(
            model.fit_constrained,
            method=options[0],
            cov_type="oim" if options[1] == "eim" else str(options[1]),
            cov_kwds=self._fit.cov_kwds,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BoundaryWarning)  # alpha may end at zero
            held, constant = refit(fixed), refit(fixed | dict.fromkeys(tested, 0.0))
        likelihood = held._likelihood
        one_sided = likelihood.region.lower[likelihood.names.index(tested[0])] == 0
        cov = held.cov_params().loc[tested, tested].to_numpy()
        gain = 0.0 if self.model.dynamics is None else self.llf - constant.llf
        return dynamics_tests.time_variation(
            held.params[tested].to_numpy(),
            cov,
            2.0 * (held.llf - constant.llf),
            one_sided,
            repr(model.dynamics),
            None if isinstance(model.dynamics, Patton) else gain,
        )

    def test_asymmetry(self) -> HypothesisTest:
        """The test that upper and lower tail dependence are equal, on average if they move."""
        self._estimator("test_asymmetry")
        return dynamics_tests.asymmetry(self._path, self._likelihood.structure.copula.varies)

    def compare_lr_test(self, restricted: "CopulaResults") -> HypothesisTest:
        """The likelihood ratio test of a ``restricted`` model that is nested in this one.

        The outcome unpacks as ``statistic, pvalue, df``. A null on the boundary, such as the
        Gaussian copula within the t, gets the mixture of chi-squares that applies there.
        """
        if not isinstance(restricted, SpecificationTests):
            raise TypeError(f"restricted must be the result of a fit; got {restricted!r}.")
        method = methods.METHODS[self._estimator("compare_lr_test")]
        restricted._own_sample("compare_lr_test")
        if not method.maximises or restricted.method not in (None, self.method):
            raise ValueError(
                "compare_lr_test needs two fits by the same likelihood method, not "
                f"{self.method!r} and {restricted.method!r}."
            )
        errors = None
        if not method.joint and any(
            m.region.size or m.marginal.ties for m in self._likelihood.margins
        ):
            errors = partial(methods.copula_information, self._likelihood, self._x)
        return likelihood_ratio(
            (self._likelihood, self._x), (restricted._likelihood, restricted._x), errors
        )
