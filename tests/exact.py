"""Textbook formulas in mpmath: the judge where double precision is in doubt.

Callers set the working precision.
"""

import mpmath as mp


def t_logpdf(x, nu):
    nu = mp.mpf(nu)
    constant = mp.loggamma((nu + 1) / 2) - mp.loggamma(nu / 2) - mp.log(nu * mp.pi) / 2
    return constant - (nu + 1) / 2 * mp.log1p(x * x / nu)


def t_cdf(x, nu):
    nu = mp.mpf(nu)
    if x > 0:
        return 1 - t_cdf(-x, nu)
    if x * x < min(nu, 1700):
        # The series about zero cancels in the tail, so it runs with digits to spare.
        with mp.extradps(int(x * x / 4) + 10):
            series = mp.hyp2f1(0.5, (nu + 1) / 2, 1.5, -x * x / nu)
            return mp.mpf(0.5) + x * mp.exp(t_logpdf(mp.mpf(0), nu)) * series
    series = mp.hyp2f1((nu + 1) / 2, 1, nu / 2 + 1, nu / (nu + x * x), maxterms=10**7)
    return mp.exp(t_logpdf(x, nu)) * -x / nu * series


def normal_quantile(u):
    if u > 0.5:
        return -normal_quantile(1 - u)
    if u > 1e-3:
        return mp.sqrt(2) * mp.erfinv(2 * u - 1)
    return mp.findroot(lambda x: mp.log(mp.ncdf(x) / u), -mp.sqrt(-2 * mp.log(u)))


def t_quantile(u, nu):
    if u >= 0.5:
        return mp.mpf(0) if u == 0.5 else -t_quantile(1 - u, nu)
    log_x = mp.log(-normal_quantile(u))
    for _ in range(200):  # Newton's method in log |x|
        x = -mp.exp(log_x)
        tail = t_cdf(x, nu)
        step = mp.log(tail / u) * tail / (x * mp.exp(t_logpdf(x, nu)))
        log_x -= step
        if abs(step) < mp.mpf(10) ** (-mp.mp.dps // 2 - 3):
            return -mp.exp(log_x)
    raise ArithmeticError("no convergence")
