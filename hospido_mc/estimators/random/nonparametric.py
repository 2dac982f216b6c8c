"""NP-mixture: classes whose outcomes have any distributions, from three or more periods.

Let b_t mark the bin of y_t. If a unit's outcomes are independent draws from its class's law, then
for distinct periods, with G the classes' bin probabilities and D their shares,

    A = E b_t b_s' = G D G'        A(f) = E b_t b_s' f(y_r) = G D diag(class means of f) G'.

With V A V' = I, all V A(f) V' have the same eigenvectors Q, and their eigenvalues are the class
means of f. The shares are the squares of Q'V E b_t.
"""

import itertools
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import Panel, group_sums
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.by_unit import unit_weights
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.per_panel import PanelFit, each_panel
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.inference.covariance import Covariance, from_resamples
from hospido_mc.options import Option

BINS_PER_CLASS = 3
QUARTILES = (0.25, 0.5, 0.75)
SIGNIFICANT = 0.99  # an eigenvalue counts if it exceeds this quantile of the bootstrap's noise
MOST_FAILED_DRAWS = 0.1
MAX_VALUES = 50


class Moments:
    """Each unit's sums over distinct periods, which the methods average with the units' weights.

    The functions f are the cdf's steps at the bins' ends, then those in `reported`, (F, rows).
    """

    def __init__(self, panel: Panel, ends: Floats, reported: Floats) -> None:
        start, self.steps = panel.unit_start, len(ends)
        marks = np.searchsorted(ends, panel.y) == np.arange(len(ends) + 1)[:, None]
        functions = np.vstack([panel.y <= ends[:, None], reported])
        self.periods, self.counts = np.diff(start), group_sums(marks, start)
        self.in_bins = np.array([group_sums(marks * f, start) for f in functions])
        self.totals = self.in_bins.sum(axis=1)

    def pairs(self, weights: Floats) -> Floats:
        """Return the matrix A, (bins, bins), in which a unit counts in proportion to its rows."""
        counts = self.counts * weights / (self.periods - 1) / (weights @ self.periods)
        return counts @ self.counts.T - np.diag(counts.sum(axis=1))

    def triples(self, weights: Floats) -> Floats:
        """Return A(f), (F, bins, bins), from all triples of periods that repeat no period."""
        ways = (self.periods - 1) * (self.periods - 2)
        weights = weights / ways / (weights @ self.periods)
        counts, found = self.counts * weights, []
        for total, in_bins in zip(self.totals, self.in_bins, strict=True):
            twice = counts @ in_bins.T
            same_bin = np.diag(counts @ total - 2 * in_bins @ weights)
            found.append(counts * total @ self.counts.T - twice - twice.T - same_bin)
        return np.array(found)


def joint_eigenvectors(matrices: Floats) -> Floats:
    """Return the orthogonal Q that makes all Q'MQ most nearly diagonal, by Jacobi rotations."""
    size = matrices.shape[1]
    vectors = np.eye(size)
    for _ in range(100):
        largest = 0.0
        for a, b in itertools.combinations(range(size), 2):
            turned = vectors.T @ matrices @ vectors
            gap, off = turned[:, a, a] - turned[:, b, b], 2 * turned[:, a, b]
            angle = float(np.arctan2(2 * gap @ off, gap @ gap - off @ off)) / 4
            cos, sin = np.cos(angle), np.sin(angle)
            vectors[:, [a, b]] = vectors[:, [a, b]] @ np.array([[cos, -sin], [sin, cos]])
            largest = max(largest, abs(angle))
        if largest < 1e-10:
            break
    return vectors


def _spectrum(pairs: Floats) -> tuple[Floats, Floats]:
    """Return A's falling eigenvalues and its vectors, relative to the bins' probabilities."""
    probability = pairs.sum(axis=1)
    scale = np.where(probability > 0, probability, np.inf) ** -0.5
    values, vectors = np.linalg.eigh(pairs * np.outer(scale, scale))
    return np.flip(values), scale[:, None] * np.flip(vectors, axis=1)


def solve(pairs: Floats, triples: Floats, steps: int, classes: int) -> Floats:
    """Return each class's share and its means of the reported functions, ordered by the first.

    They are all NaN unless A has a positive eigenvalue for each class.
    """
    values, vectors = _spectrum(pairs)
    if not values[classes - 1] > 1e-12:
        return np.full((classes, 1 + len(triples) - steps), np.nan)
    whitening = vectors[:, :classes] / np.sqrt(values[:classes])
    to_classes = whitening @ joint_eigenvectors(whitening.T @ triples[:steps] @ whitening)
    means = np.einsum("mc,fmn,nc->cf", to_classes, triples[steps:], to_classes)
    shares = (pairs.sum(axis=1) @ to_classes) ** 2
    return np.c_[shares, means][np.argsort(means[:, 0])]


