"""Out-of-sample log scores of wide t and skewed t copulas, on the US stocks listed before 2015.

Each model is fitted to the end of 2015, with GJR-GARCH margins and t innovations. It then scores
every later date, given the dates before, with its parameters held.

python -m scripts.stocks DATA

The folder DATA has us_ragged_returns.csv, with a column of daily percent returns for each stock,
and us_ragged_sectors.csv, with each stock's sector.
"""

import argparse
import time
import warnings
from pathlib import Path

import pandas as pd
from statsmodels.stats.sandwich_covariance import S_hac_simple

import copulamodels as cm
from copulamodels.dynamics import DCC, DECO, GAS
from copulamodels.families import SkewedT, StudentT

MARGIN = cm.ArchMargin(o=1, dist="t")


def candidates(sectors, groups):
    """By name: the family, the dynamics and the method."""
    by_sector, by_group = (
        StudentT(corr="factor", groups=each, group_factors=True) for each in (sectors, groups)
    )
    return {
        "constant, unstructured": (StudentT(), None, "msmle"),
        "constant, one correlation": (StudentT(corr="equi"), None, "msmle"),
        "constant, shrunken": (StudentT(), DCC(target="shrinkage"), "constant"),
        "DECO": (StudentT(), DECO(), "msmle"),
        "DECO by sector": (StudentT(), DECO(sectors), "msmle"),
        "composite DCC": (StudentT(), DCC(corrected=True), "composite"),
        "composite DCC, shrunken": (
            StudentT(),
            DCC(corrected=True, target="shrinkage"),
            "composite",
        ),
        "full DCC, shrunken": (StudentT(), DCC(corrected=True, target="shrinkage"), "msmle"),
        **{
            f"full DCC, shrunken, skewed t, {kind}": (
                SkewedT(kind=kind),
                DCC(corrected=True, target="shrinkage"),
                "msmle",
            )
            for kind in ("azzalini", "hyperbolic")
        },
        "factors by sector": (by_sector, None, "msmle"),
        "factors by sector, GAS": (by_sector, GAS(), "msmle"),
        "factors by chosen group": (by_group, None, "msmle"),
        "factors by chosen group, GAS": (by_group, GAS(), "msmle"),
    }


def fit(returns, family, dynamics, method):
    model = cm.CopulaModel(returns, family, MARGIN, dynamics=dynamics, overlap="partial")
    if method == "constant":  # DCC stays at its target
        held = {"copula.dcc.alpha": 0.0, "copula.dcc.beta": 0.0}
        return model.fit_constrained(held, progress=False)
    return model.fit(method, progress=False)


def main(folder):
    returns = pd.read_csv(folder / "us_ragged_returns.csv", index_col=0, parse_dates=True)
    returns = returns.loc[:, returns[:"2014"].notna().any()]
    sectors = pd.read_csv(folder / "us_ragged_sectors.csv", index_col=0)["sector"]
    early, later = returns[:"2015"], returns["2016":]
    groups = cm.select_groups(early, MARGIN, progress=False).best
    print(f"{early.shape[1]} stocks, {len(later)} later dates, {groups.max()} chosen groups")
    scores, rows = {}, {}
    for name, candidate in candidates(sectors, groups).items():
        start = time.perf_counter()
        res = fit(early, *candidate)
        seconds, scores[name] = time.perf_counter() - start, res.log_score(later, part="copula")
        rows[name] = {"score": scores[name].mean(), "converged": res.converged, "seconds": seconds}
        print(name, rows[name], res.params.iloc[-3:].round(4).to_dict(), flush=True)
    table = pd.DataFrame(rows).T.infer_objects().sort_values("score", ascending=False)
    for name in table.index:  # the error of the gap to the best, by Newey and West
        gaps = (scores[table.index[0]] - scores[name]).to_numpy()
        table.loc[name, "gap's std err"] = S_hac_simple(gaps - gaps.mean())[0, 0] ** 0.5 / gaps.size
    print(table.round(2).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    with warnings.catch_warnings(action="ignore"):
        main(parser.parse_args().data)
