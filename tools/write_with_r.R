# Writes the small R files that tests/io/test_other_formats.py reads, so that the tests need no R.
# Run from the project's folder, in a UTF-8 locale: Rscript tools/write_with_r.R
folder <- "tests/data/r/files"
dir.create(folder, showWarnings = FALSE)
at <- function(name) file.path(folder, name)

set.seed(1)
panel <- data.frame(unit = rep(1:12, each = 4), year = rep(2001:2004, 12), x = round(rnorm(48), 2))
panel$g <- sample(c("north", "far south", 'the "east"'), 48, replace = TRUE)
panel$y <- round(panel$x + rnorm(48), 2)
panel$x[5] <- panel$g[9] <- NA
write.csv(panel, at("panel.csv"), row.names = FALSE)
write.table(panel, at("default.txt"))
write.table(panel, at("commas.txt"), sep = ";", dec = ",", na = "")
saveRDS(panel, at("panel.rds"))
saveRDS(panel, at("ascii.rds"), ascii = TRUE, version = 2)
saveRDS(plm::pdata.frame(panel), at("pdata.rds"), compress = "xz")
saveRDS(list(codes = data.frame(k = 1), panel = data.table::as.data.table(panel)), at("list.rds"))

model <- lm(y ~ x, panel)
helper <- compiler::cmpfun(function(v) v + 1)
codes <- data.frame(unit = 1:12)
save(panel, model, helper, codes, file = at("workspace.RData"), compress = "bzip2")
early <- panel[panel$year < 2004, ]
save(panel, early, file = at("two.RData"))
saveRDS(as.matrix(codes), at("matrix.rds"))
bytes <- as.raw(1)
save(panel, bytes, file = at("raw.RData"))

types <- data.frame(counted = 1:3, whole = c(1L, NA, 3L), truth = c(TRUE, NA, FALSE))
types$sorted <- sort(c(3, 1, 2))
types$spelt <- as.character(c(100000, NA, 0.5))
types$text <- c("caf\u00e9", NA, iconv("th\u00e9", "UTF-8", "latin1"))
types$level <- factor(c("b", NA, "a"), c("b", "a", "unused"))
types$rank <- ordered(c("high", NA, "low"), c("low", "high"))
types$day <- as.Date(c("2001-03-31", NA, "1959-12-31"))
types$time <- as.POSIXct(c("2001-07-01 00:00", NA, "2001-12-01 08:30"), tz = "Europe/Berlin")
types$scaled <- scale(c(1, 2, 3))
types$survey <- structure(c(1, -9, 98), na_values = -9, na_range = c(90, 99))
types$labelled <- structure(c(1, 8, 2), labels = c(agree = 1, "don't know" = 8))
as_bits <- function(hex) readBin(as.raw(hex), "double", endian = "big")
types$long <- structure(
  c(as_bits(c(0x10, 0, 0, 0, 0, 0, 0, 1)), as_bits(c(0x80, 0, 0, 0, 0, 0, 0, 0)), 0),
  class = "integer64"
)
types$wide <- matrix(1:6, 3)
types$nested <- list(1, 2, 3)
saveRDS(types, at("types.rds"))
