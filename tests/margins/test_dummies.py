"""Dummies in the mean and the variance, also where a sample has none."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose

import copulamodels as cm
from copulamodels.exceptions import DataError, DataWarning
from copulamodels.families import Gaussian

Y = cm.log_returns(cm.datasets.stock_indices())["2004":"2010"]
CRISIS = pd.Series((Y.index >= "2008-07-01") & (Y.index < "2009-07-01"), Y.index, name="crisis")
PLACES = {
    "mean": lambda x: cm.ArchMargin(x, "LS"),
    "variance": lambda x: cm.ArchMargin(vol_x=x),
    "log variance": lambda x: cm.ArchMargin(vol="EGARCH", vol_x=x),
    "both": lambda x: cm.ArchMargin(x, "LS", vol_x=x),
}


def model(margin, data=Y):
    return cm.CopulaModel(data, Gaussian(), margin)


@pytest.mark.parametrize("x", [CRISIS.to_frame(), CRISIS.astype("boolean"), CRISIS.to_numpy()])
def test_true_and_false_are_read_as_arch_reads_them(x):
    theirs = arch_model(Y["sp500"], CRISIS.to_frame(), "LS").fit(disp="off", tol=1e-12)
    ours = model(cm.ArchMargin(x, "LS")).fit().margins["sp500"]
    assert_allclose(ours.params, theirs.params, atol=1e-4)


@pytest.mark.parametrize("in_variance", [CRISIS, (~CRISIS).shift(fill_value=False)])
def test_one_name_may_stand_in_the_mean_and_in_the_variance(in_variance, tmp_path):
    early, later = Y[:"2009-03"], Y["2009-04":]
    res = model(cm.ArchMargin(CRISIS, "LS", vol="EGARCH", vol_x=in_variance), early).fit()
    by_hand = cm.ArchMargin(CRISIS, "LS", vol="EGARCH", vol_x=in_variance.rename("crisis_vol"))
    expected = model(by_hand, early).fit()
    pd.testing.assert_series_equal(res.params, expected.params)
    both = pd.DataFrame({"crisis": CRISIS, "crisis_vol": in_variance})["2009-04":]
    given = both[["crisis"]] if in_variance is CRISIS else both
    res.save(tmp_path / "fit")
    for twin in (res, cm.load(tmp_path / "fit")):
        assert (
            twin.append(later, regressors=given).llf == expected.append(later, regressors=both).llf
        )
        ours = twin.forecast(2, regressors=given[:2], n_paths=500, rng=0)
        theirs = expected.forecast(2, regressors=both[:2], n_paths=500, rng=0)
        assert_allclose(ours.variance, theirs.variance)


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.BoundaryWarning")
@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("x", [CRISIS, ~CRISIS], ids=["zeros", "ones"])
def test_a_window_in_which_a_dummy_never_switches_is_fitted_without_it(place, x):
    options = {"refit_every": 500, "n_paths": 2000, "rng": 0}
    bt = cm.backtest(model(PLACES[place](x)), [0.5, 0.5], 750, **options)
    plain = cm.ArchMargin(vol="EGARCH" if place == "log variance" else "GARCH")
    without = model(plain, Y[:750]).fit().params
    first = bt.params.iloc[0]
    assert_allclose(first[without.index], without, atol=1e-5)
    assert (first.drop(without.index) == 0).all()
    assert x is not CRISIS or bt.params.iloc[1].drop(without.index).any()
    assert "Held at zero: sp500.crisis" in bt.notes.iloc[0] and "Held" not in bt.notes.iloc[1]
    assert np.isfinite(bt.value_at_risk).all(axis=None)


@pytest.mark.parametrize("dynamics", [None, cm.dynamics.DCC()])
def test_a_dummy_of_zeros_is_held_until_a_refit_has_seen_it(dynamics):
    early, margin = Y[:"2008-05"], PLACES["both"](CRISIS)
    with pytest.warns(DataWarning, match="Held at zero: sp500.crisis, sp500.crisis_vol, nasdaq"):
        res = cm.CopulaModel(early, Gaussian(), margin, dynamics=dynamics).fit()
    without = cm.CopulaModel(early, Gaussian(), dynamics=dynamics).fit()
    assert_allclose(res.bse[without.bse.index], without.bse, rtol=1e-3)
    assert res.aic == pytest.approx(without.aic) and np.isnan(res.bse["sp500.crisis"])
    longer = res.append(Y["2008-06":"2008-09"], regressors=CRISIS)
    again = longer.append(Y["2008-10":], regressors=CRISIS, refit=True)
    assert_allclose(
        again.params, cm.CopulaModel(Y, Gaussian(), margin, dynamics=dynamics).fit().params
    )


@pytest.mark.parametrize("place", PLACES)
def test_a_full_set_of_dummies_is_refused_by_the_name_of_the_last(place):
    x = pd.DataFrame({"crisis": CRISIS, "calm": ~CRISIS})
    with pytest.raises(DataError, match="'calm' of column 'sp500' is collinear"):
        model(PLACES[place](x))
    assert model(PLACES[place](x.drop(columns="calm"))).param_names


@pytest.mark.parametrize(("name", "words"), [("GJR", "o=1"), ("tarch", "o=1, power=1.0")])
def test_other_names_of_asymmetric_garch_lead_to_its_keywords(name, words):
    with pytest.raises(ValueError, match=f"write vol='GARCH', {words}"):
        cm.ArchMargin(vol=name)


def test_a_users_own_zero_stays_at_a_refit(tmp_path):
    with pytest.warns(DataWarning, match="Held at zero: nasdaq.crisis\\."):
        res = model(PLACES["mean"](CRISIS), Y[:"2007"]).fit_constrained({"sp500.crisis": 0})
    res.save(tmp_path / "fit")
    again = cm.load(tmp_path / "fit").append(Y["2008":], regressors=CRISIS, refit=True)
    assert again.params["sp500.crisis"] == 0 != again.params["nasdaq.crisis"]


def test_a_dummy_is_held_in_a_regime_that_has_none():
    margin = PLACES["mean"](CRISIS)
    with pytest.warns(DataWarning, match="Held at zero: sp500.crisis\\."):
        res = cm.CopulaModel(Y, Gaussian(), margin, breaks={"2006": ["sp500.crisis"]}).fit()
    assert res.aic == pytest.approx(model(margin).fit().aic)
