"""Textbook formulas in mpmath: the judge where double precision is in doubt.

Callers set the working precision.
"""

import itertools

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


def elliptical_logpdf(u, matrix, nu=None):
    k, matrix = len(u), mp.matrix(matrix)
    x = mp.matrix([normal_quantile(v) if nu is None else t_quantile(v, nu) for v in u])
    square = (x.T * mp.lu_solve(matrix, x))[0]
    half_log_det = mp.log(mp.det(matrix)) / 2
    if nu is None:
        return (sum(v * v for v in x) - square) / 2 - half_log_det
    nu = mp.mpf(nu)
    joint = mp.loggamma((nu + k) / 2) - mp.loggamma(nu / 2) - k * mp.log(nu * mp.pi) / 2
    joint -= half_log_det + (nu + k) / 2 * mp.log1p(square / nu)
    return joint - sum(t_logpdf(v, nu) for v in x)


def clayton_cdf(u, theta):
    return max(sum(v**-theta for v in u) - len(u) + 1, 0) ** (-1 / theta)


def gumbel_cdf(u, theta):
    return mp.exp(-(sum((-mp.log(v)) ** theta for v in u) ** (1 / theta)))


def frank_cdf(u, theta):
    product = mp.fprod(mp.expm1(-theta * v) for v in u)
    return -mp.log1p(product / mp.expm1(-theta) ** (len(u) - 1)) / theta


def joe_cdf(u, theta):
    return 1 - (1 - mp.fprod(1 - (1 - v) ** theta for v in u)) ** (1 / theta)


def plackett_cdf(u, theta):
    linear = 1 + (theta - 1) * (u[0] + u[1])
    root = mp.sqrt(linear**2 - 4 * theta * (theta - 1) * u[0] * u[1])
    return (linear - root) / (2 * (theta - 1))


def joe_clayton_cdf(u, upper, lower):
    kappa, gamma = 1 / mp.log(2 - upper, 2), -1 / mp.log(lower, 2)
    inner = sum((1 - (1 - v) ** kappa) ** -gamma for v in u) - 1
    return 1 - (1 - inner ** (-1 / gamma)) ** (1 / kappa)


def symmetrized_cdf(u, upper, lower):
    survival = joe_clayton_cdf([1 - v for v in u], lower, upper) + u[0] + u[1] - 1
    return (joe_clayton_cdf(u, upper, lower) + survival) / 2


def bb1_cdf(u, theta, delta):
    return (1 + sum((v**-theta - 1) ** delta for v in u) ** (1 / delta)) ** (-1 / theta)


def bb6_cdf(u, theta, delta):
    total = sum((-mp.log1p(-((1 - v) ** theta))) ** delta for v in u)
    return 1 - (-mp.expm1(-(total ** (1 / delta)))) ** (1 / theta)


def bb8_cdf(u, theta, delta):
    product = mp.fprod(1 - (1 - delta * v) ** theta for v in u) / (1 - (1 - delta) ** theta)
    return (1 - (1 - product) ** (1 / theta)) / delta


def galambos_cdf(u, theta):
    return mp.fprod(u) * mp.exp(sum((-mp.log(v)) ** -theta for v in u) ** (-1 / theta))


def husler_reiss_cdf(u, theta):
    x, y = (-mp.log(v) for v in u)
    gap = theta * mp.log(x / y) / 2
    return mp.exp(-x * mp.ncdf(1 / theta + gap) - y * mp.ncdf(1 / theta - gap))


def tawn_cdf(u, psi1, psi2, theta):
    return u[0] ** (1 - psi1) * u[1] ** (1 - psi2) * gumbel_cdf([u[0] ** psi1, u[1] ** psi2], theta)


