"""What each figure draws, read back from its artists."""

import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy import optimize, stats

import copulamodels as cm
from copulamodels import families as f
from tests.reference import samples

PLOTS = ["spans", "contours", "quantile_dependence", "path", "hits"]


@pytest.fixture(scope="module")
def res():
    return cm.CopulaModel(samples.returns(), f.Gaussian(), dynamics=cm.dynamics.GAS()).fix(
        [0, 0.05, 0.1, 0.85] * 2 + [0.1, 0.05, 0.9]
    )


@pytest.fixture(scope="module")
def constant():
    return cm.CopulaModel(samples.t_copula(500, 0.6, 8, 0), f.Gaussian(), "uniform").fit()


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


@pytest.mark.parametrize("name", PLOTS)
def test_axes_are_taken_returned_and_labelled(res, name):
    figure, ax = plt.subplots()
    assert getattr(res, f"plot_{name}")(ax=ax) is ax
    figure.canvas.draw()
    assert ax.get_xlabel() and ax.get_title() and plt.get_fignums() == [figure.number]


@pytest.mark.parametrize("name", [*PLOTS, "diagnostics"])
def test_without_matplotlib_the_error_names_the_extra(res, name, monkeypatch):
    for module in [m for m in sys.modules if m.split(".")[0] == "matplotlib"]:
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"copulamodels\[plot\]"):
        getattr(res, f"plot_{name}")()


def test_spans_count_the_dates(res):
    data = res.model.endog
    labels = [label.get_text() for label in res.model.plot_spans().get_yticklabels()]
    counts = [*data.count(), len(data.dropna())]
    assert labels == [f"{n} (n = {c})" for n, c in zip(["a", "b", "Overlap"], counts, strict=True)]


def test_gaussian_contours_are_the_ellipses_that_their_labels_say(constant):
    rho, contour_set = constant.params.iloc[0], constant.plot_contours().collections[1]
    for path, share in zip(contour_set.get_paths(), [0.99, 0.95, 0.75, 0.5], strict=True):
        x, y = path.vertices.T
        squares = (x * x - 2 * rho * x * y + y * y) / (1 - rho * rho)
        assert_allclose(np.median(stats.chi2.cdf(squares, 2)), share, atol=0.003)


def test_quantile_dependence_of_three_series():
    u = samples.clayton(600, 2, 0, k=3)
    res, q = cm.CopulaModel(u, f.Clayton(), "empirical").fit(), np.array([0.1, 0.5])
    drawn = lines(res.plot_quantile_dependence({"mine": res}, quantiles=q, reps=50, rng=0))
    low = (stats.rankdata(u, axis=0) / 601)[:, :, None] <= q
    counts = [(low[:, i] & low[:, j]).mean(axis=0) for i, j in ((0, 1), (0, 2), (1, 2))]
    theta = res.params.iloc[0]
    assert_allclose(drawn["Data"].get_ydata(), np.mean(counts, axis=0) / q)
    assert_allclose(drawn["mine"].get_ydata(), (2 * q**-theta - 1) ** (-1 / theta) / q)
    table = res.quantile_dependence(q, series=["y1", "y2"], rng=0)
    assert_allclose(table["sample"], counts[0] / q)
    assert ((table["lower"] < table["fitted"]) & (table["fitted"] < table["upper"])).all()
    with pytest.raises(ValueError, match="Choose a pair"):
        res.plot_path()
    assert res.plot_path(series=["y3", "y1"]).get_title() == "y1 and y3: Clayton copula"


def test_a_path_with_pattons_rolling_correlation(res):
    drawn, scores = lines(res.plot_path(window=60)), res.pit.dropna().apply(stats.norm.ppf)
    assert_allclose(drawn["Model"].get_ydata(), res.copula_params["rho"])
    rolling = drawn["Rolling estimate, last 60 dates"]
    expected = scores["a"].rolling(60).corr(scores["b"])[pd.DatetimeIndex(rolling.get_xdata())]
    assert_allclose(rolling.get_ydata(), expected)


def test_a_rolling_tail_coefficient_is_that_of_a_local_fit():
    u = samples.clayton(150, 2, 0)
    ax = cm.CopulaModel(u, f.Clayton(), "uniform").fit().plot_path("tail_lower", window=100)
    best = optimize.minimize_scalar(lambda t: -f.Clayton(t).logpdf(u[50:]).sum(), bounds=(0.1, 9))
    last = lines(ax)["Constant copula, last 100 dates"].get_ydata()[-1]
    assert last == pytest.approx(2 ** (-1 / best.x), abs=1e-5)


