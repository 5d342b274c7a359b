"""Overlaps that cannot identify a model are refused by name, and each remedy works."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model

import copulamodels as cm
from copulamodels import families as f
from copulamodels.dynamics import DCC
from copulamodels.exceptions import BoundaryWarning, DataError, DataWarning
from tests.reference import densities, samples

U = samples.staggered(samples.t_sample(600, 0))


def model(data, family, **options):
    return cm.CopulaModel(data, family, "uniform", overlap="partial", **options)


def test_the_default_says_how_much_it_leaves_out():
    kept, most = len(U.dropna()), len(U[["a", "b"]].dropna())
    with pytest.warns(
        DataWarning, match=f"only the {kept} dates.*'a' and 'b' share {most}.*overlap=\"partial\""
    ):
        res = cm.CopulaModel(U, f.Gaussian(), "uniform").fit()
    assert res.nobs == kept and 'overlap="partial"' in " ".join(res.notes)


@pytest.mark.parametrize("late, warned", [(20, False), (21, True)])
def test_the_default_warns_from_over_a_fifth(late, warned, recwarn):
    u = samples.t_sample(100, 0)
    u[:late, 3] = np.nan
    cm.CopulaModel(u, f.Gaussian(), "uniform")
    assert len(recwarn) == warned


def test_too_little_overlap_names_the_option():
    data = samples.with_gaps(samples.t_sample(400, 0))
    with pytest.raises(DataError, match=r'share 0 dates.*overlap="partial"'):
        cm.CopulaModel(data, f.Gaussian(), "uniform")
    assert model(data, f.Gaussian()).fit().converged
    with pytest.raises(ValueError, match="'complete', 'partial'"):
        cm.CopulaModel(data, f.Gaussian(), overlap="pairwise")


def test_from_arch_takes_the_option():
    data = samples.with_gaps(samples.garch_sample(200, 0))
    models = [arch_model(data[name].dropna()) for name in data]
    assert cm.CopulaModel.from_arch(models, f.Gaussian(), overlap="partial").overlap == "partial"


@pytest.mark.parametrize(
    "family, options",
    [
        (f.Gaussian(), {}),
        (f.Mixture([f.StudentT(), f.Clayton()]), {}),
        (f.StudentT(), {"dynamics": DCC()}),
    ],
    ids=["constant", "mixture", "dcc"],
)
def test_a_pair_that_hardly_meets(family, options):
    data = U.copy()
    data.iloc[:393, 2] = np.nan
    with pytest.raises(DataError, match=r"'c' and 'd' share 7\. Leave out 'c'.*corr='equi'"):
        model(data, family, **options)
    assert model(data.drop(columns="c"), f.Gaussian()).fit().converged
    assert model(data, f.StudentT(corr="equi")).fit().converged
    assert model(data, f.StudentT(densities.matrix(samples.RHO))).fit().converged


def test_a_broken_correlation_needs_its_pair_in_each_regime():
    with pytest.raises(DataError, match=r"between its breaks, but 'a' and 'd' share 0"):
        model(U, f.Gaussian(), breaks={U.index[450]: ["copula.rho[a,d]"]})
    assert model(U, f.Gaussian(), breaks={U.index[450]: ["copula.rho[a,b]"]}).fit().converged


def test_a_series_that_meets_no_other():
    data = samples.t_sample(200, 0)
    data[100:, :3] = data[:90, 3] = np.nan
    with pytest.raises(DataError, match="only 'y4' on 10"):
        model(data, f.Clayton())


@pytest.mark.parametrize("dates, bounded", [(0, True), (1, False), (4, False), (5, True)])
def test_a_set_that_is_seen_together_too_seldom(dates, bounded):
    u = samples.t_sample(400, 0)
    data = samples.with_gaps(u, holidays=False)
    data.iloc[200 : 200 + dates] = u[200 : 200 + dates]
    if bounded:
        assert model(data, f.Gaussian()).fit().converged
        return
    for options in ({}, {"dynamics": DCC()}):
        with pytest.raises(DataError, match=f"4 series '.', .* on only {dates} dates.*needs 5"):
            model(data, f.Gaussian(), **options).fit()
    assert np.isfinite(model(data, f.Gaussian()).fit("itau").bse).all()
    assert model(data, f.Gaussian(corr="equi")).fit().converged


def test_correlations_that_do_not_fit_together_are_named(tmp_path):
    data = pd.DataFrame(np.nan, range(900), list("abc"))
    for start, pair, rho in ((0, "ab", 0.9), (300, "bc", 0.9), (600, "ac", -0.5)):
        data.loc[start : start + 299, list(pair)] = samples.t_copula(300, rho, np.inf, start)
    with pytest.warns(Warning) as seen:
        res = model(data, f.Gaussian()).fit()
    assert any(w.category is BoundaryWarning and "is singular" in str(w.message) for w in seen)
    res.save(tmp_path / "fit")
    assert cm.load(tmp_path / "fit").params.equals(res.params)


def test_a_copy_of_a_series_is_found_on_the_pairs_own_dates():
    data = U.copy()
    data["d"] = data["d"] * 0 + data["c"] ** 2
    with pytest.raises(DataError, match="'c' and 'd' are perfectly dependent"):
        model(data, f.Clayton())


def test_fits_with_different_overlaps_are_not_compared():
    with pytest.warns(DataWarning):
        complete = cm.CopulaModel(U, f.Gaussian(), "uniform").fit()
    partial = model(U, f.StudentT()).fit()
    with pytest.raises(ValueError, match="same overlap"):
        partial.compare_lr_test(complete)
    with pytest.raises(ValueError, match="same overlap"):
        cm.compare([complete, partial])
