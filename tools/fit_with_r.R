# Draws the synthetic panels in tests/data/r and stores R's fits of them in fits.json.
#
#     Rscript tools/fit_with_r.R
#
# Run it from the project's root. tests/fitting/test_against_r.py compares our fits with these.
# Every iterative fit is pushed to the limit of its package's convergence settings.

packages <- c(
  "AER", "bife", "flexmix", "geepack", "jsonlite", "lme4", "MASS", "plm", "sandwich", "survival"
)
for (package in packages) suppressPackageStartupMessages(library(package, character.only = TRUE))
folder <- "tests/data/r"
dir.create(folder, showWarnings = FALSE)
fits <- list()

# Panels ----------------------------------------------------------------------------------------

new_panel <- function(seed, units, periods) {
  set.seed(seed)
  data.frame(unit = rep(seq_len(units), each = periods), period = seq_len(periods))
}

per_unit <- function(panel, draw, ...) draw(max(panel$unit), ...)[panel$unit]

previous <- function(values, unit) ave(values, unit, FUN = function(v) c(NA, head(v, -1)))

# The panel is read back, so that R fits the same rounded numbers as the tests do.
save_panel <- function(panel, name) {
  path <- file.path(folder, paste0(name, ".csv"))
  write.csv(round(panel, 4), path, row.names = FALSE, quote = FALSE)
  read.csv(path)
}

binary <- within(new_panel(1, 120, 9), {
  kids <- rpois(length(unit), 0.8)
  d <- rbinom(length(unit), 1, 0.4)
  income <- rlnorm(length(unit), 1, 0.6)
  age <- runif(length(unit), 2, 6)
})
index <- with(binary, -0.4 * kids + 0.5 * d - 0.4 * log(income) + 0.8 * age - 0.1 * age^2 - 1)
index <- index + per_unit(binary, rnorm) + rnorm(nrow(binary))
binary$y <- as.integer(index > 0)
for (t in 2:9) {
  now <- which(binary$period == t)
  binary$y[now] <- as.integer(index[now] + 0.7 * binary$y[now - 1] > 0)
}
binary <- save_panel(binary, "binary")

linear_panel <- function(name, seed, units, periods) {
  panel <- new_panel(seed, units, periods)
  effect <- per_unit(panel, rnorm)
  panel$x <- effect / 2 + rnorm(nrow(panel))
  panel$d <- rbinom(nrow(panel), 1, 0.4)
  panel$y <- 1 + effect + panel$x - panel$d / 2 + rnorm(nrow(panel)) * (1 + panel$d)
  save_panel(panel, name)
}
linear <- list(long = linear_panel("long", 2, 10, 20), wide = linear_panel("wide", 3, 50, 6))

# Unbalanced: a firm may enter a period late and leave a period early.
firms <- new_panel(4, 100, 9)
firms[c("wage", "capital", "output")] <- rnorm(3 * nrow(firms))
shock <- with(firms, -0.5 * wage + 0.3 * capital + 0.4 * output + sin(period) / 4)
shock <- shock + per_unit(firms, rnorm) / 2 + rnorm(nrow(firms))
firms$y <- ave(shock, firms$unit, FUN = function(v) stats::filter(v, 0.5, "recursive"))
seen <- firms$period > per_unit(firms, rbinom, 1, 0.4) &
  firms$period <= 9 - per_unit(firms, rbinom, 1, 0.4)
firms <- save_panel(firms[seen, ], "firms")

children <- new_panel(5, 200, 4)
children$smoke <- per_unit(children, rbinom, 1, 0.4)
index <- with(children, -0.5 - 0.15 * period + 0.4 * smoke) + 1.2 * per_unit(children, rnorm)
children$y <- as.integer(index + rnorm(nrow(children)) > 0)
children <- save_panel(children, "children")

counts <- new_panel(6, 60, 5)
counts$x <- rnorm(nrow(counts))
counts$treated <- per_unit(counts, rbinom, 1, 0.5)
expected <- with(counts, exp(1 + 0.4 * x - 0.1 * period * treated + 1.3 * per_unit(counts, rnorm)))
counts$y <- rnbinom(nrow(counts), mu = expected, size = 2)
counts <- save_panel(counts, "counts")

