"""The class that every outcome model extends, whether it is built in or a user's own."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Integers, Mask
from hospido_mc.core.derivatives import _LOG_OF_NEGLIGIBLE, IN_INDEX, VALUE
from hospido_mc.core.panel import Panel
from hospido_mc.core.roles import Role
from hospido_mc.errors import InputError
from hospido_mc.families.core import derived, jet
from hospido_mc.families.core.jet import INDEX, Jet
from hospido_mc.families.core.tracing import fill
from hospido_mc.kernels.row_loop import Formula
from hospido_mc.options import Option

# The supports that `Family.accepts` knows. A family that has another writes that method itself.
SUPPORTS: dict[str, Callable[[Floats], Mask]] = {
    "binary": lambda y: (y == 0) | (y == 1),
    "counts": lambda y: (y >= 0) & (y == np.floor(y)),
    "positive": lambda y: y > 0,
    "real": np.isfinite,
}
DISCRETE = ("binary", "counts")  # whose outcomes can be listed
MOST_COUNTS = 5000  # whose probabilities are summed, for a mean or a draw
_NEGLIGIBLE_TAIL = 1e-10


class Family:
    """An outcome model: the log density of one row's outcome, given the row's index.

    Extend this class and write `log_density`. Every derivative follows from that, and so do the
    start values and the rule for dropping units whose effect is infinite. If the support is
    "binary" or "counts", `mean` and `draw` follow too. Later releases keep the attributes below
    and the methods `log_density`, `mean`, `noise`, `draw` and `accepts`. The other members serve
    the built-in families, and may change.

    Attributes:
        name: What configs, flags and results call it. The default is the class's, in lower case.
        summary: One line for `mcsim list`. The default is the first line of the class's docstring.
        support: "binary", "counts", "positive" or, by default, "real". A family that writes
            `accepts` may describe its outcomes in other words.
        ancillary: The names of any further parameters, such as ("sigma",). Each is positive, and
            the methods get its log in `phi`.
        options: Its `Option`s, by name. The methods find their values in `self.settings`.

    Example:
        >>> import numpy as np
        >>> import hospido_mc
        >>> class Geometric(hospido_mc.Family):
        ...     support = "counts"
        ...     def log_density(self, y, eta, phi):
        ...         return y * eta - (y + 1) * np.log1p(np.exp(eta))
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=800)
        >>> y = rng.geometric(1 / (1 + np.exp(x))) - 1
        >>> panel = {"unit": np.arange(800) // 8, "x": x, "y": y}
        >>> list(hospido_mc.fit("y ~ x | unit", panel, family=Geometric, estimator="MLE,AH"))
        ['MLE', 'AH']
    """

    # Derivatives are kept in an array d of shape (variants, order + 1, rows). d[IN_INDEX, a] is
    # the a-th derivative of the log density in eta, d[in_ancillary(f), a] is its derivative in
    # phi[f], and d[pair(p, f, g), a] is its second derivative in phi[f] and phi[g], of p ancillary
    # parameters. Entries past the total order are not set.

    name: ClassVar[str]
    summary: ClassVar[str]
    support: ClassVar[str] = "real"
    options: ClassVar[Mapping[str, Option]] = {}
    # Raised by one whenever a change moves the outcomes it draws or the numbers it gives.
    revision: ClassVar[int] = 1
    # Whether y is a function of the index plus an error, whose law a design may replace.
    latent: ClassVar[bool] = False
    # Whether the index is in the outcome's units, so that its scale is arbitrary.
    has_units: ClassVar[bool] = False
    # Whether the outcome is the index plus a normal error, uncensored.
    linear: ClassVar[bool] = False
    # Whether a unit's number of ones is a sufficient statistic for its effect.
    sum_is_sufficient: ClassVar[bool] = False
    # Whether its score in the index is y - exp(eta), so that an intercept has a closed form.
    exponential_score: ClassVar[bool] = False
    # Whether it takes a count's variance to equal its mean, which data seldom bear out.
    equidispersed: ClassVar[bool] = False
    # As a generalised linear model: its variance function and link, by statsmodels' class names.
    glm: ClassVar[tuple[str, str] | None] = None
    # Names of the ancillary parameters, as reported.
    ancillary: tuple[str, ...] = ()
    # phi[0] is this power of the errors' spread, in logs; it is 0 in a family with no such scale.
    spread_power = 0.0
    # If `start` cannot see the outcome's unit: the power of that unit which each of phi lacks.
    unit_powers: tuple[float, ...] = ()
    # The number of possible outcomes where that is finite; they count up from `lowest`.
    outcomes: int | None = None
    lowest = 0
    # The mean outcome at an index of minus and plus infinity.
    extremes: tuple[float, float] = (-np.inf, np.inf)
    # Whether only the order of the outcomes matters, so that their numbering is free.
    ordinal: ClassVar[bool] = False
    # Whether some durations may be right-censored.
    censored = False
    # Whether the outcomes are categories in no order.
    nominal: ClassVar[bool] = False
    # Whether a row has several indices; see `Joint`.
    multi_index: ClassVar[bool] = False
    # What its second equation is for, if it has one, and the outcomes that that accepts.
    role: ClassVar[Role | None] = None
    second_support: ClassVar[str] = "0 or 1"
    # Its rough time per row, relative to the probit's.
    cost: ClassVar[float] = 3
    default_vcov = "observed"
    # The user's code behind it, if it is not built in. Its text form enters the keys of results.
    plugin: ClassVar[object | None] = None

    def __init__(self, **settings: Any) -> None:
        self.settings = settings
        if self.support == "binary":
            self.outcomes = 2
        self.configure()

    def configure(self) -> None:
        """Check the settings, and set whatever depends on them."""

    @classmethod
    def for_outcome(cls, y: Floats, settings: Mapping[str, Any]) -> "Family":
        """Return the family for a user's outcome, which may settle what the settings leave open."""
        return cls(**settings)

    @classmethod
    def ancillary_pattern(cls) -> str:
        """Return a regular expression for the ancillary parameters' names, under any settings."""
        return "|".join(cls.ancillary)

    def log_density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        """Return the log of each outcome's probability or density, with all of its constants.

        Write it with arithmetic, NumPy's exp, expm1, log, log1p, logaddexp, sqrt, tanh, abs,
        maximum, minimum and where, and scipy.special's gammaln, expit, log_expit, ndtr and
        log_ndtr. Treat each row by itself, with np.where in place of `if`.

        Args:
            y: The rows' outcomes.
            eta: The rows' indices. They carry their derivatives along, so they are no plain array.
            phi: The log of each ancillary parameter, in the same form.

        Returns:
            The rows' log densities.
        """
        raise NotImplementedError("write the method log_density(self, y, eta, phi).")

    def mean(self, eta: Jet, phi: list[Jet]) -> Jet:
        """Return the mean outcome, which margins and predictions are about.

        Without this method, a binary or count outcome's mean is summed from the density.

        Args:
            eta: The rows' indices, as in `log_density`.
            phi: The log of each ancillary parameter, as in `log_density`.

        Returns:
            The rows' means, computed with the functions that `log_density` may use.
        """
        mean = 0.0 * eta
        for y, probability in self.distribution(eta.value, [f.value for f in phi]):
            mean += eta.compose(partial(np.take, y * probability, axis=0))
        return mean

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> AnyArray:
        """Return the random numbers from which `draw` makes outcomes; by default uniform ones.

        Args:
            rng: The only source of random numbers to use.
            shape: The shape of the outcomes.

        Returns:
            An array of that shape, which depends on no parameter. A family that needs several
            numbers for each outcome returns records with named fields.
        """
        return 1 - rng.random(shape)

    def draw(self, eta: Floats, phi: Floats, noise: AnyArray) -> Floats:
        """Return random outcomes, for studies and for the estimators that simulate.

        Without this method, a binary or count outcome is drawn by summing the density.

        Args:
            eta: The rows' indices, as a plain array.
            phi: The log of each ancillary parameter. Each phi[f] broadcasts against eta.
            noise: Each row's random number from `noise`. Use no others.

        Returns:
            An array with each row's outcome.
        """
        eta, *others = np.broadcast_arrays(eta, noise, *phi)
        by_row = np.array([each.ravel() for each in (eta, *others)])
        drawn, rows = np.zeros(eta.size), np.flatnonzero(np.isfinite(by_row[0]))
        left = by_row[1, rows]  # the part of each row's noise that the counts so far fall short of
        for y in self._counts("draw"):
            drawn[rows], chance = y, np.empty(len(rows))
            self.chances(drawn[rows], by_row[0, rows], by_row[2:, rows], chance)
            left -= np.nan_to_num(chance)
            rows, left = rows[left > _NEGLIGIBLE_TAIL], left[left > _NEGLIGIBLE_TAIL]
            if not len(rows):
                break
        return drawn.reshape(eta.shape)

    def accepts(self, y: Floats) -> Mask:
        """Say which outcomes are possible; by default those that `support` names.

        Args:
            y: The rows' outcomes.

        Returns:
            An array that is True for each possible outcome.
        """
        return SUPPORTS.get(self.support, np.isfinite)(y)

    def distribution(self, eta: Floats, phi: list[Floats]) -> Iterator[tuple[int, Floats]]:
        """Yield each count with its `probability`, until no row has any probability left."""
        phi_by_row = np.reshape([np.resize(f, eta.size) for f in phi], (len(phi), eta.size))
        total = np.zeros(eta.size)
        for y in self._counts("mean"):
            probability = np.nan_to_num(self.probability(y, eta, phi_by_row))
            yield y, probability
            total += probability[VALUE]
            if ((total > 1 - _NEGLIGIBLE_TAIL) | ~np.isfinite(eta)).all():
                return

    def _counts(self, method: str) -> Iterator[int]:
        """Yield the possible outcomes for a default `method`, and raise if they do not suffice."""
        if self.support not in DISCRETE:
            raise InputError(f"write the method '{method}', or set support to binary or counts.")
        yield from np.flatnonzero(self.accepts(np.arange(MOST_COUNTS, dtype=float))).tolist()
        if not self.outcomes:
            raise InputError(
                f"the probabilities of the counts below {MOST_COUNTS:,} do not add up to 1. Keep "
                f"every constant in log_density. If counts can be larger, write '{method}'."
            )

    def density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        """Return the density without its log. A family may know a quicker way than this one."""
        return jet.exp(self.log_density(y, eta, phi))

    def response(self, eta: Floats, phi: Floats) -> Floats:
        """Return the mean outcome and its first three derivatives in eta, (4, rows)."""
        return self._in_index(self.mean, eta, phi)

    def probability(self, outcome: int, eta: Floats, phi: Floats) -> Floats:
        """Return one outcome's probability and its first three derivatives in eta, (4, rows)."""
        # The probability is exp(l), so each of its derivatives is itself times a factor.
        ones = np.ones(len(eta))
        log_p, score, curvature, third, _ = self.evaluate(outcome * ones, eta, phi, 4)[IN_INDEX]
        factors = [ones, score, curvature + score * score, third + 3 * score * curvature + score**3]
        return np.exp(log_p) * np.array(factors)

    def has_probability_above(self, value: float) -> bool:
        """Say whether `probability_above` can be used at this value."""
        return False

    def probability_above(self, value: float, eta: Floats, phi: Floats) -> Floats:
        """Return P(y > value) and its first three derivatives in eta, (4, rows)."""
        raise NotImplementedError

    def _in_index(self, function: Callable[..., Jet], eta: Floats, phi: Floats) -> Floats:
        """Return function(eta, phi) and its first three derivatives in eta, (4, rows)."""
        with np.errstate(all="ignore"):
            result = function(*derived.as_variables(eta, phi[: len(self.ancillary)], 3))
        derivatives = [result.derivative((INDEX,) * times) for times in range(4)]
        return np.array([np.broadcast_to(values, eta.shape) for values in derivatives])

    def index_scale(self, phi: Floats) -> float:
        """Return roughly the change in the index over which the mean bends, at one phi, (p,)."""
        return 1.0

    def derivatives(self, y: Floats, eta: Floats, phi: Floats, out: Floats) -> None:
        """Fill out[:, :, :rows] for y and eta (rows,) and phi (p, rows), to order 2 or 4."""
        self._fill(self._by_line, y, eta, phi, out)

    def slopes(self, y: Floats, eta: Floats, phi: Floats, out: Floats) -> None:
        """Fill `out` as `derivatives` does, but save time by leaving out the log density."""
        self._fill(self._slopes_by_line, y, eta, phi, out)

    def chances(self, y: Floats, eta: Floats, phi: Floats, out: Floats) -> None:
        """Fill out, (rows,), with the probability or density of each y."""
        self._fill(self._chance_by_line, y, eta, phi, out[None, None])

    def _fill(self, formula: Formula, y: Floats, eta: Floats, phi: Floats, out: Floats) -> None:
        variants, orders, room = out.shape
        assert out.flags.c_contiguous, "or `lines` would be a copy"
        lines = out.reshape(variants * orders, room)[:, : len(y)]
        inputs = [y[None], eta[None], phi[: len(self.ancillary)]]
        fill(self, partial(formula, orders - 1), inputs, lines, (formula.__name__, orders))

    def _by_line(self, order: int, y: Floats, eta: Floats, phi: Floats) -> dict[int, Floats]:
        density = self.log_density(y[0], *derived.as_variables(eta[0], phi, order))
        if not isinstance(density, Jet):
            raise TypeError("log_density must return something that is computed from eta")
        return derived.derivatives_by_line(density, len(phi))

    def _slopes_by_line(self, order: int, y: Floats, eta: Floats, phi: Floats) -> dict[int, Floats]:
        lines = self._by_line(order, y, eta, phi)
        del lines[VALUE]
        return lines

    def _chance_by_line(self, order: int, y: Floats, eta: Floats, phi: Floats) -> dict[int, Floats]:
        return {VALUE: self.density(y[0], *derived.as_variables(eta[0], phi, order)).value}

    def accepts_second(self, y: Floats) -> Mask:
        """Say which outcomes of a second equation are possible."""
        return (y == 0) | (y == 1)

    def encode(self, panel: Panel) -> Floats:
        """Return the outcome as the other methods read it."""
        return panel.y

    def separation_sign(self, y: Floats) -> Floats:
        """Return 1 or -1 for each row whose density rises for ever as eta rises or falls, else 0.

        A unit whose rows all have the same sign has an infinite effect, and is dropped. The
        built-in families state the rule, which is quicker than finding it from the density.
        """
        return derived.find_separation_sign(self._at_start, y)

    def working(self, y: Floats) -> Floats:
        """Return the outcome on the index's scale, in a new array, to regress for start values."""
        return derived.find_working(self._at_start, y)

    def _at_start(self, y: Floats, eta: Floats) -> Floats:
        return self.evaluate(y, eta, np.zeros((len(self.ancillary), len(y))))

    def start(self, variance: Floats) -> tuple[Floats, Floats]:
        """Return start values from the residual variance, (panels,), of the `working` regression.

        They are a factor for its coefficients, (panels,), and the values of phi, (panels, p).
        """
        return np.ones_like(variance), np.zeros((len(variance), len(self.ancillary)))

    def natural(self, phi: Floats) -> tuple[Floats, Floats]:
        """Return the ancillary parameters as they are reported, and their derivatives in phi."""
        return np.exp(phi), np.exp(phi)

    def internal(self, values: Floats) -> Floats:
        """Return phi from the reported parameters. It is NaN for values out of range."""
        return np.log(np.where(values > 0, values, np.nan))

    def at_boundary(self, phi: Floats) -> Mask:
        """Say which of phi, (panels, p), have run so far that the model has become another."""
        return np.zeros(phi.shape, dtype=bool)

    def score_bias(self, phi: Floats, rows: Integers, effects: Integers) -> Floats | None:
        """Return the expected profile score in phi, (p, units), of static units.

        The units have so many rows and effects. The result is None unless it has a closed form and
        the coefficients' score is unbiased.
        """
        return None

    @property
    def index_has_units(self) -> bool:
        """Return whether changes in the index are to be judged against the residuals' spread."""
        return self.has_units

    def has_unbiased_score(self, effects: int) -> bool:
        """Say whether `score_bias` has a closed form for static units with so many effects."""
        any_phi, counts = np.zeros((len(self.ancillary), 1)), np.array([effects])
        return not self.censored and self.score_bias(any_phi, counts + 1, counts) is not None

    @property
    def censored_below_only(self) -> float | None:
        """Return the limit, if the outcome is a linear model's that is censored only from below."""
        return None

    @property
    def needs_censoring_model(self) -> bool:
        """Say whether the data show which rows are censored but not why, so none can be drawn."""
        return False

    @property
    def has_expected_information(self) -> bool:
        """Say whether `expected` can be used."""
        return self.outcomes is not None

    def expected(self, y: Floats, eta: Floats, phi: Floats) -> Floats:
        """Return the derivatives to order 2, averaged over the outcome's distribution."""
        assert self.outcomes is not None
        weighted = []
        for outcome in range(self.lowest, self.lowest + self.outcomes):
            d = self.evaluate(np.full(len(eta), float(outcome)), eta, phi)
            log_probability = d[IN_INDEX, VALUE]
            possible = log_probability > _LOG_OF_NEGLIGIBLE
            weighted.append(np.where(possible, np.exp(log_probability) * d, 0))
        return np.sum(weighted, axis=0)

    def allocate(self, order: int, rows: int) -> Floats:
        """Return an array with room for the derivatives of so many rows."""
        p = len(self.ancillary)
        pairs = p * (p + 1) // 2
        return np.zeros((1 + p + pairs, order + 1, rows))

    def evaluate(self, y: Floats, eta: Floats, phi: Floats, order: int = 2) -> Floats:
        """Return the derivatives of the log density in a new array."""
        out = self.allocate(order, len(y))
        self.derivatives(y, eta, phi, out)
        return out


class Categories(Family):
    """Ordered outcomes. A unit that stays in an end category carries no information."""

    outcomes: int

    def accepts(self, y: Floats) -> Mask:
        return np.isin(y, self.lowest + np.arange(self.outcomes))

    def separation_sign(self, y: Floats) -> Floats:
        highest = self.lowest + self.outcomes - 1
        return sign_at_ends(at_bottom=y == self.lowest, at_top=y == highest)


def sign_at_ends(*, at_bottom: Mask, at_top: Mask) -> Floats:
    """Return -1 for outcomes at the bottom of their range, 1 at the top and 0 in between."""
    return np.where(at_top, 1.0, np.where(at_bottom, -1.0, 0.0))
