"""Tables of regressors that repeat a modelled series."""

import numpy as np
import pandas as pd
import pytest

import copulamodels as cm
from copulamodels.exceptions import DataError, DataWarning
from copulamodels.families import Gaussian
from tests.data.test_quality import said
from tests.reference import spillovers

DATA = spillovers.dated(spillovers.shocks(500, 3, np.random.default_rng(0)))
NOISE = pd.Series(np.random.default_rng(1).standard_normal(500), DATA.index)


def model(x, argument="x", data=DATA):
    plain = cm.ArchMargin(vol="Constant")
    ours = cm.ArchMargin(mean="LS", vol="Constant", hold_back=5, **{argument: x.rename("z")})
    return cm.CopulaModel(data, Gaussian(), {"a": ours, "b": plain, "c": plain})


@pytest.mark.parametrize(
    ("x", "argument"),
    [
        (DATA["b"], "x"),
        (3 - DATA["b"] / 100, "x"),
        (np.expm1(DATA["b"] / 10), "x"),
        (DATA["b"].round(2), "x"),
        (DATA["b"].where(NOISE < 2, 0.0), "x"),
        (DATA["b"].shift(-1, fill_value=0.0), "x"),
        (DATA[["b", "c"]].mean(axis=1), "x"),
        ((DATA["b"] - 0.1) ** 2, "vol_x"),
    ],
)
def test_a_modelled_series_of_the_same_date_forbids_every_forecast(x, argument):
    built = model(x, argument)
    res, texts = said(built.fit)
    assert any("reads an outcome that it should predict" in text for text in texts)
    later = DATA.iloc[:1].set_axis([pd.Timestamp("2003")])
    for call in (
        lambda: res.forecast(1, regressors={"z": [0.0]}),
        res.get_prediction,
        res.predict,
        lambda: res.log_score(later, regressors={"z": [0.0]}),
        lambda: cm.backtest(built, [1, 1, 1], 400),
    ):
        with pytest.raises(DataError, match="'z' of column 'a' is computed from"):
            call()


def test_a_loaded_file_refuses_too(tmp_path):
    said(model(DATA["b"]).fit)[0].save(tmp_path / "fit")
    with pytest.raises(DataError, match="'b' on the same date"):
        cm.load(tmp_path / "fit").get_prediction()


@pytest.mark.parametrize(
    "x",
    [DATA["b"] + 0.05 * NOISE, 1.0 * (DATA["b"] == DATA["b"].min()), NOISE.cumsum()],
    ids=["a close relative", "a dummy for the crash", "a random walk"],
)
@pytest.mark.parametrize("decimals", [1, 9])
def test_other_regressors_pass(x, decimals):
    assert len(model(x, data=DATA.round(decimals)).fit().predict()) == 500


@pytest.mark.parametrize(
    ("x", "argument", "words"),
    [
        (DATA["b"].shift(), "x", "'b' 1 row earlier"),
        (DATA["a"].shift(5) / 100, "x", "'a' 5 rows earlier"),
        (DATA["c"].shift() ** 2, "vol_x", "'c' 1 row earlier"),
    ],
)
def test_a_lag_in_a_table_names_lags(x, argument, words):
    with pytest.warns(DataWarning, match=f"{words}.*cm.Lags"):
        model(x, argument)


@pytest.mark.parametrize("kind", ["dollars", "dummy"])
def test_a_regressor_with_the_signs_of_a_series_forbids_a_forecast(kind):
    changes = np.exp(DATA["b"].cumsum() / 20).diff().fillna(DATA["b"])
    res, _ = said(model(changes if kind == "dollars" else 1.0 * (changes > 0)).fit)
    with pytest.raises(DataError, match="computed from 'b' on the same date"):
        res.get_prediction()


@pytest.mark.parametrize("lag", [0, 1])
def test_a_backtest_warns_of_a_rolling_variance_that_was_not_lagged(lag):
    variance = (DATA["b"] ** 2).ewm(alpha=0.06).mean().shift(lag, fill_value=1.0)
    _, texts = said(lambda: cm.backtest(model(variance), [1, 0, 0], 480, n_paths=1000, rng=0))
    assert any("Lag them, with shift()" in text for text in texts) == (not lag)
