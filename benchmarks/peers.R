# Time one R package on the data sets in a file: Rscript peers.R CALL FAMILY FILE COLUMNS SECONDS
# Prints the version, processor seconds per fit, memory in bytes before and at the peak, the number
# of data sets and the estimates.
args <- commandArgs(trailingOnly = TRUE)
peer <- args[1]
family <- args[2]
package <- c(fixest = "fixest", bife = "bife", alpaca = "alpaca", glmer = "lme4")[[sub("-.*", "", peer)]]
if (!suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) quit(status = 3)

columns <- strsplit(args[4], ",")[[1]]
rows <- file.size(args[3]) / 8 / length(columns)
input <- file(args[3], "rb")
data <- as.data.frame(sapply(columns, function(name) readBin(input, "double", rows), simplify = FALSE))
close(input)
for (name in intersect(c("unit", "group"), columns)) data[[name]] <- as.integer(data[[name]])
sets <- if ("set" %in% columns) split(data, data$set) else list(data)
terms <- setdiff(columns, c("set", "unit", "y", "z", "group"))
model <- function(suffix) as.formula(paste("y ~", paste(terms, collapse = " + "), suffix))
probit <- binomial("probit")
if (package == "fixest") setFixest_nthreads(1)

# Each entry prepares a data set, outside the timing, and returns the call to time.
matrix_fit <- function(set, effects, fit = feglm.fit, ...) {
  x <- as.matrix(set[terms])
  force(effects)
  function() fit(set$y, x, effects, only.coef = TRUE, notes = FALSE, ...)
}
prepare <- switch(peer,
  "fixest" = function(set) matrix_fit(set, set[intersect(c("unit", "group"), columns)], family = family),
  "fixest-cells" = function(set) {
    matrix_fit(set, data.frame(2L * set$unit + as.integer(set$z)), family = family)
  },
  "fixest-ols" = function(set) matrix_fit(set, set["unit"], feols.fit),
  "fixest-ml" = function(set) function() { # fenegbin is femlm with that family
    femlm(model("| unit"), set, family = family, only.coef = TRUE, notes = FALSE)[terms]
  },
  "alpaca-corrected" = function(set) function() {
    coef(biasCorr(feglm(model("| unit + group"), set, probit)))
  },
  "bife" = function(set) function() coef(bife(model("| unit"), set, "probit")),
  "bife-corrected" = function(set) function() coef(bias_corr(bife(model("| unit"), set, "probit"))),
  "glmer" = function(set) function() {
    fixef(glmer(model("+ (1 | unit)"), set, family = probit, nAGQ = 25))
  }
)
memory <- function(field) {
  if (!file.exists("/proc/self/status")) return(NaN)
  1024 * as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE)))
}

# A small fit first, so that loading the code is not timed.
invisible(suppressWarnings(prepare(head(sets[[1]], if ("group" %in% columns) 20000 else 300))()))
calls <- lapply(sets, prepare)
invisible(gc())
before <- memory("VmRSS")
best <- Inf
spent <- 0
rounds <- 0
while (rounds < 2 || spent < as.numeric(args[5])) {
  took <- sum(system.time(estimates <- lapply(calls, function(call) call()))[1:2])
  best <- min(best, took)
  spent <- spent + took
  rounds <- rounds + 1
  if (rounds == 1) peak <- memory("VmHWM")
}
cat(as.character(packageVersion(package)), "")
cat(sprintf("%.17g", c(best / length(calls), before, peak, length(calls), unlist(estimates))), "\n")
