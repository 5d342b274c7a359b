"""Patton (2006), Journal of Applied Econometrics 21, 147-173: Tables I to V and the figures.

The data are yen and euro per dollar, daily, from 1991 to June 2003. Put in the data folder either
  fx_boe.csv: the columns date, jpy_per_usd and eur_per_usd, which are the series XUDLJYD and
    XUDLERD of the Bank of England's database, with the euro from 1999; or
  DEXJPUS.csv and DEXUSEU.csv, as they are downloaded from FRED.
"""

import itertools

import numpy as np
import pandas as pd
from common import NoData, Run, beside, cut_to, estimates, flat, published
from scipy import stats

import copulamodels as cm
from copulamodels.dynamics import DCC, Patton
from copulamodels.families import Clayton, Gaussian, Plackett, StudentT, SymmetrizedJoeClayton

THETAS = {0.25: 0.41, 0.5: 1.10, 0.75: 2.50}  # by rank correlation
DESIGNS = list(itertools.product((1500, 3000), (0.25, 0.5, 0.75), THETAS))  # n, overlap and rho
METHODS = ["msmle", "onestep", "1smle"]
PARTS = {"first margin": "y1.", "second margin": "y2.", "copula": "copula."}
MARGINS = {
    "yen": cm.ArchMargin(mean="AR", lags=[1, 10], dist="t"),
    "euro": cm.ArchMargin(vol="Constant", dist="t"),
}
# The moving likelihoods have several maxima, so each search starts from the published one.
COPULAS = {
    "normal": (Gaussian(), None),
    "t": (StudentT(), None),
    "moving normal": (Gaussian(), [0.219, 0.627, 0.695]),
    "moving t": (StudentT(), [0.315, 0.587, 0.300]),
}


def true_model(theta):
    """Section 3.1. The data only start the simulation's run-in."""
    data = np.random.default_rng(0).standard_normal((100, 2))
    model = cm.CopulaModel(data, Clayton(), cm.ArchMargin(mean="AR", lags=1))
    return model.fix([0.01, 0.05, 0.05, 0.10, 0.85] * 2 + [theta])


def by_part(ratios):
    """The mean ratio in each part. The mean of the errors is a bound on its error."""
    return pd.DataFrame(
        {part: ratios.filter(like=key, axis=0).mean() for part, key in PARTS.items()}
    ).T


def study(run, n, share, rho):
    """One of Table I's designs. Its checkpoint lets the next three parts share the fits."""
    name, nobs = f"patton {n} {share} {rho}", [n, int(share * n)]
    return run.monte_carlo(name, true_model(THETAS[rho]), nobs, METHODS, 1000, std_errors=False)


def table_1(run):
    cells = {}
    for n, share, rho in run.some(DESIGNS):
        mc = study(run, n, share, rho)
        cells[f"n={n} rho={rho}", share] = by_part(mc.mse_ratio("msmle", "1smle"))
    ratios, errors = (flat(pd.concat(cells)[key].unstack(0)) for key in ("ratio", "ratio_se"))
    beside(
        "Table I: MSE of the MSMLE over the 1SMLE's, by overlap and part",
        "patton-2006-1",
        ratios,
        errors,
    )


def one_step(run):
    """The design whose distributions the two-stage slides draw. They print no figures."""
    from matplotlib import pyplot as plt

    mc = study(run, 3000, 0.25, 0.75)
    table = pd.concat({m: by_part(mc.mse_ratio(m, "1smle")) for m in METHODS[:2]}, axis=1)
    print(f"\nMSE over that of the 1SMLE: n=[3000, 750], rho=0.75\n{table.round(2)}")
    _, axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
    for ax, name in zip(axes, ["y1.phi[1]", "y2.phi[1]", "copula.theta"], strict=True):
        values = mc.params.xs(name, axis=1, level="parameter")
        bins = np.linspace(*np.nanquantile(values, [0.002, 0.998]), 36)
        for method, dashes in zip(METHODS, ("-", "--", ":"), strict=True):
            ax.hist(values[method].dropna(), bins, histtype="step", ls=dashes, label=method)
        ax.set(xlabel=name, ylabel="Replications")
    ax.legend()
    run.save(ax, "patton-2006-one-step")


