# Time one R package on the data sets in a file: Rscript peers.R PEER FILE COLUMNS SECONDS
# Prints processor seconds per fit, memory in bytes before and at the peak, and the estimates.
args <- commandArgs(trailingOnly = TRUE)
peer <- args[1]
package <- c(fixest = "fixest", bife = "bife", alpaca = "alpaca", glmer = "lme4")[[sub("-.*", "", peer)]]
if (!suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) quit(status = 3)

columns <- strsplit(args[3], ",")[[1]]
rows <- file.size(args[2]) / 8 / length(columns)
input <- file(args[2], "rb")
data <- as.data.frame(sapply(columns, function(name) readBin(input, "double", rows), simplify = FALSE))
close(input)
for (name in intersect(c("unit", "group"), columns)) data[[name]] <- as.integer(data[[name]])
sets <- if (max(data$set) > 0) split(data, data$set) else list(data)
terms <- setdiff(columns, c("set", "unit", "y", "z", "group"))
model <- function(suffix) as.formula(paste("y ~", paste(terms, collapse = " + "), suffix))
probit <- binomial("probit")
if (package == "fixest") setFixest_nthreads(1)

# Each entry prepares a data set, outside the timing, and returns the call to time.
matrix_fit <- function(set, effect) {
  x <- as.matrix(set[terms])
  effects <- data.frame(effect)
  function() feglm.fit(set$y, x, effects, family = probit, only.coef = TRUE, notes = FALSE)
}
prepare <- switch(peer,
  "fixest" = function(set) matrix_fit(set, set$unit),
  "fixest-cells" = function(set) matrix_fit(set, 2L * set$unit + as.integer(set$z)),
  "fixest-slope" = function(set) function() {
    feglm(model("| unit[z]"), set, family = probit, only.coef = TRUE, notes = FALSE, warn = FALSE)
  },
  "fixest-two-way" = function(set) matrix_fit(set, set[c("unit", "group")]),
  "alpaca-corrected" = function(set) function() {
    coef(biasCorr(feglm(model("| unit + group"), set, probit)))
  },
  "bife" = function(set) function() coef(bife(model("| unit"), set, "probit")),
  "bife-corrected" = function(set) function() coef(bias_corr(bife(model("| unit"), set, "probit"))),
  "glmer" = function(set) function() {
    fixef(glmer(model("+ (1 | unit)"), set, family = probit, nAGQ = 25))[terms]
  }
)
memory <- function(field) {
  if (!file.exists("/proc/self/status")) return(NaN)
  1024 * as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE)))
}

calls <- lapply(sets, prepare)
invisible(gc())
before <- memory("VmRSS")
best <- Inf
spent <- 0
rounds <- 0
while (rounds < 2 || spent < as.numeric(args[4])) {
  took <- sum(system.time(estimates <- lapply(calls, function(call) call()))[1:2])
  best <- min(best, took)
  spent <- spent + took
  rounds <- rounds + 1
  if (rounds == 1) peak <- memory("VmHWM")
}
cat(as.character(packageVersion(package)), "")
cat(sprintf("%.17g", c(best / length(calls), before, peak, unlist(estimates))), "\n")
