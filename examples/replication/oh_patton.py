"""Oh and Patton (2013), Journal of the American Statistical Association: Tables 1 to 6, Figure 1.

Put in the data folder
  banks.csv: the columns date, BAC, BK, C, GS, JPM, MS, WFC and SP500, with Yahoo Finance's daily
    adjusted closes from 29 December 2000 to 31 December 2010.
"""

import itertools

import numpy as np
import pandas as pd
from arch import arch_model
from common import Run, beside, cut_to, estimates, flat

import copulamodels as cm
from copulamodels.families import Clayton, Factor, Gaussian, Independence

FAMILIES = {"Clayton": Clayton(), "normal": Gaussian(corr="equi"), "factor": Factor()}
TRUE = {"Clayton": [1.0], "normal": [0.5], "factor": [1.0, 0.25, -0.5]}
# For each kind of data: the true margin, its parameters, and the margin that is fitted.
DATA = {
    "iid": ("uniform", [], "empirical"),
    "AR-GARCH": (
        cm.ArchMargin(mean="AR", lags=1),
        [0.01, 0.05, 0.05, 0.10, 0.85],
        cm.ArchMargin(mean="AR", lags=1, dist="empirical"),
    ),
}
SIZES = (2, 3, 10)
BANKS = ("BAC", "BK", "C", "GS", "JPM", "MS", "WFC")
# Identity weights need no bootstrap of the moments unless standard errors are wanted.
SMM, GMM = {"method": "smm", "reps": 20}, {"method": "gmm", "reps": 20}
KENDALL = {"moments": cm.Moments(["kendall_tau"])}
ESTIMATORS = {
    "Clayton": {"MLE": {}, "GMM": GMM | KENDALL, "SMM": SMM | KENDALL, "SMM*": SMM},
    "normal": {"MLE": {}, "GMM": GMM, "SMM": SMM},
    "factor": {"MLE": {}, "SMM": SMM},
}


def study(run, table, data, family, k, estimators, **keywords):
    margin, params, fitted = DATA[data]
    start = np.random.default_rng(0).standard_normal((100, k))  # only starts the run-in
    model = cm.CopulaModel(start if params else cm.pseudo_obs(start), FAMILIES[family], margin)
    specs = {name: {"margins": fitted, **spec} for name, spec in estimators.items()}
    truth, name = model.fix(params * k + TRUE[family]), f"oh-patton {table} {data} {family} {k}"
    return run.monte_carlo(name, truth, 1000, specs, 100, **keywords)


def accuracy(mc):
    """The copula's rows of the table, with the range from the 10% to the 90% quantile."""
    table = mc.table().assign(**{"90-10": mc.params.quantile(0.9) - mc.params.quantile(0.1)})
    draws = mc.params.to_numpy()[
        np.random.default_rng(0).integers(len(mc.params), size=(len(mc.params), 200))
    ]
    table["90-10_se"] = np.subtract(*np.nanquantile(draws, [0.9, 0.1], axis=0)).std(axis=0)
    table["seconds"] = mc.seconds.mean()[table.index.get_level_values("estimator")].to_numpy()
    return table.filter(like="copula.", axis=0)


def show(title, name, rows):
    table = pd.DataFrame(rows).T
    beside(title, name, table, table.filter(like="_se").rename(columns=lambda c: c[:-3]))


def tables_1_and_2(run):
    for number, data in run.some(enumerate(DATA, start=1)):
        rows = {}
        for k, family in itertools.product(run.some(SIZES), run.some(FAMILIES)):
            mc = study(run, number, data, family, k, ESTIMATORS[family], std_errors=False)
            for (method, name), row in accuracy(mc).iterrows():
                suffix = name.replace("copula.", " ") if family == "factor" else ""
                rows[f"N={k} {family} {method}{suffix}"] = row
        show(f"Table {number}: {data} data", f"oh-patton-{number}", rows)


def passes(res):
    return {"J": res.test_overid().pvalue >= 0.05}


