"""A t copula for oil, observed from 1986, and the S&P 500, observed from 1999."""

import copulamodels as cm

returns = cm.log_returns(cm.datasets.oil_and_stocks())
model = cm.CopulaModel(
    returns,
    copula=cm.families.StudentT(),
    margins={
        "oil": cm.ArchMargin(dist="t"),
        "sp500": cm.ArchMargin(mean="AR", lags=1, vol="EGARCH", o=1, dist="skewt"),
    },
)
res = model.fit()
print(res.summary())
