"""Recompute the published figures that ours differ from, with and without each gap's cause.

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


def profile(theta, y, x):
    """The logit's profile log-likelihood, with its gradient and Hessian."""
    varies = np.ptp(y, axis=0) > 0
    y, x = y[:, varies], x[..., varies]
    eta = np.tensordot(theta, x, 1)
    for _ in range(20):
        s, h, _ = row_derivatives("logit", y, eta)
        eta = eta + np.clip(-s.sum(axis=0) / h.sum(axis=0), -1, 1)
    within = demeaned(x, h)
    value = special.log_expit((2 * y - 1) * eta).sum()
    return value, (s * x).sum((1, 2)), np.einsum("tn,jtn,ktn", h, within, within)


def jackknifed_likelihood(y, x, least_gain):
    """Newton's steps from zero, until one gains less than this per row."""
    theta, before, half = np.zeros(2), -np.inf, len(y) // 2
    while True:
        parts = (profile(theta, y[t], x[:, t]) for t in (np.s_[:], np.s_[:half], np.s_[half:]))
        value, gradient, hessian = (2 * a - b - c for a, b, c in zip(*parts, strict=True))
        if value - before < least_gain * y.size:
            return theta
        theta, before = theta - np.linalg.solve(hessian, gradient), value


def early_stop(rho, T, replications=20, n=500):
    """Print how far DJ-lik moves in the logit if its search stops early."""
    panels = (draw_binary("logit", rho, T, n)[:2] for _ in range(replications))
    gaps = [jackknifed_likelihood(*p, 1e-3) - jackknifed_likelihood(*p, 1e-10) for p in panels]
    print(f"logit, rho = {rho}, T = {T}:", np.mean(gaps, axis=0).round(3))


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


def corrected_within(rho, psi, T, replications=4000, n=100):
    """Print the coverage of within-corrected, with our standard error and with the paper's."""
    effect, y = RNG.normal(size=(replications, n)), RNG.normal(size=(replications, T + 1, n))
    y[:, 0] = effect / (1 - rho) + psi / (1 - rho**2) ** 0.5
    for t in range(1, T + 1):
        y[:, t] += effect + rho * y[:, t - 1]
    now, before = (part - part.mean(axis=1, keepdims=True) for part in (y[:, 1:], y[:, :-1]))
    xx, xy, yy = (
        (a * b).sum(axis=(1, 2)) for a, b in ((before, before), (before, now), (now, now))
    )
    estimate = xy / xx + (1 + xy / xx) / T
    ours = (1 + 1 / T) ** 2 * (yy - xy**2 / xx) / (n * (T - 1) - 1) / xx
    squares = yy - 2 * estimate * xy + estimate**2 * xx
    curvature = n * T * (xx / squares - 2 * ((xy - estimate * xx) / squares) ** 2)
    for way, variance in (("as defined", ours), ("from the curvature", 1 / curvature)):
        covers = (estimate - rho) ** 2 < stats.chi2.ppf(0.95, 1) * variance
        print(f"rho = {rho}, psi = {psi}, T = {T}: {way:19}", covers.mean().round(3))


def variance_intervals(n, T=10):
    """Print exact coverages, also with one degree of freedom more than the MLE has."""
    factor, reach = 1 + 1 / T, stats.norm.ppf(0.975) * (2 / (n * T)) ** 0.5
    for extra in (0, 1):
        mle = stats.chi2(n * (T - 1) + extra, scale=1 / (n * T))
        ends = {  # of each interval, as multiples of the MLE
            "MLE": (1 - reach, 1 + reach),
            "BC": (factor - factor**1.5 * reach, factor + factor**1.5 * reach),
            "BC with the MLE's error": (factor - reach, factor + reach),
            "BB": 2 - mle.ppf([0.975, 0.025]),
        }
        covers = (f"{k} {mle.cdf(1 / a) - mle.cdf(1 / b):.3f}" for k, (a, b) in ends.items())
        print(f"n = {n}, {extra} more:", ", ".join(covers))


