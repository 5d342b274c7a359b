"""Patton's slides of June 2001, "Modelling time-varying exchange rate dependence".

The data are marks and yen per dollar, daily, from 1991 to 12 October 2000. Put in the data folder
  fx_boe.csv: the columns date, dem_per_usd and jpy_per_usd, which are the series XUDLDMD and
    XUDLJYD of the Bank of England's database.
"""

import bekk
import numpy as np
import pandas as pd
from common import Run, beside, cut_to, estimates, flat

import copulamodels as cm
from copulamodels.dynamics import Patton
from copulamodels.families import Gaussian, Independence, JoeClayton

EURO = "1999-01-01"
MARGINS = {
    "mark": cm.ArchMargin(mean="AR", lags=1, dist="t"),
    "yen": cm.ArchMargin(mean="AR", lags=[1, 10], dist="t"),
}
FAMILIES = {"normal": Gaussian(), "Joe-Clayton": JoeClayton()}
# The moving likelihoods have several maxima, so each search starts from the published one.
STARTS = {
    "normal": {"rho": [0.0015, 0.1212, 2.0684]},
    "Joe-Clayton": {
        "tau_upper": [-2.0621, -0.9192, 4.4548],
        "tau_lower": [-1.3444, -6.5119, 4.1406],
    },
}


def read(run):
    names = {"dem_per_usd": "mark", "jpy_per_usd": "yen"}
    prices = run.read("fx_boe.csv", *names).rename(columns=names)
    return cm.log_returns(cut_to(prices, "1990-12-31", "2000-10-12"))


def moving(returns, name, breaks=None):
    start = {
        f"copula.{parameter}.{role}": value
        for parameter, values in STARTS[name].items()
        for role, value in zip(["omega", "alpha", "beta"], values, strict=True)
    }
    model = cm.CopulaModel(returns, FAMILIES[name], MARGINS, dynamics=Patton(), breaks=breaks)
    return model.fit(start_params=start)


def copula_table(fits):
    return flat(pd.concat({name: estimates(res, "estimate", True) for name, res in fits.items()}))


def four_copulas(run):
    returns = read(run)
    fits = {name: cm.CopulaModel(returns, c, MARGINS).fit() for name, c in FAMILIES.items()}
    beside("The margins", "patton-2001-margins", estimates(fits["normal"], "no break"))
    normal = fits["normal"]
    hits = pd.DataFrame({name: normal.test_hits(name)["pvalue"] for name in MARGINS})
    pvalues = pd.concat([normal.test_margins()["pvalue"].unstack(0), hits.add_prefix("hits ", 0)])
    print(f"\nTheir p-values; on the slides only the yen's hits 1 fails\n{pvalues.round(2)}")
    fits |= {f"moving {name}": moving(returns, name) for name in run.some(FAMILIES)}
    table = copula_table(fits)
    for name in FAMILIES:
        table.loc[f"{name} correlation", "estimate"] = fits[name].implied_correlation().iloc[0]
    table.loc["Joe-Clayton asymmetry z", "estimate"] = (
        fits["Joe-Clayton"].test_asymmetry().statistic
    )
    (upper, upper_se), (lower, lower_se) = estimates(fits["Joe-Clayton"], "", True).to_numpy()
    kappa, gamma = 1 / np.log2(2 - upper), -1 / np.log2(lower)  # their errors by the delta method
    table.loc["Joe-Clayton kappa"] = kappa, upper_se * kappa**2 / ((2 - upper) * np.log(2))
    table.loc["Joe-Clayton gamma"] = gamma, lower_se * gamma**2 / (lower * np.log(2))
    beside("The copulas", "patton-2001-copulas", table)
    pvalues = pd.DataFrame({name: res.test_copula()["pvalue"] for name, res in fits.items()})
    print(f"\nTheir LM and K-S p-values, which all pass on the slides\n{pvalues.round(2)}")
    hits = pd.DataFrame({name: res.test_hits()["statistic"] for name, res in fits.items()})
    beside("Hit tests; 5% limits 9.49 and 41.34", "patton-2001-hits", hits.rename(str))
    print(f"\n{cm.compare(fits).drop(columns=['llf', 'note']).round(3).to_string()}")
    print(f"\n{fits['normal'].test_constancy(run.reps(1000, 9), rng=0, **run.parallel)}")
    axes = (returns.cumsum()).plot(
        xlabel="Date", ylabel="Log change per dollar, percent", style=["-", "--"]
    )
    run.save(axes, "patton-2001-data")
    run.save(fits["Joe-Clayton"].plot_contours(), "patton-2001-contours")
    run.save(fits["normal"].plot_hits(), "patton-2001-hits")
    run.save(fits["moving normal"].plot_path(), "patton-2001-rho")
    for measure in () if run.quick else ("tail_upper", "tail_lower", "correlation"):
        ax = fits["moving Joe-Clayton"].plot_path(measure, window=None)
        run.save(ax, f"patton-2001-{measure}")


def rival(run):
    """AR-BEKK. The slides print verdicts on it, and no figures."""
    e = bekk.residuals(read(run), {"mark": [1], "yen": [1, 10]})
    errors = dict(run.some({"normal": False, "t": True}.items()))
    table = pd.DataFrame(
        {name: bekk.pvalues(*bekk.fit(e, heavy)) for name, heavy in errors.items()}
    )
    print(f"\nAR-BEKK by its errors: p-values\n{table.round(3).to_string()}")


def euro_break(run):
    returns, margin = read(run), ["mark.mu", "mark.omega"]
    breaks = {name: {EURO: [*margin, *(f"copula.{p}" for p in STARTS[name])]} for name in FAMILIES}
    fits = {
        n: cm.CopulaModel(returns, c, MARGINS, breaks=breaks[n]).fit() for n, c in FAMILIES.items()
    }
    normal, joe = fits.values()
    beside(
        "The mark with a break",
        "patton-2001-margins",
        estimates(normal, "break").filter(like="mark", axis=0),
    )
    table, correlation = copula_table(fits), joe.implied_correlation()
    more = {
        "Joe-Clayton correlation, before": correlation.iloc[0],
        "Joe-Clayton correlation, after": correlation.iloc[-1],
        "Joe-Clayton asymmetry z, before": joe.t_test(
            "copula.tau_upper = copula.tau_lower"
        ).tvalue.item(),
    }
    for period, dates in {
        "all": slice(None),
        "before": slice("1998"),
        "after": slice(EURO, None),
    }.items():
        part = cm.CopulaModel(normal.pit[dates], Independence(), "uniform").fit()
        for name in MARGINS:
            more[f"{name} joint hit test, {period}"] = part.test_hits(name).loc[
                "joint", "statistic"
            ]
    table = pd.concat([table, pd.Series(more).to_frame("estimate")])
    beside("The euro's break", "patton-2001-break", table)
    # After the break the slides hold the dependence constant, as a break in a moving one does.
    for name in run.some(FAMILIES):
        res = moving(returns, name, breaks[name])
        for measure in ["correlation"] + ["tail_upper", "tail_lower"] * (name != "normal"):
            run.save(res.plot_path(measure, window=None), f"patton-2001-break-{name}-{measure}")


if __name__ == "__main__":
    Run(__doc__, [four_copulas, rival, euro_break]).main()