def one_step_grid(run):
    """Table I's designs for the one-step estimator, as the slides' charts have them."""
    cells = {}
    for n, share, rho in run.some(DESIGNS):
        mc = study(run, n, share, rho)
        ratios = by_part(mc.mse_ratio("onestep", "1smle"))["ratio"]
        ratios["percent refused"] = 100 * mc.params["onestep"].isna().all(axis=1).mean()
        cells[f"n={n} rho={rho}", share] = ratios
    table = flat(pd.concat(cells).unstack(0).sort_index(level=0, sort_remaining=False))
    print(f"\nMSE of the one-step estimator over the 1SMLE's\n{table.round(2).to_string()}")


def prices(run):
    if not (run.has("fx_boe.csv") or run.has("DEXJPUS.csv")):
        raise NoData("fx_boe.csv, or DEXJPUS.csv with DEXUSEU.csv,")
    if run.has("fx_boe.csv"):
        table = run.read("fx_boe.csv", "jpy_per_usd", "eur_per_usd")
        series = {"yen": table["jpy_per_usd"], "euro": table["eur_per_usd"]}
    else:  # FRED quotes dollars per euro
        series = {
            "yen": run.read("DEXJPUS.csv", "DEXJPUS").squeeze(),
            "euro": 1 / run.read("DEXUSEU.csv", "DEXUSEU").squeeze(),
        }
    table = cut_to(pd.concat(series, axis=1, sort=True), "1990-12-31", "2003-06-30")
    if table["yen"][:"1998"].count() < 250 or table["euro"].count() < 250:
        raise NoData("a download that goes back to 1991 for the yen and 1999 for the euro")
    return table


def fit(returns, name, method):
    family, start = COPULAS[name]
    names = ["copula.rho.omega", "copula.rho.alpha", "copula.rho.beta"]
    model = cm.CopulaModel(
        returns,
        family,
        MARGINS,
        dynamics=Patton() if start else None,
        breaks=None if method == "1smle" else {"1999-01-01": ["yen.nu"]},  # it sees no earlier date
    )
    return model.fit(method, start_params=start and dict(zip(names, start, strict=True)))


def application(run):
    levels = prices(run)
    returns = cm.log_returns(levels)
    names = ["t", "moving t"] if run.quick else list(COPULAS)
    staged, joint = ({name: fit(returns, name, m) for name in names} for m in ("msmle", "1smle"))
    best = staged["moving t"]
    late = estimates(joint["moving t"], "1smle").rename({"yen.nu": "yen.nu@1999-01-01"})
    table = pd.concat([estimates(best, "msmle"), late], axis=1)
    beside("Table II: the margins", "patton-2006-2", table)
    beside("Table III: their p-values", "patton-2006-3", best.test_margins()["pvalue"].unstack(0))
    uncentred = best.test_margins(centred=False)["pvalue"].unstack(0).drop("ks")
    beside("The same with powers that are not centred", "patton-2006-3", uncentred)
    rows = {
        n: estimates(staged[n], "msmle", True).join(estimates(joint[n], "1smle", True))
        for n in names
    }
    for name in names:
        rows[name].loc["llf", "msmle"] = staged[name].llf_copula
    beside("Table IV: the copulas", "patton-2006-4", flat(pd.concat(rows)))
    pvalues = pd.DataFrame({name: res.test_copula()["pvalue"] for name, res in staged.items()})
    beside("Table V: their p-values", "patton-2006-5", flat(pvalues))
    pvalues = pd.DataFrame(
        {n: res.test_copula(centred=False)["pvalue"] for n, res in staged.items()}
    )
    pvalues = pvalues.drop("ks", level="test")
    beside("The same with powers that are not centred", "patton-2006-5", flat(pvalues))
    stepped = {
        name: estimates(fit(returns, name, "onestep"), "onestep", True)
        for name in names[: 1 if run.quick else None]
    }
    print(f"\nThe slides' one-step estimator\n{flat(pd.concat(stepped)).round(3)}")
    if not run.quick:
        in_the_text(staged)
        theirs = [published(f"patton-2006-{n}")["1smle"].dropna().astype(float) for n in (2, 4)]
        values = {k.split("@")[0]: v for k, v in theirs[0].items()}
        values |= {
            k.replace("moving t ", "copula."): v for k, v in theirs[1].items() if "moving t" in k
        }
        held = joint["moving t"].model.fit_constrained(values, "1smle")
        print(f"\nThe published 1SMLE is {joint['moving t'].llf - held.llf:.1f} below ours in llf")
    figures(run, levels, returns, staged)