def draw_network(rng, n):
    """The links, the regressor and the informative pairs, each (n, n), at C = log n."""
    u, effect = rng.beta(2, 2, n), -np.log(n) * np.linspace(1, 0, n)
    x = -np.abs(u[:, None] - u)
    y = effect[:, None] + effect + x + rng.logistic(size=(n, n)) > 0
    kept, before = ~np.eye(n, dtype=bool), None
    while kept.sum() != before:  # drop the senders and receivers with no link, or with all
        before = kept.sum()
        for axis in (0, 1):
            links, pairs = ((each & kept).sum(axis, keepdims=True) for each in (y, kept))
            kept &= (links > 0) & (links < pairs)
    return y, x, kept


def two_way_fit(weighted, weights):
    """Each pair's sum of two effects, by weighted least squares, given weights times values."""
    n = len(weights)
    gram = np.block([[np.diag(weights.sum(1)), weights], [weights.T, np.diag(weights.sum(0))]])
    effects = np.linalg.solve(gram + 1e-9 * np.eye(2 * n), np.r_[weighted.sum(1), weighted.sum(0)])
    return effects[:n, None] + effects[n:]


def network(n, replications=2000):
    """Print the correction as defined, and with its sums taken over the program's groups."""
    rng, others = np.random.default_rng(2018), ~np.eye(n, dtype=bool)
    found, std_errors = [], []
    for _ in range(replications):
        y, x, kept = draw_network(rng, n)
        theta, index = 0.0, np.zeros((n, n))
        for _ in range(30):
            s, h, third = (each * kept for each in row_derivatives("logit", y, index))
            within = x - two_way_fit(-h * x, -h)
            information = -(h * within**2).sum()
            step = (s * within).sum() / information
            change = kept * (step * within + two_way_fit(s, -h))
            theta, index = theta + step, index + change
            if np.abs(change).max() < 1e-6:
                break

        def bias(top, bottom):
            """Sum over the rows, and over the columns, the ratios of their totals."""
            totals = [(top.sum(axis), bottom.sum(axis)) for axis in (0, 1)]
            return sum((a[b > 0] / b[b > 0]).sum() for a, b in totals) / 2

        # The program cuts the list of pairs into stretches of n, though each unit has n - 1.
        parts = (third * within, -h)
        recut = [each[others].reshape(n - 1, n) for each in parts]
        defined, programmed = bias(*parts), bias(*recut) * (n - 1) / n
        found.append(theta - np.array([0, defined, programmed]) / information)
        std_errors.append(information**-0.5)
    for name, values in zip(("MLE", "as defined", "recut"), np.transpose(found), strict=True):
        low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
        print(
            f"n = {n}, {name}: mean {values.mean():.3f}, median {median:.3f}, "
            f"STD {values.std(ddof=1):.3f}, IQR {high - low:.3f}, "
            f"SE/SD {np.mean(std_errors) / values.std(ddof=1):.3f}"
        )


if __name__ == "__main__":
    print("Dhaene and Jochmans (2015), Tables 3 and 6: the mean bias of rho and beta")
    for design in (("probit", 0.5, 6), ("probit", 1.5, 6), ("logit", 0.5, 6), ("logit", 2, 6)):
        corrections(*design)
    print("Table 6: the shift in DJ-lik's rho and beta from stopping at a gain of 0.001 per row")
    for periods in (12, 18):
        early_stop(0.5, periods)
    print("Table 7: the mean bias of the MLE and DJ, and their spreads")
    for periods in (4, 8, 16):
        average_effect(periods)
    print("Dhaene and Jochmans (2016): the coverage of within-corrected")
    for setting in ((0.5, 1, 2), (0.5, 1, 4), (0.5, 2, 4), (0.99, 2, 4)):
        corrected_within(*setting)
    print("Higgins and Jochmans (2024), Table E.1: coverage")
    for units in (10, 100):
        variance_intervals(units)
    print("Jochmans (2018), Table 2: the sparsest networks")
    for units in (25, 50):
        network(units)