classes <- new_panel(7, 60, 4)
classes$x <- rnorm(nrow(classes))
classes$w <- per_unit(classes, rnorm)
second <- per_unit(classes, rbinom, 1, 0.4) == 1
index <- with(classes, ifelse(second, 1.3 - 0.2 * x + 0.3 * w, 0.4 + 0.4 * x + 0.2 * w))
classes$y <- rpois(nrow(classes), exp(index))
classes <- save_panel(classes, "classes")

spells <- new_panel(8, 50, 2)
spells$x <- rnorm(nrow(spells))
duration <- rweibull(nrow(spells), 1.5, exp(2 + 0.5 * spells$x + per_unit(spells, rnorm) / 2))
follow_up <- rexp(nrow(spells), 1 / 20)
spells$y <- pmin(duration, follow_up)
spells$ended <- as.integer(duration <= follow_up)
spells <- save_panel(spells, "spells")

# Unbalanced: a fifth of the outcomes are missing, which leaves some units with one row.
hours <- new_panel(9, 80, 3)
hours$x <- rnorm(nrow(hours))
hours$grant <- rbinom(nrow(hours), 1, 0.3)
index <- with(hours, 0.3 + 0.6 * x + grant) + per_unit(hours, rnorm)
hours$y <- pmax(index + rnorm(nrow(hours)), 0)
hours$y[runif(nrow(hours)) < 0.2] <- NA
hours <- save_panel(hours, "hours")

# What is stored --------------------------------------------------------------------------------

# Evaluates a call and keeps its text, with the values that .() marks written out.
run <- function(code) {
  code <- eval(call("bquote", substitute(code)), parent.frame())
  list(fit = eval(code, parent.frame()), call = deparse1(code))
}

errors <- function(covariance) sqrt(diag(as.matrix(covariance)))

# `units` has the unit of each row used. Named vectors are stored as objects.
store <- function(name, data, call, units, coefficients, ...) {
  case <- list(
    data = paste0(data, ".csv"), call = gsub(" +", " ", call), rows_used = length(units),
    units_used = length(unique(units)), coefficients = coefficients, ...
  )
  as_object <- function(v) if (is.null(names(v))) v else as.list(v)
  fits[[name]] <<- rapply(case, as_object, how = "replace")
}

varies <- function(y, group) ave(y, group, FUN = function(v) length(unique(v))) > 1

# Binary outcomes with unit effects ---------------------------------------------------------------

binary$lag_y <- previous(binary$y, binary$unit)
lagged <- na.omit(binary)
static <- y ~ kids + d + log(income) + age + I(age^2) | unit
dynamic <- y ~ lag_y + kids + d + log(income) + age + I(age^2) | unit
timed <- y ~ kids + d + log(income) + age + I(age^2) + factor(period) | unit
tight <- quote(bife_control(dev_tol = 1e-16, iter_max = 200))

fit_bife <- function(formula, link, panel) {
  panel <- data.table::copy(panel) # bife changes its data in place
  run(bife(.(formula), panel, .(link), control = .(tight)))
}

bife_errors <- function(fit) setNames(errors(vcov(fit)), names(coef(fit)))
effect_errors <- function(effects) setNames(errors(effects$vcov), names(effects$delta))

store_mle <- function(name, formula, link, panel) {
  result <- fit_bife(formula, link, panel)
  fit <- result$fit
  effects <- get_APEs(fit)
  store(
    name, "binary", paste0("fit <- ", result$call, "; get_APEs(fit)"),
    panel$unit[varies(panel$y, panel$unit)], coef(fit),
    std_errors = list(expected = bife_errors(fit)), loglik = -fit$deviance / 2,
    partial_effects = effects$delta, partial_effect_errors = effect_errors(effects),
    unit_effects = fit$alpha
  )
}

