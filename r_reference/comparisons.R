# The R side of every comparison in tests/parity/cases.py.
# Each ref_* function takes plain vectors and matrices and returns a named list of numbers.

# An object of package copula. `param` has the correlations by pair, (1,2), (1,3), ..., then df.
build <- function(family, param, dim, rotation = 0, corr = "un") {
  last <- length(param)
  made <- switch(family,
    gaussian = copula::normalCopula(param, dim = dim, dispstr = corr),
    t = copula::tCopula(param[-last], dim = dim, dispstr = corr, df = param[last]),
    clayton = copula::claytonCopula(param, dim = dim),
    gumbel = copula::gumbelCopula(param, dim = dim),
    frank = copula::frankCopula(param, dim = dim),
    joe = copula::joeCopula(param, dim = dim),
    plackett = copula::plackettCopula(param),
    galambos = copula::galambosCopula(param),
    husler = copula::huslerReissCopula(param),
    tawn = copula::khoudrajiCopula(copula2 = copula::gumbelCopula(param[3]), shapes = param[1:2]),
    independence = copula::indepCopula(dim),
    mixture = copula::mixCopula(
      list(copula::claytonCopula(param[1], dim = dim), copula::gumbelCopula(param[2], dim = dim)),
      w = c(param[3], 1 - param[3])
    )
  )
  if (rotation == 0) return(made)
  flip <- switch(as.character(rotation), "90" = c(TRUE, FALSE), "270" = c(FALSE, TRUE), TRUE)
  copula::rotCopula(made, flip = flip)
}

# The maximum of `f` to about 1e-8. fitCopula's own search can stop early without a warning.
maximise <- function(f, start) {
  safe <- function(p) {
    value <- tryCatch(suppressWarnings(f(p)), error = function(e) NA)
    if (is.finite(value)) value else -1e10
  }
  control <- list(fnscale = -100, parscale = pmax(abs(start), 0.1), reltol = 1e-12, maxit = 500)
  best <- optim(start, safe, method = "BFGS", control = control)$par
  hessian <- numDeriv::hessian(safe, best, method.args = list(d = 0.003, r = 2))
  for (i in 1:30) {
    step <- solve(hessian, numDeriv::grad(safe, best, method.args = list(d = 0.001, r = 2)))
    best <- best - step
    if (max(abs(step)) < 1e-8) return(best)
  }
  stop("the maximum was not found")
}

ref_draw <- function(family, param, dim, n, seed) {
  set.seed(seed)
  code <- c(bb1 = 7, bb6 = 8, bb7 = 9, bb8 = 10, tawn1 = 104)[family]
  if (!is.na(code)) return(list(u = VineCopula::BiCopSim(n, code, param[1], param[2])))
  list(u = copula::rCopula(n, build(family, param, dim)))
}

ref_distribution <- function(family, param, dim, rotation, u, what) {
  made <- build(family, param, dim, rotation)
  set.seed(1)
  all <- list(
    logpdf = function() copula::dCopula(u, made, log = TRUE),
    cdf = function() copula::pCopula(u, made),
    simulated_cdf = function() {
      copula::pCopula(u, made, algorithm = mvtnorm::GenzBretz(maxpts = 2e6, abseps = 2e-6))
    },
    rosenblatt = function() copula::cCopula(u, copula = made),
    tau = function() copula::tau(made),
    tails = function() copula::lambda(made)
  )
  lapply(all[what], function(compute) compute())
}

# The estimate, the log-likelihood, and fitCopula's standard errors at that estimate.
ref_fit <- function(family, param, dim, corr, u, method) {
  made <- build(family, param, dim, corr = corr)
  if (method == "mpl") u <- copula::pobs(u)
  best <- maximise(function(p) copula::loglikCopula(p, u, made), param)
  fit <- suppressWarnings(copula::fitCopula(
    made, u, method = method, start = best, optim.method = "BFGS"
  ))
  list(estimate = best, loglik = copula::loglikCopula(best, u, made), se = sqrt(diag(stats4::vcov(fit))))
}

ref_inversion <- function(family, param, dim, u, method) {
  made <- build(family, param, dim)
  u <- copula::pobs(u)
  fit <- suppressWarnings(copula::fitCopula(made, u, method = method))
  out <- list(estimate = fit@estimate)
  if (length(fit@var.est)) out$se <- sqrt(diag(fit@var.est))
  if (method == "itau.mpl") { # its search for df stops at about 1e-4
    rho <- head(fit@estimate, -1)
    out$df <- maximise(function(df) copula::loglikCopula(c(rho, df), u, made), tail(fit@estimate, 1))
  }
  out
}

# gofCopula's statistic and the estimate that it used. `method` is "Sn", or "SnC" for Rosenblatt's.
ref_gof <- function(family, param, dim, x, method) {
  made <- build(family, param, dim)
  if (family == "t") made <- copula::tCopula(param[1], df = param[2], df.fixed = TRUE)
  set.seed(1)
  found <- suppressWarnings(
    copula::gofCopula(made, x, N = 1, method = method, estim.method = "itau", verbose = FALSE)
  )
  list(statistic = found$statistic, estimate = found$parameter)
}

