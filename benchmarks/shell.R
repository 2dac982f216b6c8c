# What a user of R runs in place of mcsim fit: Rscript shell.R FILE FORMULA
args <- commandArgs(trailingOnly = TRUE)
if (!require(fixest, quietly = TRUE)) quit(status = 3)
fit <- feglm(as.formula(args[2]), read.csv(args[1]), family = binomial("probit"), vcov = "iid")
print(fit)
cat("\n", getNamespaceVersion("fixest"), sprintf("%.17g", coef(fit)), "\n")
