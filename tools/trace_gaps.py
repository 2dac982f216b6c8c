"""Recompute the figures of Dhaene and Jochmans (2015) that differ, with and without their causes.

It uses numpy alone, so the lines "as defined" are also an independent check of mcsim's.
"""

import numpy as np
from scipy import special, stats

RNG = np.random.default_rng(2015)


def row_derivatives(family, y, eta):
    """The log density's first three derivatives in the index."""
    if family == "logit":
        p = special.expit(eta)
        return y - p, -p * (1 - p), -p * (1 - p) * (1 - 2 * p)
    sign = 2 * y - 1
    s = sign * np.exp(stats.norm.logpdf(eta) - special.log_ndtr(sign * eta))
    h = -s * (eta + s)
    return s, h, -h * (eta + 2 * s) - s


def draw_binary(family, rho, T, n):
    """The outcomes, (T, n), and the regressors, (2, T, n), of Table 3 or Table 6."""
    if family == "logit":
        x, beta = RNG.normal(0, np.pi / 3**0.5, (T + 1, n)), 1
        effect, errors = x[:4].mean(axis=0), RNG.logistic(size=x.shape)
    else:
        x, beta = RNG.normal(size=(T + 51, n)), 0.5
        effect, errors = RNG.normal(size=n), RNG.normal(size=x.shape)
        for t in range(1, len(x)):
            x[t] += x[t - 1] / 2 - (2 / 3) ** 0.5 * effect
    y = np.zeros(x.shape)
    for t in range(len(x)):  # at t = 0, the last row is still zero
        y[t] = effect + rho * y[t - 1] + beta * x[t] + errors[t] > 0
    return y[-T:], np.array([y[-T - 1 : -1], x[-T:]]), np.array([rho, beta])


def demeaned(x, weights):
    """Less each unit's weighted mean."""
    return x - (weights * x).sum(axis=1, keepdims=True) / weights.sum(axis=0)


def maximum_likelihood(family, y, x):
    """By Newton's method, on units whose outcome varies."""
    theta, effect = np.zeros(2), np.zeros(y.shape[1])
    for _ in range(40):
        s, h, _ = row_derivatives(family, y, effect + np.tensordot(theta, x, 1))
        within = demeaned(x, h)
        step = -np.linalg.solve(
            np.einsum("tn,jtn,ktn", h, within, within), (s * within).sum((1, 2))
        )
        shift = -(s + h * np.tensordot(step, x, 1)).sum(axis=0) / h.sum(axis=0)
        theta, effect = theta + step, effect + np.clip(shift, -1, 1)
    return theta, effect


def neighbours(s, *, later):
    """Each row's earlier score, and perhaps its later one, with the weight T / (T - 1)."""
    total = np.zeros(s.shape)
    total[1:] += s[:-1]
    if later:
        total[:-1] += s[1:]
    return total * len(s) / (len(s) - 1)


def hk_step(family, y, x, eta):
    """HK less the MLE."""
    s, h, g = row_derivatives(family, y, eta)
    within, curvature, u = demeaned(x, h), h.sum(axis=0), s + neighbours(s, later=True)
    bias = g * (s * u).sum(axis=0) / (2 * curvature**2) - h * u / curvature
    bend = h - g * s.sum(axis=0) / curvature  # at a unit's ML effect, its scores sum to zero
    return np.linalg.solve(
        np.einsum("tn,jtn,ktn", bend, within, within), (bias * within).sum((1, 2))
    )


def fv_step(family, y, x, eta):
    """FV less the MLE."""
    s = row_derivatives(family, y, eta)[0]
    w = -row_derivatives(family, 1, eta)[0] * row_derivatives(family, 0, eta)[0]
    c = w * (1 - 2 * special.expit(eta) if family == "logit" else -eta)
    within, bias = demeaned(x, w), (c / 2 + w * neighbours(s, later=False)) / w.sum(axis=0)
    return np.linalg.solve(np.einsum("tn,jtn,ktn", w, within, within), (bias * within).sum((1, 2)))


def corrections(family, rho, T, replications=200, n=500):
    """Print HK's and FV's mean bias, as defined and with all units in the sums."""
    errors = {}
    for _ in range(replications):
        y, x, truth = draw_binary(family, rho, T, n)
        varies, effect = np.ptp(y, axis=0) > 0, np.zeros(n)
        theta, effect[varies] = maximum_likelihood(family, y[:, varies], x[..., varies])
        eta = effect + np.tensordot(theta, x, 1)
        for name, step in (("HK", hk_step), ("FV", fv_step)):
            for way, units in (("as defined", varies), ("constant units at 0", slice(None))):
                estimate = theta + step(family, y[:, units], x[..., units], eta[:, units])
                errors.setdefault(f"{name}, {way}", []).append(estimate - truth)
    for label, values in errors.items():
        print(f"{family}, rho = {rho}, T = {T}: {label:24}", np.mean(values, axis=0).round(3))


def survival_slope(y):
    """The MLE of Table 7's average effect, for outcomes (replications, T + 1, n)."""
    now, before = (part - part.mean(axis=1, keepdims=True) for part in (y[:, 1:], y[:, :-1]))
    whole = {"axis": (1, 2), "keepdims": True}
    rho = (now * before).sum(**whole) / (before**2).sum(**whole)
    residual = now - rho * before
    sigma = residual.std(**whole)
    return (rho / sigma * stats.norm.pdf((y[:, 1:] - residual) / sigma)).mean(axis=(1, 2))


def average_effect(T, replications=4000, n=100):
    """Print the MLE's and DJ's bias and spread, as defined and with the last outcome at 0."""
    effect, y = RNG.normal(size=(replications, n)), RNG.normal(size=(replications, T + 1, n))
    y[:, 0] = 2 * effect + y[:, 0] / 0.75**0.5
    for t in range(1, T + 1):
        y[:, t] += effect + y[:, t - 1] / 2
    cut_short = y.copy()
    cut_short[:, T] = 0
    for way, data in (("as defined", y), ("last outcome 0", cut_short)):
        mle = survival_slope(data)
        halves = survival_slope(data[:, : T // 2 + 1]) + survival_slope(data[:, T // 2 :])
        errors = np.array([mle, 2 * mle - halves / 2]) - 3**0.5 / (8 * (2 * np.pi) ** 0.5)
        print(f"T = {T}: {way:15}", errors.mean(axis=1).round(3), errors.std(axis=1).round(3))


if __name__ == "__main__":
    print("Tables 3 and 6: the mean bias of rho and beta")
    for design in (("probit", 0.5, 6), ("probit", 1.5, 6), ("logit", 0.5, 6), ("logit", 2, 6)):
        corrections(*design)
    print("Table 7: the mean bias of the MLE and DJ, and their spreads")
    for periods in (4, 8, 16):
        average_effect(periods)