ref_pobs <- function(x, ties) list(u = copula::pobs(x, ties.method = ties))

# Gamma and normal margins, all parameters at once.
ref_mvdc <- function(family, start, x) {
  model <- copula::mvdc(
    build(family, start[-(1:4)], 2), c("gamma", "norm"),
    list(list(shape = 1, scale = 1), list(mean = 0, sd = 1))
  )
  best <- maximise(function(p) copula::loglikMvdc(p, x, model), start)
  fit <- copula::fitMvdc(x, model, start = best)
  list(estimate = best, loglik = copula::loglikMvdc(best, x, model), se = sqrt(diag(fit@var.est)))
}

# BB7 is family 9 of VineCopula. `tails` is the upper and the lower coefficient.
bb7 <- function(tails) VineCopula::BiCop(9, 1 / log2(2 - tails[1]), -1 / log2(tails[2]))

# `code` is VineCopula's number of a family with two parameters.
ref_pair <- function(code, param, u) {
  made <- VineCopula::BiCop(code, param[1], param[2])
  list(
    logpdf = log(VineCopula::BiCopPDF(u[, 1], u[, 2], obj = made)),
    cdf = VineCopula::BiCopCDF(u[, 1], u[, 2], obj = made),
    conditional = VineCopula::BiCopHfunc1(u[, 1], u[, 2], obj = made),
    tau = VineCopula::BiCopPar2Tau(code, made$par, made$par2),
    tails = c(made$taildep$lower, made$taildep$upper)
  )
}

ref_bb7 <- function(tails, u) ref_pair(9, c(bb7(tails)$par, bb7(tails)$par2), u)

pair_fit <- function(make, start, u) {
  loglik <- function(p) sum(log(VineCopula::BiCopPDF(u[, 1], u[, 2], obj = make(p))))
  best <- maximise(loglik, start)
  hessian <- numDeriv::hessian(loglik, best, method.args = list(d = 0.01))
  list(estimate = best, loglik = loglik(best), se = sqrt(diag(solve(-hessian))))
}

ref_bb7_fit <- function(tails, u) pair_fit(bb7, tails, u)

# With `swap`, the parameters are in the order of the Tawn family: psi, and then theta.
ref_pair_fit <- function(code, start, swap, u) {
  pair_fit(function(p) VineCopula::BiCop(code, p[1 + swap], p[2 - swap]), start, u)
}

ref_fcopulae_density <- function(family, param, u) {
  library(fCopulae)
  type <- c(gaussian = "norm", t = "t", clayton = "1", gumbel = "4", frank = "5", joe = "6")[[family]]
  density <- if (family %in% c("gaussian", "t")) {
    dellipticalCopula(u[, 1], u[, 2], rho = param[1], param = if (family == "t") param[2], type = type)
  } else {
    darchmCopula(u[, 1], u[, 2], alpha = param, type = type)
  }
  list(pdf = as.vector(density))
}

# GARCH(1,1) with t innovations: the estimates, and the last 20 volatilities and transforms.
ref_garch <- function(y) {
  library(fGarch)
  fit <- garchFit(~ garch(1, 1), data = y, cond.dist = "std", include.mean = TRUE, trace = FALSE)
  z <- tail(fit@residuals / fit@sigma.t, 20)
  list(
    estimate = fit@fit$par,
    volatility = tail(fit@sigma.t, 20),
    pit = pstd(z, nu = fit@fit$par[["shape"]])
  )
}

# ARMA(1,1)-GARCH(1,1) with t innovations: the estimates, and the last 20 residuals and volatilities.
ref_arma_garch <- function(y) {
  library(fGarch)
  fit <- garchFit(~ arma(1, 1) + garch(1, 1), data = y, cond.dist = "std", trace = FALSE)
  list(
    estimate = fit@fit$par,
    residuals = tail(fit@residuals, 20),
    volatility = tail(fit@sigma.t, 20)
  )
}

# Azzalini and Capitanio's skewed t copula: the uniforms of the points x, and its log-density there.
ref_skewed_t <- function(x, rho, nu, skew) {
  solved <- solve(rho, rep(skew, ncol(x)))
  slant <- solved / sqrt(1 - skew * sum(solved))
  own <- skew / sqrt(1 - skew^2)
  margins <- matrix(sn::dst(c(x), alpha = own, nu = nu, log = TRUE), nrow(x))
  list(
    u = matrix(sn::pst(c(x), alpha = own, nu = nu, method = 4), nrow(x)),
    logpdf = sn::dmst(x, rep(0, ncol(x)), rho, slant, nu, log = TRUE) - rowSums(margins)
  )
}

# For benchmarks/: fitCopula as users call it, on an unstructured t copula.
time_t_fit <- function(u, method) {
  made <- copula::tCopula(dim = ncol(u), dispstr = "un")
  list(seconds = system.time(suppressWarnings(copula::fitCopula(made, u, method = method)))[[3]])
}

time_gof <- function(x, reps) {
  made <- copula::claytonCopula()
  list(seconds = system.time(copula::gofCopula(made, x, N = reps, verbose = FALSE))[[3]])
}