# The partial effects at the fit's own coefficients, with no bias term. Dropped rows count as 0.
plain_effects <- function(fit, formula, used, rows) {
  x <- model.matrix(as.formula(call("~", formula[[3]][[2]])), used)[, -1]
  beta <- coef(fit)
  index <- drop(x %*% beta) + fit$alpha[as.character(used$unit)]
  sapply(seq_along(beta), function(j) {
    if (!all(x[, j] %in% 0:1)) {
      return(sum(beta[j] * fit$family$mu.eta(index)) / rows)
    }
    off <- index - x[, j] * beta[j]
    sum(fit$family$linkinv(off + beta[j]) - fit$family$linkinv(off)) / rows
  })
}

store_corrected <- function(name, formula, link, panel, lags) {
  result <- fit_bife(formula, link, panel)
  fit <- bias_corr(result$fit, L = lags)
  effects <- get_APEs(fit)
  used <- panel[varies(panel$y, panel$unit), ]
  # bife divides the effect by all rows and its bias by the rows used. We divide both by all rows.
  plain <- plain_effects(fit, formula, used, nrow(panel))
  rescaled <- plain + (effects$delta - plain) * nrow(used) / nrow(panel)
  store(
    name, "binary", sprintf("fit <- bias_corr(%s, L = %d); get_APEs(fit)", result$call, lags),
    used$unit, coef(fit),
    std_errors = list(expected = bife_errors(fit)), partial_effects = rescaled,
    partial_effects_before_rescaling = effects$delta, partial_effect_errors = effect_errors(effects)
  )
}

# bife has no jackknife, so this combines its fits. Halves are weighted by their periods, and an
# odd number of periods is split both ways.
store_jackknife <- function(name, formula, panel) {
  estimate <- function(periods) {
    coef(fit_bife(formula, "probit", panel[panel$period %in% periods, ])$fit)
  }
  periods <- sort(unique(panel$period))
  total <- length(periods)
  halves <- sapply(unique(c(floor(total / 2), ceiling(total / 2))), function(first) {
    share <- first / total
    share * estimate(head(periods, first)) + (1 - share) * estimate(tail(periods, -first))
  })
  whole <- fit_bife(formula, "probit", panel)
  store(
    name, "binary", paste(whole$call, "on the whole panel and on its halves"),
    panel$unit[varies(panel$y, panel$unit)], 2 * coef(whole$fit) - rowMeans(halves)
  )
}

for (link in c("probit", "logit")) {
  store_mle(paste0(link, "_mle"), static, link, binary)
  store_corrected(paste0(link, "_corrected"), static, link, binary, 0)
}
store_mle("dynamic_probit_mle", dynamic, "probit", lagged)
store_corrected("dynamic_probit_corrected", dynamic, "probit", lagged, 1)
store_mle("probit_period_dummies", timed, "probit", binary)
store_jackknife("probit_jackknife", static, binary)
store_jackknife("dynamic_probit_jackknife", dynamic, lagged)

movers <- binary[varies(binary$y, binary$unit), ]
result <- run(clogit(
  y ~ kids + d + log(income) + age + I(age^2) + strata(unit), movers,
  method = "exact", eps = 1e-12, toler.chol = 1e-13
))
store(
  "conditional_logit", "binary", result$call, movers$unit, coef(result$fit),
  std_errors = list(observed = errors(vcov(result$fit))), loglik = result$fit$loglik[2]
)

# A unit's own slope on d is an effect for each of its two cells.
binary$cell <- 2 * binary$unit + binary$d
informative <- binary[varies(binary$y, binary$cell), ]
result <- fit_bife(y ~ kids + log(income) + age | cell, "probit", binary)
store(
  "probit_unit_slopes", "binary", result$call, informative$unit, coef(result$fit),
  std_errors = list(expected = bife_errors(result$fit)), loglik = -result$fit$deviance / 2
)

# glm needs every effect to be finite, so it gets the units whose two cells both vary.
both_cells <- informative[varies(informative$d, informative$unit), ]
both_cells <- save_panel(both_cells[c("unit", "period", "y", "kids", "d", "income", "age")], "cells")
result <- run(glm(
  y ~ 0 + kids + log(income) + age + factor(unit) + factor(unit):d, binomial("probit"), both_cells,
  control = glm.control(epsilon = 1e-16, maxit = 200)
))
store(
  "probit_finite_unit_slopes", "cells", result$call, both_cells$unit, coef(result$fit)[1:3],
  std_errors = list(expected = errors(vcov(result$fit))[1:3]), loglik = c(logLik(result$fit))
)

