"""Compare the CPU time of a study with an R plugin with that of a plain loop in R.

Both include the start of R and of its packages. The study also draws the data and writes its
tables, while the loop's time leaves out the reading of its data.
The script needs fixest, and Linux or macOS.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import hospido_mc
from hospido_mc.plugins.r import functions

FUNCTIONS = """
with_lm <- function(data) coef(lm(y ~ x + d, data))[-1]
with_feglm <- function(data) {
  coef(fixest::feglm(y ~ x + d | unit, data, binomial("probit"), notes = FALSE, nthreads = 1))
}
"""
LOOP = """
source("mine.R")
reading <- system.time({data <- read.csv("data.csv"); panels <- split(data, data$replication)})
for (panel in panels) get(commandArgs(TRUE))(panel)
cat(sum((proc.time() - reading)[1:2]))
"""
REPLICATIONS = {"with_lm": 2000, "with_feglm": 200}


def cpu_seconds() -> float:
    """Return the CPU time of this process and of its children that have ended."""
    return sum(os.times()[:4])


def compare(name: str, replications: int) -> str:
    """Time one of the functions in both ways, in the working folder."""
    config = {"design": {"n": 100, "T": 8}, "replications": replications}
    # This first run loads mcsim's own code, which any study does.
    first = config | {"estimators": "MLE"}
    folder = hospido_mc.run(first, f"{name}-data", jobs=1, figures=False).folder
    hospido_mc.write_data(folder, "data.csv", force=True)
    loop = float(subprocess.check_output(["Rscript", "loop.R", name]))

    start = cpu_seconds()
    hospido_mc.run(config | {"estimators": name}, name, plugins="mine.R", jobs=1, figures=False)
    functions.end_sessions()  # a child's time counts only once it has ended
    study = cpu_seconds() - start
    return f"{name}: loop {loop:.2f} s, study {study:.2f} s, ratio {study / loop:.2f}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        Path("mine.R").write_text(FUNCTIONS)
        Path("loop.R").write_text(LOOP)
        for function, count in REPLICATIONS.items():
            print(compare(function, count))