def mixed_derivative(cdf, u, order, *params):
    """The derivative of ``cdf`` in its first ``order`` arguments, by plain differences.

    With all of them it is the density. The digits grow until the difference stands well clear
    of rounding, so no formula but the cdf's own is trusted. Zero means zero at 4200 digits.
    """
    for digits in (900, 4200):
        with mp.workdps(digits):
            point, values = [mp.mpf(v) for v in u], [mp.mpf(v) for v in params]
            steps = [min(v, 1 - v) * mp.mpf("1e-12") for v in point[:order]]
            total = mp.mpf(0)
            for signs in itertools.product((1, -1), repeat=order):
                moved = [v + s * h for v, s, h in zip(point, signs, steps, strict=False)]
                total += mp.fprod(signs) * cdf(moved + point[order:], *values)
            if total > mp.mpf(10) ** (800 - digits):
                return total / mp.fprod(2 * h for h in steps)
    return mp.mpf(0)


def archimedean_pdf(cdf, u, theta):
    """The density in any dimension, from the alternating closed forms at very many digits."""
    k = len(u)
    with mp.workdps(400):
        u, theta = [mp.mpf(v) for v in u], mp.mpf(theta)
        alpha = 1 / theta
        if cdf is clayton_cdf:
            scale = mp.fprod((1 + j * theta) * v ** (-theta - 1) for j, v in enumerate(u))
            return scale * clayton_cdf(u, theta) ** (1 + k * theta)
        if cdf is frank_cdf:
            w = -mp.expm1(-theta) * mp.fprod(mp.expm1(-theta * v) / mp.expm1(-theta) for v in u)
            terms = (
                mp.stirling2(k, j) * mp.fac(j - 1) * (w / (1 - w)) ** j for j in range(1, k + 1)
            )
            return sum(terms) / theta * mp.fprod(theta / mp.expm1(theta * v) for v in u)
        if cdf is gumbel_cdf:
            t = sum((-mp.log(v)) ** theta for v in u)
            total = sum(
                (-1) ** (k - j)
                * alpha**i
                * mp.stirling1(k, i)
                * mp.stirling2(i, j)
                * t ** (alpha * j)
                for j in range(1, k + 1)
                for i in range(j, k + 1)
            )
            slopes = mp.fprod(theta * (-mp.log(v)) ** (theta - 1) / v for v in u)
            return mp.exp(-(t**alpha)) * total / t**k * slopes
        log_product = sum(mp.log1p(-((1 - v) ** theta)) for v in u)
        product, rest = mp.exp(log_product), -mp.expm1(log_product)
        total = sum(
            mp.stirling2(k, j) * mp.rf(1 - alpha, j - 1) * (product / rest) ** j
            for j in range(1, k + 1)
        )
        slopes = mp.fprod(theta * (1 - v) ** (theta - 1) / (1 - (1 - v) ** theta) for v in u)
        return alpha * rest**alpha * total * slopes


def elliptical_cdf(u, v, rho, nu=None):
    """The bivariate cdf as the integral of one variable's density times the other's cdf."""
    quantile = normal_quantile if nu is None else lambda p: t_quantile(p, nu)
    x, y = sorted(quantile(mp.mpf(p)) for p in (u, v))
    rho = mp.mpf(rho)
    rest = mp.sqrt(1 - rho * rho)

    def integrand(s):
        if nu is None:
            return mp.npdf(s) * mp.ncdf((y - rho * s) / rest)
        z = (y - rho * s) / rest * mp.sqrt((nu + 1) / (nu + s * s))
        tail = mp.betainc((nu + 1) / 2, 0.5, 0, (nu + 1) / (nu + 1 + z * z), regularized=True) / 2
        return mp.exp(t_logpdf(s, nu)) * (tail if z < 0 else 1 - tail)

    # Integrating in the log of the distance from x resolves both a steep end and a heavy tail.
    size = max(abs(x), 1)
    turns = [mp.log((x - y / rho) / size)] if y / rho < x else []
    edges = sorted([-45, -12, -6, -3, 0, 3, 12, 60, *turns])
    scale = max(integrand(x - size * mp.exp(t)) * size * mp.exp(t) for t in edges)
    return scale * mp.quad(
        lambda t: integrand(x - size * mp.exp(t)) * size * mp.exp(t) / scale, edges
    )