# Counts, durations and censoring, with a dummy for each unit -------------------------------------

positive <- counts[ave(counts$y, counts$unit) > 0, ]
result <- run(glm(
  y ~ 0 + period + x + I(period * treated) + factor(unit), poisson, positive,
  control = glm.control(epsilon = 1e-14, maxit = 200)
))
# glm's covariance uses the weights of the last step but one, so it restarts from its maximum.
fit <- update(result$fit, start = coef(result$fit))
clustered <- run(vcovCL(fit, cluster = positive$unit, type = "HC0", cadjust = FALSE))
store(
  "poisson", "counts", paste0("fit <- ", result$call, "; ", clustered$call), positive$unit,
  coef(fit)[1:3],
  std_errors = list(observed = errors(vcov(fit))[1:3], cluster = errors(clustered$fit)[1:3]),
  loglik = c(logLik(fit))
)

result <- run(glm.nb(
  y ~ 0 + period + x + I(period * treated) + factor(unit), positive,
  control = glm.control(epsilon = 1e-13, maxit = 200)
))
store(
  "negbin", "counts", result$call, positive$unit, c(coef(result$fit)[1:3], size = result$fit$theta),
  std_errors = list(expected = errors(vcov(result$fit))[1:3]), loglik = c(logLik(result$fit))
)

ending <- spells[ave(spells$ended, spells$unit) > 0, ]
result <- run(survreg(
  Surv(y, ended) ~ 0 + x + factor(unit), ending,
  dist = "weibull", control = survreg.control(rel.tolerance = 1e-13, maxiter = 200)
))
store(
  "weibull", "spells", result$call, ending$unit, c(coef(result$fit)[1], shape = 1 / result$fit$scale),
  std_errors = list(observed = errors(vcov(result$fit))[1]), loglik = result$fit$loglik[2]
)

# A unit with one row would fit exactly, and one that is always censored has no finite effect.
working <- na.omit(hours)
working <- working[ave(working$y, working$unit) > 0 & varies(working$period, working$unit), ]
result <- run(tobit(
  y ~ 0 + x + grant + factor(unit),
  data = working, control = survreg.control(rel.tolerance = 1e-13, maxiter = 200)
))
store(
  "tobit", "hours", result$call, working$unit, c(coef(result$fit)[1:2], sigma = result$fit$scale),
  std_errors = list(observed = errors(vcov(result$fit))[1:2]), loglik = result$fit$loglik[2]
)

# Linear models ---------------------------------------------------------------------------------

for (name in names(linear)) {
  for (model in c("pooling", "within", "fd", "random")) {
    panel <- linear[[name]]
    formula <- if (model == "fd") y ~ 0 + x + d else y ~ x + d # differences have no intercept
    result <- run(plm(.(formula), panel, index = c("unit", "period"), model = .(model)))
    fit <- result$fit
    clustered <- run(vcovHC(fit, method = "arellano", type = "HC0"))
    units <- if (model == "fd") panel$unit[panel$period > 1] else panel$unit
    stopifnot(length(units) == nobs(fit))
    store(
      paste(name, model, sep = "_"), name, paste0("fit <- ", result$call, "; ", clustered$call),
      units, coef(fit),
      std_errors = list(observed = errors(vcov(fit)), cluster = errors(clustered$fit))
    )
  }
}

