# Draws the synthetic panel tests/data/r/feedback.csv and stores plm's GMM fits of it in gmm.json.
#
#     Rscript tools/fit_gmm_with_r.R
#
# Run it from the project's root. tests/estimators/moments/test_arellano_bond.py compares our fits with these.

suppressPackageStartupMessages(library(plm))
folder <- "tests/data/r"

# x responds to past outcomes, w shares the outcome's error, and z moves w alone.
set.seed(11)
units <- 160
periods <- 7
effect <- rnorm(units)
y <- x <- w <- rnorm(units)
panel <- NULL
for (period in -5:periods) {
  error <- rnorm(units)
  z <- rnorm(units)
  d <- rnorm(units)
  x <- 0.5 * x - 0.2 * y + effect / 2 + rnorm(units)
  w <- 0.5 * w + z + error / 2 + rnorm(units)
  y <- 0.4 * y + 0.5 * x - 0.3 * w + 0.2 * d + effect + error
  if (period > 0) panel <- rbind(panel, data.frame(unit = seq_len(units), period, y, x, w, d, z))
}
# Some rows are absent, and some lack one value.
panel <- panel[order(panel$unit, panel$period), ][runif(nrow(panel)) > 0.06, ]
for (name in c("y", "x", "d")) panel[runif(nrow(panel)) < 0.02, name] <- NA
path <- file.path(folder, "feedback.csv")
write.csv(round(panel, 3), path, row.names = FALSE, quote = FALSE)
panel <- read.csv(path)

fit <- function(formula, model, effect = "individual", transformation = "d", collapse = FALSE) {
  result <- do.call(pgmm, list(
    formula, panel,
    index = c("unit", "period"), effect = effect, model = model, transformation = transformation,
    collapse = collapse
  ))
  robust <- vcovHC(result)
  list(
    formula = deparse1(formula), model = model, effect = effect, transformation = transformation,
    coefficients = as.list(coef(result)), std_errors = as.list(sqrt(diag(robust))),
    instruments = ncol(result$W[[1]]), hansen = unname(sargan(result)$statistic),
    m2 = c(unname(mtest(result, 2, vcov = robust)$statistic))
  )
}

fits <- list(
  predetermined = fit(y ~ lag(y) + x + d | lag(y, 2:99) + lag(x, 1:99), "twosteps"),
  long_lags = fit(y ~ lag(y, 1:2) + lag(d, 3) + x | lag(y, 2:99) + lag(x, 1:99), "onestep"),
  lagged_regressor = fit(y ~ lag(y) + lag(x) | lag(y, 2:4) + lag(x, 2:4), "twosteps"),
  endogenous = fit(y ~ lag(y) + lag(w, 0:1) + d | lag(y, 2:99) + lag(w, 2:99), "twosteps"),
  outside = fit(y ~ lag(y) + w + d | lag(y, 2:3) + lag(w, 2:3) | d + z, "onestep"),
  moving_average = fit(y ~ lag(y) + d | lag(y, 3:99), "twosteps"),
  system = fit(y ~ lag(y) + w + d | lag(y, 2:99) + lag(w, 2:99), "twosteps", "twoways", "ld"),
  system_without_intercept = fit(y ~ lag(y) + d | lag(y, 2:3), "onestep", "individual", "ld"),
  collapsed = fit(y ~ lag(y) + x + d | lag(y, 2:99) + lag(x, 1:99), "twosteps", collapse = TRUE),
  collapsed_near = fit(y ~ lag(y) + w + d | lag(y, 2:4) + lag(w, 2:4), "onestep", collapse = TRUE),
  collapsed_system = fit(
    y ~ lag(y) + w + d | lag(y, 2:99) + lag(w, 2:99), "twosteps", "twoways", "ld", collapse = TRUE
  )
)
versions <- list(R = format(getRversion()), plm = format(packageVersion("plm")))
jsonlite::write_json(
  list(versions = versions, fits = fits), file.path(folder, "gmm.json"),
  auto_unbox = TRUE, digits = NA, pretty = TRUE
)