def table_3(run):
    """The library's step is relative above one, and shorter near a bound; theirs is absolute."""
    steps = {
        str(step): {"method": "smm", "step": step} for step in run.some([0.1, 0.01, 0.001, 0.0001])
    }
    cells = {}
    for k, family in itertools.product(run.some(SIZES), run.some(FAMILIES)):
        mc = study(run, 3, "AR-GARCH", family, k, steps, extra=passes)
        shares = pd.concat([mc.table()["coverage"].filter(like="copula."), mc.extra.mean()])
        for (step, name), share in shares.items():
            cells[f"N={k} step={step}", f"{family} {name.removeprefix('copula.')}"] = share
    shares = pd.Series(cells).unstack()
    errors = np.sqrt((shares * (1 - shares)).clip(lower=0.01) / run.reps(100))
    beside("Table 3: percent covered, or passed by J", "oh-patton-3", 100 * shares, 100 * errors)


def table_4(run):
    """Our pseudo-true values are from the exact moments; theirs are simulated for each cell."""
    wrong = {
        "Clayton": ("normal", {"copula.rho": 0.543}),
        "normal": ("Clayton", {"copula.theta": 0.599}),
    }
    rows = {}
    for k, data, source in run.some(itertools.product(SIZES, DATA, wrong)):
        family, pseudo_true = wrong[source]
        smm = {"SMM": {"method": "smm", "copula": FAMILIES[family]}}
        mc = study(run, 4, data, source, k, smm, true_params=pseudo_true, extra=passes)
        row = {**accuracy(mc).iloc[0], "J passes": 100 * mc.extra.mean().item()}
        rows[f"N={k} {data} {family} for {source}"] = row
    show("Table 4: the wrong copula", "oh-patton-4", rows)


def residuals(returns):
    """Equation 18: the market's last return enters the mean, and its last shock the variance."""
    market = returns["SP500"]
    shocks = arch_model(market, mean="AR", lags=1, o=1).fit(disp="off").resid
    e = shocks.fillna(market.iloc[0] - market.mean()).shift()
    by_sign = pd.DataFrame({"up": e**2 * (e > 0), "down": e**2 * (e <= 0)})
    margin = cm.ArchMargin(market.shift(), "ARX", 1, o=1, dist="empirical", vol_x=by_sign)
    return cm.CopulaModel(returns.drop(columns="SP500"), Independence(), margin).fit().std_resid


def banks(run):
    prices = cut_to(run.read("banks.csv", *BANKS, "SP500"), "2000-12-29", "2010-12-31")
    z = residuals(cm.log_returns(prices))
    table = pd.DataFrame({name: t.stack() for name, t in cm.sample_dependence(z).items()})
    beside("Table 5: dependence in the sample", "oh-patton-5", flat(table))
    rows, drawn, options = {}, {}, {"rng": 0, "reps": run.reps(1000, 50), **run.parallel}
    for family in run.some(FAMILIES):
        model = cm.CopulaModel(z, FAMILIES[family], "empirical")
        rows[family] = estimates(model.fit(), "MLE", True)
        for name, weights in (("SMM-opt", "efficient"), ("SMM", "identity")):
            drawn[family] = res = model.fit("smm", weights=weights, **options)
            own = estimates(res, name, True)
            own.loc["100 Q", name], own.loc["J p-value", name] = (
                100 * res.objective,
                res.test_overid().pvalue,
            )
            rows[family] = pd.concat([rows[family], own], axis=1)
    beside("Table 6: the three copulas", "oh-patton-6", flat(pd.concat(rows)))
    run.save(res.plot_quantile_dependence(drawn, alpha=0.1, **options), "oh-patton-figure-1")
    fits = {
        f"from {year}": cm.CopulaModel(z[year:], Independence(), "empirical").fit()
        for year in ("2001", "2009")
    }
    pvalues = {name: res.test_constancy(**options).pvalue for name, res in fits.items()}
    beside("Constancy", "oh-patton-constancy", pd.Series(pvalues).to_frame("p-value"))


if __name__ == "__main__":
    Run(__doc__, [banks, tables_1_and_2, table_3, table_4]).main()