def test_hits_show_the_table(constant):
    table, texts = constant.test_hits(), [t.get_text() for t in constant.plot_hits(alpha=0.5).texts]
    for text, (name, row) in zip(texts, table[:-1].iterrows(), strict=True):
        assert text.startswith(
            f"R{name}{'*' * (row.pvalue < 0.5)}\n{row.hits} ({row.expected:.0f})"
        )
    assert len(constant.plot_hits("y1").texts) == 5


def test_diagnostics(res):
    axes = res.plot_diagnostics()
    u = res.pit["a"].dropna().to_numpy()
    heights = [[bar.get_height() for bar in ax.patches] for ax in axes[0]]
    assert axes.shape == (3, 3)
    assert_allclose(heights[0], np.histogram(u, 20, (0, 1), density=True)[0])
    assert heights[1][0] == pytest.approx(np.corrcoef(u[1:], u[:-1])[0, 1], abs=2e-3)
    with pytest.raises(TypeError, match=r"subplots\(3, 3\)"):
        res.plot_diagnostics(axes=plt.subplots(2, 2)[1])


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("1980", periods=200, freq="M"),
        pd.date_range("2020", periods=200, freq="h", tz="Asia/Tokyo"),
        [f"row {i}" for i in range(200)],
    ],
    ids=["periods", "zone", "text"],
)
def test_any_index_and_dollar_signs(index):
    data = pd.DataFrame(samples.clayton(200, 2, 0), index, ["A$_", "NZ$"])
    res = cm.CopulaModel(data, f.Clayton(), "uniform").fit()
    for ax in (res.plot_spans(), res.plot_path(window=None)):
        ax.figure.canvas.draw()
        assert ax.get_xlabel() in ("Date", "Observation")


@pytest.mark.parametrize("name", [*PLOTS, "correlation", "diagnostics"])
def test_every_plot_takes_a_colour_and_a_label(res, name):
    options = {"reps": 20, "rng": 0} if name == "quantile_dependence" else {}
    found = getattr(res, f"plot_{name}")(color="#123456", label="Mine", **options)
    figure = np.ravel(found)[0].figure
    figure.canvas.draw()
    texts = [text.get_text() for text in figure.findobj(plt.Text)]
    assert any(text.startswith("Mine") for text in texts)
    pixels = np.asarray(figure.canvas.buffer_rgba())[..., :3]
    assert (pixels == [0x12, 0x34, 0x56]).all(axis=-1).any()


def test_two_paths_share_their_axes(res):
    ax = res.plot_path(label="first")
    res.plot_path(ax=ax, color="red", label="second")
    entries = [text.get_text() for text in ax.get_legend().get_texts()]
    assert {"first", "second"} < set(entries) and len(set(entries)) == len(entries)
    assert ax.get_title() == "a and b"


def test_titles_have_no_code():
    u = samples.t_copula(300, 0.6, 8, 0)
    model = cm.CopulaModel(u, f.StudentT(nu=5), "uniform", dynamics=cm.dynamics.Patton())
    fit = model.fix([0.5, 0.1, 1.0])
    for ax in (fit.plot_path(), fit.plot_correlation(), fit.plot_hits()):
        assert "Student t copula, Patton dynamics" in ax.get_title()
        assert "=" not in ax.get_title().partition("\n")[0]


@pytest.mark.parametrize(("n", "window"), [(60, 15), (400, 40), (4000, 125)])
def test_the_rolling_window_follows_the_sample(n, window):
    fit = cm.CopulaModel(samples.t_copula(n, 0.6, 8, 0), f.Gaussian(), "uniform").fit()
    assert f"Rolling estimate, last {window} dates" in lines(fit.plot_path())


def test_no_line_crosses_a_night():
    days = pd.bdate_range("2020-01-06", periods=12)
    index = pd.DatetimeIndex(
        [d + pd.Timedelta(minutes=570 + 5 * i) for d in days for i in range(78)]
    )
    data = pd.DataFrame(samples.t_copula(len(index), 0.6, 8, 0), index)
    model = cm.CopulaModel(data, f.Gaussian(), "uniform", dynamics=cm.dynamics.GAS())
    fit, constant = model.fix([0.1, 0.05, 0.9]), cm.CopulaModel(data, f.Gaussian(), "uniform")
    bt = cm.backtest(constant, [1, 1], 500, refit_every=250, n_paths=1000, rng=0)
    for ax in (fit.plot_path(), fit.plot_correlation(), bt.plot()):
        for line in (line for line in ax.lines if line.get_linestyle() != "None"):
            times, values = map(np.asarray, line.get_data())
            is_drawn = ~np.isnan(values[1:] + values[:-1])
            assert is_drawn.sum() > 300
            assert np.diff(times)[is_drawn].max() < np.timedelta64(1, "h")
