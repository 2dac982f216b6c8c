"""What goes into an estimator, and what comes out."""

import time
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Integers, Mask, Objects
from hospido_mc.core.panel import Panel
from hospido_mc.failures import no_failures
from hospido_mc.families import Family
from hospido_mc.inference.bootstrap import Seeds
from hospido_mc.inference.covariance import AS_IN_FITS, Covariance
from hospido_mc.inference.reference import joint_p
from hospido_mc.inference.resampling import Resampling
from hospido_mc.solvers.matrices import square_root
from hospido_mc.solvers.settings import Solver

Result = TypeVar("Result")
# Names in `Estimates.p_values`: the likelihood-ratio test of `Problem.null`, and the test of zero
# that goes with `Estimates.interval`.
LR, OF_ZERO = "lr", "zero"


def unwatched(stage: str, steps: int) -> Callable[[int], None]:
    """Return a counter of steps that does nothing, for when nobody shows progress."""
    return lambda done: None


@dataclass
class Problem:
    """What an `Estimator` is given: a batch of panels that share a model, and how to fit them.

    A fit has one panel. A study or a bootstrap passes many at once, and each one's result must not
    depend on the others. Later releases keep the attributes below, and may change the rest.

    Attributes:
        panel: The rows of all the panels, sorted by panel, unit and period. It has the arrays `y`,
            `unit` (from 0) and `time`, and `x` with a line for each of `x_names`. `n_panels`
            counts the panels, and `single(p)` gives the p-th in the same form.
        family: The `Family` that is fitted.
        names: The common parameters: the terms in x, and then the family's ancillary parameters.
        seeds: For each panel, a seed for `numpy.random.default_rng`.

    Example:
        >>> import hospido_mc
        >>> seen = []
        >>> def look(problem):
        ...     seen.append((problem.family.name, problem.names, problem.panel.single(0).x.shape))
        ...     return hospido_mc.estimate_with("MLE", problem)
        >>> config = {"design": {"n": 50, "T": 8}, "estimators": ["look"]}
        >>> _ = hospido_mc.run(config, reps=5, jobs=1, plugins=[hospido_mc.Estimator("", look)])
        >>> seen[0]
        ('probit', ('x', 'd'), (2, 400))
    """

    panel: Panel
    family: Family
    solver: Solver = Solver()
    # One of COVARIANCES. None and AS_IN_FITS leave the choice to each estimator.
    vcov: str | None = None
    seeds: Seeds = ()  # one per panel, for estimators that simulate
    level: float = 0.95  # for an estimator that forms intervals of its own
    # By term, the value to test, as it is reported. See `Estimator.likelihood_ratio`.
    null: Mapping[str, float] = field(default_factory=dict)
    # Told of a long stage and its number of steps, it returns the function that counts them.
    watcher: Callable[[str, int], Callable[[int], None]] = unwatched
    # Whether it is a user's own fit, whose reader gets warnings that take time to find.
    is_checked: bool = False
    _shared: dict[Hashable, tuple[Any, float]] = field(default_factory=dict, init=False)
    _reused: set[Hashable] = field(default_factory=set, init=False)

    @property
    def names(self) -> tuple[str, ...]:
        """Return the names of the common parameters."""
        return self.panel.x_names + self.family.ancillary

    @property
    def as_in_fits(self) -> bool:
        """Say whether standard errors follow the rules of fits. Studies keep the textbook ones."""
        return self.is_checked or self.vcov == AS_IN_FITS

    @property
    def has_frequency_weights(self) -> bool:
        """Say whether weights count repeats of a row, as unclustered standard errors assume."""
        is_clustered = self.covariance(Covariance.OBSERVED).is_robust
        return self.as_in_fits and self.panel.weights is not None and not is_clustered

    def covariance(self, default: str) -> Covariance:
        """Return the kind of covariance that was asked for, or else the estimator's default.

        Clusters make it a clustered one. Unless another kind is asked for, so do two more things.
        With weights, the information would be right only if they counted repeats of a row. In a
        Poisson fit the estimates need only the mean to be right, but the information needs the
        variance to equal the mean, and it seldom does.
        """
        asked = None if self.vcov == AS_IN_FITS else self.vcov
        if asked == Covariance.JACKKNIFE:  # the refits come later, and replace the sandwich
            asked = Covariance.CLUSTER
        is_poisson_fit = self.as_in_fits and self.family.equidispersed
        doubts_information = self.panel.weights is not None or is_poisson_fit
        if self.panel.clusters or (doubts_information and asked is None):
            return Covariance(default) if Covariance(default).is_robust else Covariance.CLUSTER
        return Covariance(asked or default)

    def reported_kind(self, kind: Covariance) -> Covariance:
        """Return what outputs call a covariance. A robust one is HETERO if that was asked for."""
        return Covariance.HETERO if self.vcov == Covariance.HETERO and kind.is_robust else kind

    def part(self, first: int, end: int) -> "Problem":
        """Return the same problem for the panels first:end of the batch."""
        return replace(self, panel=self.panel.part(first, end), seeds=self.seeds[first:end])

    def shared(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """Return compute(), which runs once for each key and must not ask for shared work."""
        if key in self._shared:
            self._reused.add(key)
        else:
            start = time.perf_counter()
            self._shared[key] = (compute(), time.perf_counter() - start)
        return self._shared[key][0]

    def timed(self, estimate: Callable[["Problem"], Result]) -> tuple[Result, float]:
        """Return estimate(self) and its seconds, which include any shared work that it reused."""
        earlier, self._reused = set(self._shared), set()
        start = time.perf_counter()
        with np.errstate(all="ignore"):  # trial steps may overflow; the solvers check for it
            result = estimate(self)
        own = time.perf_counter() - start
        return result, own + sum(self._shared[key][1] for key in self._reused & earlier)


class ChiSquared(NamedTuple):
    """A test of the model as a whole. Its statistic is NaN where there is none."""

    statistic: Floats  # (panels,)
    df: Integers  # (panels,)
    hypothesis: str  # in words that follow "The hypothesis is"
    t_df: Floats | None = None  # an F test's denominator degrees of freedom, (panels,)

    def rejects(self, size: float) -> Mask:
        """Return whether the test rejects at this size in each panel, (panels,)."""
        return joint_p(self.statistic, self.df, self.t_df) < size


@dataclass(frozen=True)
class Estimates:
    """What an `Estimator` returns: its results for each panel of a batch.

    Make them with `of`, or change those from `estimate_with` by `dataclasses.replace`. Later
    releases keep the attributes below, and may change the rest.

    Attributes:
        names: The K parameters, which are `Problem.names`.
        theta: The estimates, (panels, K), with NaN for a term that is not identified.
        vcov: Their covariance matrices, (panels, K, K).
        failure: For each panel None, or else why it failed, and then the rest means nothing.
        rows_used: The number of rows that each panel's estimates rest on, (panels,).
        units_used: The number of units that they rest on, (panels,).

    Example:
        >>> import numpy as np
        >>> import hospido_mc
        >>> def ones(problem):
        ...     theta = np.ones((problem.panel.n_panels, len(problem.names)))
        ...     vcov = theta[:, None] * np.eye(len(problem.names))
        ...     return hospido_mc.Estimates.of(problem.panel, problem.names, theta=theta, vcov=vcov)
        >>> config = {"design": {"n": 50, "T": 8}, "estimators": ["ones"]}
        >>> mine = hospido_mc.Estimator("always 1", ones)
        >>> hospido_mc.run(config, reps=5, jobs=1, plugins=[mine]).summary[0]["bias"]
        0.0
    """

    names: tuple[str, ...]
    theta: Floats  # (panels, K); NaN for a term that is not identified
    vcov: Floats  # (panels, K, K)
    failure: Objects  # (panels,)
    loglik: Floats  # (panels,); NaN where there is none
    iterations: Integers  # (panels,)
    rows_used: Integers  # (panels,)
    units_used: Integers  # (panels,)
    covariance: Covariance = Covariance.OBSERVED  # the kind of `vcov`
    uncorrected: Mask | None = None  # terms that a correction had to pass over, (panels, K)
    computed: Objects | None = None  # how, in words, if it chooses among ways, (panels,)
    details: Mapping[str, AnyArray] = field(default_factory=dict)  # further results, each (panels,)
    by_unit: Mapping[str, Floats] = field(default_factory=dict)  # results by unit, each (units,)
    # The ends of its intervals, (panels, K, 2), if they are not formed from the standard errors.
    # One that is NaN is formed in that usual way.
    interval: Floats | None = None
    tests: Mapping[str, ChiSquared] = field(default_factory=dict)  # by name
    p_values: Mapping[str, Floats] = field(default_factory=dict)  # of tests by term, (panels, K)
    cautions: Objects | None = None  # for each panel a warning to its user, or None, (panels,)
    is_used: Mask | None = None  # which rows, if it fits a panel at a time, (rows,)
    # The degrees of freedom of the error variance, if `vcov` was rescaled for them, (panels,).
    residual_df: Floats | None = None
    t_df: Floats | None = None  # the degrees of freedom, if intervals use Student's t, (panels,)
    is_repaired: Mask | None = None  # whether a two-way `vcov` had negative eigenvalues, (panels,)
    resampling: Resampling | None = None  # if `vcov` is the bootstrap's or the jackknife's
    # R with RR' = vcov, (panels, K, K). Where terms are nearly collinear, the variance of a sum of
    # coefficients cancels to nothing in `vcov`, and keeps its digits in this.
    vcov_root: Floats | None = None

    @classmethod
    def of(
        cls,
        panel: Panel,
        names: tuple[str, ...],
        *,
        theta: Floats,
        vcov: Floats,
        failure: Objects | None = None,
        covariance: Covariance = Covariance.OBSERVED,
    ) -> "Estimates":
        """Return estimates that use every row, and have no likelihood and no iterations.

        Args:
            panel: The problem's panel.
            names: The problem's names.
            theta: The estimates, (panels, K).
            vcov: Their covariance matrices, (panels, K, K).
            failure: Each panel's failure or None. By default none has failed.
            covariance: The kind of `vcov`, as outputs name it.

        Returns:
            The estimates.
        """
        return cls(
            names=names,
            theta=theta,
            vcov=vcov,
            failure=no_failures(panel.n_panels) if failure is None else failure,
            loglik=np.full(panel.n_panels, np.nan),
            iterations=np.zeros(panel.n_panels, dtype=int),
            rows_used=panel.panel_rows,
            units_used=np.diff(panel.panel_start),
            covariance=covariance,
        )

    def root_of_vcov(self, panel: int) -> Floats:
        """Return R with RR' equal to one panel's `vcov`, and rows of zeros for dropped terms."""
        known = np.isfinite(self.theta[panel])
        vcov = np.where(np.outer(known, known), self.vcov[panel], 0)
        if self.vcov_root is not None:
            root = self.vcov_root[panel]
            if np.allclose((root**2).sum(axis=1), np.diag(vcov), rtol=1e-9, atol=0):
                return root  # otherwise `vcov` has been replaced since, as by a bootstrap's
        return square_root(vcov)

    @property
    def std_error(self) -> Floats:
        """Return the standard errors, (panels, K), with NaN where a variance is not positive."""
        variance = np.diagonal(self.vcov, axis1=1, axis2=2)
        return np.sqrt(np.where(variance > 0, variance, np.nan))