store_gmm <- function(name, formula, effect, lags, terms) {
  for (model in c("onestep", "twosteps")) {
    result <- run(pgmm(
      .(formula), firms,
      index = c("unit", "period"), effect = .(effect), model = .(model)
    ))
    fit <- result$fit
    robust <- vcovHC(fit)
    # Period dummies are left out: their coefficients depend on how they are differenced.
    std_errors <- list(cluster = errors(robust)[terms])
    if (model == "twosteps") std_errors$observed <- errors(vcov(fit))[terms]
    position <- ave(firms$period, firms$unit, FUN = seq_along)
    hansen <- sargan(fit)
    store(
      paste(name, model, sep = "_"), "firms", paste0("fit <- ", result$call, "; vcovHC(fit)"),
      firms$unit[position > lags + 1], coef(fit)[terms],
      std_errors = std_errors,
      details = list(
        instruments = ncol(fit$W[[1]]), hansen = unname(hansen$statistic),
        hansen_df = unname(hansen$parameter),
        m1 = c(unname(mtest(fit, 1, vcov = robust)$statistic)),
        m2 = c(unname(mtest(fit, 2, vcov = robust)$statistic))
      )
    )
  }
}
store_gmm("ar1", y ~ lag(y, 1) | lag(y, 2:99), "individual", 1, 1)
store_gmm(
  "ar2", y ~ lag(y, 1:2) + lag(wage, 0:1) + capital + lag(output, 0:1) | lag(y, 2:99),
  "twoways", 2, 1:7
)

# Random effects, latent classes and GEE ----------------------------------------------------------

for (link in c("probit", "logit")) {
  result <- run(glmer(
    y ~ period + smoke + (1 | unit), children, binomial(.(link)),
    nAGQ = 50,
    control = glmerControl("bobyqa", tolPwrss = 1e-13, optCtrl = list(rhoend = 1e-10))
  ))
  fit <- result$fit
  store(
    paste0("random_", link), "children", result$call, children$unit,
    c(fixef(fit), sd = unname(getME(fit, "theta"))),
    std_errors = list(observed = errors(vcov(fit))), loglik = c(logLik(fit))
  )
}

set.seed(10)
result <- run(stepFlexmix(
  y ~ x + w | unit,
  data = classes, k = 2, nrep = 5, model = FLXMRglm(family = "poisson"), verbose = FALSE,
  control = list(tolerance = 1e-15, iter.max = 2000, minprior = 0)
))
fit <- result$fit
rising <- order(parameters(fit)[1, ])
terms <- paste0("class", rep(1:2, each = 3), ":", c("(Intercept)", "x", "w"))
by_class <- matrix(errors(flexmix::refit(fit)@vcov)[1:6], 3)
store(
  "latent_class_poisson", "classes", paste0("fit <- ", result$call, "; flexmix::refit(fit)"), classes$unit,
  setNames(c(parameters(fit)[, rising]), terms),
  std_errors = list(observed = setNames(c(by_class[, rising]), terms)), loglik = fit@logLik,
  details = list(share_of_class_1 = mean(posterior(fit)[, rising[1]]))
)

# Packages estimate the working correlation differently. So geepack also fits with the correlation
# held at each of 15 Chebyshev points, from which a test can interpolate to any other value.
points <- 0.35 - 0.35 * cos(pi * (0:14) / 14)
distance <- abs(outer(1:4, 1:4, "-"))
for (structure in c("exchangeable", "ar1")) {
  result <- run(geeglm(
    y ~ period + smoke, binomial, children,
    id = unit, corstr = .(structure), control = geese.control(epsilon = 1e-12, maxit = 200)
  ))
  power <- if (structure == "ar1") distance else sign(distance)
  held <- lapply(points, function(correlation) {
    fit <- geeglm(
      y ~ period + smoke, binomial, children,
      id = unit, corstr = "fixed", control = geese.control(epsilon = 1e-12, maxit = 200),
      zcor = fixed2Zcor(correlation^power, children$unit, children$period)
    )
    list(correlation = correlation, coefficients = coef(fit), std_errors = errors(vcov(fit)))
  })
  fit <- result$fit
  store(
    paste0("gee_", structure), "children", result$call, children$unit, coef(fit),
    std_errors = list(cluster = errors(vcov(fit))), correlation = unname(fit$geese$alpha),
    held = held
  )
}

versions <- sapply(packages, function(name) format(packageVersion(name)), simplify = FALSE)
write_json(
  list(versions = c(list(R = format(getRversion())), versions), fits = fits),
  file.path(folder, "fits.json"),
  auto_unbox = TRUE, digits = NA, pretty = TRUE
)