def in_the_text(fits):
    best, tail = fits["moving t"], fits["t"].dependence(method="wald").loc["tail_lower"]
    path = best.dependence_path(measures=["tail_lower"], method="wald")["tail_lower", "estimate"]
    margins = "yen.nu@1999-01-01 = euro.nu"
    found = {
        "t: tail dependence": tail["estimate"],
        "t: its lower limit": tail["lower"],
        "t: its upper limit": tail["upper"],
        "moving t: least tail dependence": path.min(),
        "moving t: most tail dependence": path.max(),
        "p: the margins have one nu": best.wald_test(margins).pvalue,
        "p: margins and copula have one nu": best.wald_test(f"{margins} = copula.nu").pvalue,
        "p: normal against t": fits["t"].compare_lr_test(fits["normal"]).pvalue,
        "p: moving normal against moving t": best.compare_lr_test(fits["moving normal"]).pvalue,
        "p: no time variation": best.test_time_variation("wald").pvalue,
    }
    beside("In the text", "patton-2006-text", pd.Series(found, dtype=float).to_frame("value"))


def three_copulas(run):
    """The application of the two-stage slides, which had the euro's first 643 returns."""
    returns = cm.log_returns(prices(run))
    returns = returns[: returns["euro"].dropna().index[:643][-1]]
    families = {"normal": Gaussian(), "Plackett": Plackett(), "Clayton": Clayton()}
    fits = {name: cm.CopulaModel(returns, c, MARGINS).fit() for name, c in families.items()}
    table = cm.compare(fits)[["llf_copula", "pvalue", "note"]]
    print(f"\nOn the slides, weak evidence favours Clayton\n{table.round(3).to_string()}")
    for name, res in fits.items():
        run.save(res.plot_contours(), f"patton-2006-contours-{name}")


def footnote_16(run):
    """The symmetrized Joe-Clayton copula: Patton finds no asymmetry, and no gain over the t."""
    returns, rows = cm.log_returns(prices(run)), {}
    for name, dynamics in run.some({"t": None, "moving t": Patton()}.items()):
        breaks = {"1999-01-01": ["yen.nu"]}
        model = cm.CopulaModel(
            returns, SymmetrizedJoeClayton(), MARGINS, dynamics=dynamics, breaks=breaks
        )
        tails, t = model.fit(progress=False), fit(returns, name, "msmle")
        versus = cm.compare({"t": t, "tails": tails}, baseline="t").loc["tails"]
        rows["moving" if dynamics else "constant"] = {
            "llf of the copula": tails.llf_copula,
            "llf of the t copula": t.llf_copula,
            "p: equal tails": tails.test_asymmetry().pvalue,
            "p: as good as the t": versus["pvalue"],
        }
    title = "Footnote 16: the symmetrized Joe-Clayton copula; NaN if too alike for a test"
    print(f"\n{title}\n{pd.DataFrame(rows).round(3)}")


def figures(run, levels, returns, fits):
    best = fits["moving t"]
    run.save(best.model.plot_spans(), "patton-2006-figure-1")
    for number, data, unit in ((2, levels, "per dollar"), (3, returns, "return, percent")):
        axes = data.plot(subplots=True, legend=False, xlabel="Date", lw=0.6, x_compat=True)
        for ax, name in zip(axes, data, strict=True):
            ax.set_ylabel(f"{name.capitalize()} {unit}")
        run.save(ax, f"patton-2006-figure-{number}")
    ax, scores = fits["t"].plot_path("rho", window=125), best.pit.dropna().apply(stats.norm.ppf)
    month = scores["yen"].rolling(21).corr(scores["euro"])
    ax.plot(month, color="0.6", lw=0.6, zorder=1, label="Rolling estimate, last 21 dates")
    ax.legend(fontsize="small")
    run.save(ax, "patton-2006-figure-4")
    normal = {"yen": cm.ArchMargin(mean="AR", lags=[1, 10]), "euro": cm.ArchMargin(vol="Constant")}
    engle = cm.CopulaModel(returns, Gaussian(), normal, dynamics=DCC()).fit()
    ax = best.plot_path("correlation", window=None)
    ax.plot(engle.copula_params["rho"], "k--", lw=1, label="Engle's DCC")
    ax.legend()
    run.save(ax, "patton-2006-figure-5")
    ax = best.plot_path("tail_lower", window=None)
    ax.axhline(fits["t"].copula.tail_dependence()[0], color="k", ls="--", label="Constant t")
    ax.legend()
    run.save(ax, "patton-2006-figure-6")


if __name__ == "__main__":
    Run(__doc__, [application, three_copulas, footnote_16, table_1, one_step, one_step_grid]).main()
