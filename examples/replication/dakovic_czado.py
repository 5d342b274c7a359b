"""Dakovic and Czado, "Comparing point and interval estimates in the bivariate t-copula model".

Their swap and futures prices are not public, so the six methods are compared on two stock indices.
Put in the data folder
  sp100_sp600.csv: a column of dates and the daily percent returns of the S&P 100 and the S&P 600,
    1995 to 2011, which come with Patton's 2013 copula toolbox for Matlab. Any two series will do.
"""

import itertools

import numpy as np
import pandas as pd
from common import Run, beside, published

import copulamodels as cm
from copulamodels.families import StudentT

# SP inverts Kendall's tau. TH and HESS are the MLE with its expected and observed information.
ESTIMATORS = {"SP": "itau", "TH": {"cov_type": "eim"}, "HESS": {"cov_type": "oim"}}
ERRORS = ["100 se(rho)", "se(nu)", "corr", "se(lambda)"]


def tail(params):
    return StudentT(*params).tail_dependence()[0]


def precision(params, cov):
    """The errors of rho, nu and lambda, and the correlation of the first two."""
    slopes = (
        np.array([tail(params + step) - tail(params - step) for step in 1e-5 * np.eye(2)]) / 2e-5
    )
    rho, nu = np.sqrt(cov.diagonal())
    found = [100 * rho, nu, cov[0, 1] / (rho * nu), np.sqrt(slopes @ cov @ slopes)]
    return dict(zip(ERRORS, found, strict=True))


def measures(res):
    params = res.params.to_numpy()
    found = {"rho": params[0], "nu": params[1], "lambda": tail(params)}
    return found | precision(params, res.cov_params().to_numpy())


def simulation(run):
    """Tables 1 and 3 have nu = 3, and Tables 2 and 4 have nu = 5."""
    model = cm.CopulaModel(np.random.default_rng(0).random((100, 2)), StudentT(), "uniform")
    for number, nu in run.some([(1, 3), (2, 5)]):
        rows, errors = {}, {}
        for n, rho in run.some(itertools.product((500, 1500, 4500), (0, 0.5, 0.7))):
            truth, name = model.fix([rho, nu]), f"dakovic {nu} {n} {rho}"
            found = run.monte_carlo(name, truth, n, ESTIMATORS, 200, extra=measures).extra
            cov = np.linalg.inv(n * truth.copula.fisher_information())
            true = {"rho": rho, "nu": nu, "lambda": tail([rho, nu])}
            for key, value in (true | precision(np.array([rho, nu]), cov)).items():
                own, label = found.xs(key, axis=1, level="name"), f"{key}: n={n} rho={rho}"
                own = own.assign(ML=own["HESS"])
                squares = (own - value) ** 2
                ratio = squares["SP"].mean() / squares["ML"].mean()
                spread = (squares["SP"] - ratio * squares["ML"]).sem() / squares["ML"].mean()
                rows[label] = {
                    **own.mean(),
                    **own.sem().add_suffix(" se"),
                    "true": value,
                    "efficiency": ratio,
                }
                errors[label] = {**own.sem(), "efficiency": spread, "true": 0.0}
        rows, errors = pd.DataFrame(rows).T, pd.DataFrame(errors).T
        beside(
            f"Table {number}: mean estimates, nu = {nu}", f"dakovic-czado-{number}", rows, errors
        )
        beside(f"Table {number + 2}: their precision", f"dakovic-czado-{number + 2}", rows, errors)


def six_methods(run):
    """The filter is theirs: ARMA(1,1)-GARCH(1,1)."""
    from matplotlib import pyplot as plt

    returns, margin = (
        run.read("sp100_sp600.csv"),
        cm.ArchMargin(mean="ARMA", lags=1, ma_lags=1, dist="empirical"),
    )
    ranks = cm.CopulaModel(returns, cm.families.Independence(), margin).fit().pit
    model = cm.CopulaModel(ranks, StudentT(), "uniform")  # they take the ranks as known
    fits = {"SP": model.fit("itau"), "MLE": model.fit()}
    methods = {
        f"{name}.{short}": res.bootstrap(kind, run.reps(500, 20), rng=0, **run.parallel)
        for name, res in fits.items()
        for short, kind in (("NPB", "nonparametric"), ("PB", "parametric"))
    }
    methods |= {"MLE.HESS": model.fit(cov_type="oim"), "MLE.TH": model.fit(cov_type="eim")}
    rows, limits = {}, {}
    for name, res in methods.items():
        bca = {"method": "bca"} if name.endswith("PB") else {}
        (rho, nu), dependence = res.bse, res.dependence(**bca).loc[["tail_lower"]]
        rows[name] = rho, nu, res.cov_params().iloc[0, 1] / (rho * nu), dependence["std_err"].item()
        limits[name] = pd.concat([res.conf_int(**bca).assign(estimate=res.params), dependence])
    theirs = published("dakovic-czado-5")
    ours = pd.DataFrame(rows, theirs.columns).T.add_prefix("ours, stock indices: ", axis=0)
    print(f"\nTables 5 to 7, and ours\n{pd.concat([theirs, ours.round(4)]).to_string()}")
    print(pd.DataFrame({name: measures(res) for name, res in fits.items()}).iloc[:3].round(3))
    _, axes = plt.subplots(1, 3, figsize=(10, 3), sharey=True, layout="constrained")
    for row, (ax, label) in enumerate(zip(axes, (r"$\rho$", r"$\nu$", r"$\lambda$"), strict=True)):
        own = pd.DataFrame({name: table.iloc[row] for name, table in limits.items()}).T
        ax.hlines(own.index, own["lower"], own["upper"], color="k")
        ax.plot(own["estimate"], own.index, "ko")
        ax.set_xlabel(f"{label}, with its 95% interval")
    run.save(ax, "dakovic-czado-figures-4-6")


def information(run):
    """Figures 1 to 3: the asymptotic covariance of the MLE."""
    from matplotlib import pyplot as plt

    rhos = np.linspace(-0.95, 0.95, 3 if run.quick else 39)
    _, axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
    for nu, dashes in zip((2, 3, 5, 10), ("-", "--", "-.", ":"), strict=True):
        (a, b), (_, c) = np.transpose(
            [np.linalg.inv(StudentT(r, nu).fisher_information()) for r in rhos]
        )
        for ax, values in zip(axes, (a, b / np.sqrt(a * c), c), strict=True):
            ax.plot(rhos, values, ls=dashes, label=rf"$\nu = {nu}$")
    labels = (
        r"Variance of $\hat\rho$",
        r"Correlation of $\hat\rho$ and $\hat\nu$",
        r"Variance of $\hat\nu$",
    )
    for ax, label in zip(axes, labels, strict=True):
        ax.set(xlabel=r"$\rho$", ylabel=label)
    ax.set_yscale("log")
    axes[1].legend()
    run.save(ax, "dakovic-czado-figures-1-3")


if __name__ == "__main__":
    Run(__doc__, [six_methods, information, simulation]).main()
