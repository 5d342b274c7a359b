"""Carrying a fit on over later rows, and its scores there."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import copulamodels as cm
from copulamodels import dynamics as d
from copulamodels import families as f
from tests.reference import samples

pytestmark = pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
DATA = samples.returns()[:-45]  # b starts late, and both have holidays
OLD, NEW = DATA[:700], DATA[700:]
FILTERED = cm.ArchMargin(mean="AR", lags=1, dist="empirical")


@pytest.fixture(scope="module")
def res():
    return cm.CopulaModel(OLD, f.Gaussian()).fit()


def plain_filter(margin, values):
    mu, omega, alpha, beta = margin.params
    e, variance, out = margin.resid.iloc[-1], margin.conditional_volatility.iloc[-1] ** 2, {}
    for date, value in values.dropna().items():
        variance, e = omega + alpha * e * e + beta * variance, value - mu
        out[date] = mu, variance**0.5
    return pd.DataFrame(out, ["mean", "sd"]).T


def test_the_log_score_is_the_normal_density(res):
    a, b = (plain_filter(res.margins[name], NEW[name]) for name in "ab")
    rho, expected = res.params["copula.rho"], []
    for date, row in NEW.iterrows():
        seen = row.notna().to_numpy()
        mean, sd = np.array([t.loc[date] for t, s in zip((a, b), seen, strict=True) if s]).T
        cov = np.outer(sd, sd) * np.array([[1, rho], [rho, 1]])[np.ix_(seen, seen)]
        expected.append(stats.multivariate_normal(mean, cov).logpdf(row[seen]))
    score, longer = res.log_score(NEW), res.append(NEW)
    assert score.index.equals(NEW.index)
    assert_allclose(score, expected)
    assert_allclose(longer.llf - res.llf, score.sum())
    assert_allclose(res.log_score(NEW, part="copula"), res.copula.logpdf(longer.pit[700:].dropna()))
    assert longer.bse.equals(res.bse) and "appended" in str(longer.summary())
    assert res.nobs == len(OLD.dropna())


@pytest.mark.parametrize(
    "margins, dynamics, method",
    [
        (FILTERED, d.DCC(), "msmle"),
        ("empirical", d.Patton(), "msmle"),
        (cm.ArchMargin(mean="AR", lags=2, vol="EGARCH"), None, "1smle"),
    ],
    ids=["dcc", "patton", "1smle"],
)
def test_nothing_depends_on_later_rows(margins, dynamics, method):
    first = cm.CopulaModel(OLD, f.Gaussian(), margins, dynamics=dynamics).fit(method)
    some, whole = first.append(NEW[:40]), first.append(NEW)
    for member in ("pit", "std_resid", "copula_params"):
        for shorter in (getattr(first, member), getattr(some, member)):
            assert_allclose(getattr(whole, member).loc[shorter.index], shorter, rtol=1e-12)
    in_steps = some.append(NEW[40:-1]).append(NEW.iloc[-1])
    assert_allclose(in_steps.forecast(2, 50, rng=0).paths, whole.forecast(2, 50, rng=0).paths)


def test_new_values_take_their_place_among_the_old_ranks():
    old = pd.DataFrame(samples.clayton(99, 2, 0))
    first, middle = cm.CopulaModel(old, f.Clayton(), "empirical").fit(), np.sort(old[0])[49:51]
    longer = first.append(np.array([[-5, 5], [middle[0], 5], [middle.mean(), 5]]))
    assert_allclose(longer.pit[99:], [[0.005, 0.995], [0.5, 0.995], [0.505, 0.995]])
    assert longer.pit.index.tolist() == list(range(102))
    with pytest.raises(cm.exceptions.DataError, match="starts as the model's own data"):
        first.append(old)


@pytest.mark.parametrize(
    "method, options", [("fiml", {"cov_type": "hac"}), ("smm", {"rng": 1, "reps": 50})]
)
def test_a_refit_is_the_same_fit_on_all_the_data(method, options):
    x = pd.Series(np.cos(np.arange(len(DATA))), DATA.index, name="wave")

    def fit(data):
        margins = {"a": cm.ArchMargin(x, "LS"), "b": cm.ArchMargin(vol="Constant")}
        return cm.CopulaModel(data, f.Frank(), margins).fit_constrained(
            {"b.mu": 0}, method, **options
        )

    again, whole = fit(OLD).append(NEW[["b", "a"]], refit=True, regressors=x), fit(DATA)
    assert_array_equal([again.params, again.bse], [whole.params, whole.bse])


def test_equal_accuracy_is_a_hac_test_of_the_score_gaps(res):
    other = cm.CopulaModel(OLD, f.Independence()).fit()
    for part in ("joint", "copula"):
        gaps = (res.log_score(NEW, part=part) - other.log_score(NEW, part=part)).to_numpy()
        options = {"maxlags": 3, "use_correction": False}
        expected = sm.OLS(gaps, np.ones(gaps.size)).fit(cov_type="HAC", cov_kwds=options)
        found = res.compare_accuracy(other, NEW, part=part, maxlags=3)
        assert_allclose([found.statistic, found.pvalue], [*expected.tvalues, *expected.pvalues])
        assert found.statistic > 2
    ranked = cm.CopulaModel(OLD, f.Gaussian(), FILTERED).fit()
    with pytest.raises(ValueError, match="no joint log score"):
        res.compare_accuracy(ranked, NEW)
    with pytest.raises(ValueError, match="only on the same margins"):
        res.compare_accuracy(ranked, NEW, part="copula")


def test_an_appended_result_is_saved_as_it_is(tmp_path):
    longer = cm.CopulaModel(OLD, f.StudentT(), FILTERED, dynamics=d.DCC()).fit().append(NEW)
    longer.save(tmp_path / "longer.zip")
    same = cm.load(tmp_path / "longer.zip")
    assert str(same.summary()) == str(longer.summary())
    assert same.test_hits().equals(longer.test_hits())
    assert_array_equal(same.forecast(3, 99, rng=0).paths, longer.forecast(3, 99, rng=0).paths)


def test_what_is_refused(res):
    for new, message in [
        (DATA[699:], "Give only the later rows"),
        (NEW[["a"]], "must have the model's columns"),
        (NEW.to_numpy(), "labelled with dates"),
        (NEW * np.nan, "no values"),
    ]:
        with pytest.raises(cm.exceptions.DataError, match=message):
            res.append(new)
    for scale in (0.01, 1e4):
        with pytest.warns(cm.exceptions.DataWarning, match="same units"):
            res.append(scale * (NEW + 9 * (scale > 1)))
    with pytest.warns(cm.exceptions.DataWarning, match="very next date"):
        res.append(NEW[100:])
    longer = res.append(NEW)
    for call in (longer.bootstrap, longer.test_gof, lambda: cm.compare([longer, longer])):
        with pytest.raises(ValueError, match="refit=True"):
            call()
    positive = cm.CopulaModel(OLD.abs(), f.Frank(), cm.IIDMargin(stats.expon, loc=0)).fit()
    with pytest.raises(cm.exceptions.DataError, match="impossible under the margin of 'a'"):
        positive.append(NEW)


def test_every_new_row_counts_after_1smle():
    new = NEW[:10].assign(a=[*NEW["a"][:8], np.nan, np.nan])
    assert cm.CopulaModel(OLD, f.Frank()).fit("1smle").log_score(new).index.equals(new.index)
