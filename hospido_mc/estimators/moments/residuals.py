"""Residuals from which an additive or a multiplicative unit effect has dropped out.

With mu the mean at the index, E y is mu + alpha in the first form and alpha mu in the others.
"""

from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from scipy import special

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import group_sums, owners, run_start


class Form(StrEnum):
    """The ways to remove the effect."""

    ADDITIVE = "additive"
    RATIO = "ratio"
    CHAMBERLAIN = "chamberlain"
    MEAN_SCALED = "mean-scaled"


class Mean(StrEnum):
    """The functions of the index that mu can be."""

    LINEAR = "linear"
    EXP = "exp"
    LOGIT = "logit"
    PROBIT = "probit"

    def log(self, index: Floats) -> tuple[Floats, Floats]:
        """Return log mu and its derivative in the index, for any mean but the linear one."""
        if self is Mean.EXP:
            return index, np.ones_like(index)
        if self is Mean.LOGIT:
            return special.log_expit(index), special.expit(-index)
        value = special.log_ndtr(index)
        return value, np.exp(-(index**2) / 2 - value) / np.sqrt(2 * np.pi)


class Data(NamedTuple):
    """A panel's rows, and those of them that have an equation."""

    y: Floats
    x: Floats  # (k, rows)
    unit: Integers
    rows: Integers  # in all forms but the mean-scaled, each is paired with the row before it


# (data, mean, index) -> the residuals, and minus their derivatives in the coefficients
Residuals = Callable[[Data, Mean, Floats], tuple[Floats, Floats]]


def _change(values: Floats, rows: Integers) -> Floats:
    return values[..., rows] - values[..., rows - 1]


def _additive(data: Data, mean: Mean, index: Floats) -> tuple[Floats, Floats]:
    """Return the change in y - mu, and minus its derivatives."""
    mu, slope = index, np.ones_like(index)
    if mean is not Mean.LINEAR:
        log_mu, growth = mean.log(index)
        mu = np.exp(log_mu)
        slope = mu * growth
    return _change(data.y - mu, data.rows), _change(data.x * slope, data.rows)


def _ratio(data: Data, mean: Mean, index: Floats) -> tuple[Floats, Floats]:
    """Return the change in y / mu, and minus its derivatives."""
    log_mu, growth = mean.log(index)
    ratio = data.y * np.exp(-log_mu)
    return _change(ratio, data.rows), _change(data.x * growth * ratio, data.rows)


def _chamberlain(data: Data, mean: Mean, index: Floats) -> tuple[Floats, Floats]:
    """Return y_t mu_(t-1) / mu_t - y_(t-1), and minus its derivatives."""
    log_mu, growth = mean.log(index)
    carried_back = data.y[data.rows] * np.exp(-_change(log_mu, data.rows))
    return carried_back - data.y[data.rows - 1], carried_back * _change(data.x * growth, data.rows)


def _mean_scaled(data: Data, mean: Mean, index: Floats) -> tuple[Floats, Floats]:
    """Return y - mu sum(y) / sum(mu), with sums over the unit, and minus its derivatives."""
    log_mu, growth = mean.log(index[data.rows])
    y, start = data.y[data.rows], run_start(data.unit[data.rows])
    unit = owners(start)
    mu = np.exp(log_mu - np.maximum.reduceat(log_mu, start[:-1])[unit])  # its scale cancels
    share = mu / group_sums(mu, start)[unit]
    fitted, slopes = share * group_sums(y, start)[unit], data.x[:, data.rows] * growth
    return y - fitted, fitted * (slopes - group_sums(share * slopes, start)[:, unit])


RESIDUALS: dict[Form, Residuals] = {
    Form.ADDITIVE: _additive,
    Form.RATIO: _ratio,
    Form.CHAMBERLAIN: _chamberlain,
    Form.MEAN_SCALED: _mean_scaled,
}