def _visible_classes(pairs: Floats, resampled: Floats) -> int:
    """Count the eigenvalues of A that stand out from the noise in the remaining directions."""
    values, vectors = _spectrum(pairs)
    for count in range(1, len(values)):
        rest = vectors[:, count:]
        noise = np.linalg.eigvalsh(rest.T @ (resampled - pairs) @ rest)[:, -1]
        if not values[count] > max(np.quantile(noise, SIGNIFICANT), 1e-12):
            return count
    return len(values)


def _bin_ends(y: Floats, bins: int) -> Floats:
    """Return the bins' ends: quantiles, so that no bin is empty, or every value if few occur."""
    ends = np.unique(y)
    if len(ends) > bins:
        ends = np.unique(np.quantile(y, np.arange(1, bins) / bins, method="inverted_cdf"))
    return ends[ends < y.max()]


def _names(classes: int, at: tuple[float, ...]) -> tuple[str, ...]:
    points = [f"{value:z.12g}" for value in at] or ["q1", "q2", "q3"]
    parts = ["share", "mean", *(f"cdf({point})" for point in points)]
    return tuple(f"class{c + 1}:{part}" for c in range(classes) for part in parts)


def _fit(problem: Problem, classes: int, at: tuple[float, ...], draws: int) -> PanelFit:
    whole, rng = problem.panel, np.random.default_rng(problem.seeds[0])
    kept = (np.diff(whole.unit_start) >= 3)[whole.unit]
    panel = whole.where(kept)
    if not panel.n_rows:
        raise Failed(Failure(Reason.NO_INFORMATION, detail="no unit has 3 periods"))
    y, n, weights = panel.y, panel.n_units, unit_weights(panel)
    points = np.array(at) if at else np.quantile(y, QUARTILES, method="inverted_cdf")
    ends = _bin_ends(y, BINS_PER_CLASS * classes)
    # Centred, so that moving the outcome's origin moves the means by just as much.
    centre = np.average(y, weights=weights[panel.unit])
    moments = Moments(panel, ends, np.vstack([y - centre, y <= points[:, None]]))

    def estimates(weights: Floats) -> tuple[Floats, Floats]:
        pairs = moments.pairs(weights)
        found = solve(pairs, moments.triples(weights), moments.steps, min(classes, len(pairs)))
        found[:, 1] += centre
        return pairs, found.ravel()

    pairs, theta = estimates(weights)
    copies = (np.bincount(rng.integers(n, size=n), minlength=n) for _ in range(draws))
    drawn_pairs, drawn = zip(*(estimates(weights * each) for each in copies), strict=True)
    visible = _visible_classes(pairs, np.array(drawn_pairs))
    vcov, failures = from_resamples(theta, np.array(drawn))
    if visible < classes or failures > MOST_FAILED_DRAWS * draws:
        detail = f"the data show only {min(visible, classes - 1)} of the {classes} classes"
        raise Failed(Failure(Reason.NOT_IDENTIFIED, detail=detail))
    details = {"bootstrap_draws": draws, "bootstrap_failures": failures}
    quartiles = {} if at else {f"q{j}": float(value) for j, value in enumerate(points, 1)}
    caution = (
        f"the data show at least {visible} classes, not {classes}. Raise classes, unless the "
        "units differ continuously or their periods are dependent, which it does not allow for."
    )
    return PanelFit(
        _names(classes, at),
        theta,
        vcov,
        used=np.flatnonzero(kept),
        details={**quartiles, **details},
        caution=caution if visible > classes else None,
    )


def estimate(problem: Problem, classes: int, at: tuple[float, ...], draws: int) -> Estimates:
    """Return the classes' shares, means and cdfs, with standard errors from resampled units."""
    at = tuple(sorted(set(at)))
    fit = partial(_fit, classes=classes, at=at, draws=draws)
    return each_panel(problem, fit, names=_names(classes, at), kind=Covariance.BOOTSTRAP)


def _objection(setting: Setting, options: Options) -> str | None:
    if setting.terms or setting.slopes:
        return "it takes no regressors. Write 'y ~ 1 | unit', or use LC."
    if setting.family.censored:
        return "it takes each outcome as it stands, and cannot allow for censoring."
    if setting.periods < 3:
        return "it needs at least 3 periods."
    if len(options["at"]) > MAX_VALUES:
        return f"'at' takes at most {MAX_VALUES} values."
    return None


NP_MIXTURE = Estimator(
    "classes with any outcome distributions, no regressors",
    estimate,
    {
        "classes": Option("integer", 2, low=1, high=6),
        "at": Option("number", (), many=True),
        "draws": Option("integer", 199, low=19, high=10**5),
    },
    _objection,
    cost=1000,
    solvers=False,
    kind=Effects.RANDOM,
    own_names=r"class\d+:.*",
    unused_rows="fewer than 3 periods",
    bootstraps=True,
    takes=Feature.UNIT_WEIGHTS,
)
