"""Panels with known effects, and `mcsim calibrate` on them."""

import numpy as np
import pandas as pd
from helpers import cli


def panel(family, n, T, rho=0.0, seed=1, sd=1.0):
    """With the true effects, after a burn-in."""
    rng = np.random.default_rng(seed)
    alpha, y, rows = sd * rng.normal(size=n), np.zeros(n), []
    for t in range(-30, T + 1):
        x = alpha / 2 / sd + rng.normal(size=n)
        error = rng.logistic(size=n) if family == "logit" else rng.normal(size=n)
        y = alpha + x + rho * y + error
        y = y if family == "gaussian" else 1.0 * (y > 0)
        rows.append(pd.DataFrame({"unit": range(n), "t": t, "x": x, "y": y, "alpha": alpha}))
    return pd.concat(rows[-T - bool(rho) :]).sort_values(["unit", "t"], ignore_index=True)


def calibrate(folder, data, formula, family, *more, status=0):
    data.to_csv(folder / "d.csv", index=False)
    flags = ["--time", "t", "--family", family, "--no-figures", "--jobs", 1, "--fresh"]
    out = ["--out", folder / "out"]
    return cli("calibrate", folder / "d.csv", formula, *flags, *out, *more, status=status)
