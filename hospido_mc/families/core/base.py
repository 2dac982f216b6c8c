"""What an outcome model must provide."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Integers, Mask
from hospido_mc.core.derivatives import _LOG_OF_NEGLIGIBLE, IN_INDEX, VALUE
from hospido_mc.core.panel import Panel
from hospido_mc.core.roles import Role
from hospido_mc.options import Option


class Family(ABC):
    """The log density l(y, eta, phi) of one row, given its index eta and ancillary phi.

    Derivatives are kept in an array d of shape (variants, order + 1, rows). d[IN_INDEX, a] is the
    a-th derivative of l in eta, d[in_ancillary(f), a] is its derivative in phi[f], and
    d[pair(p, f, g), a] is its second derivative in phi[f] and phi[g], of p ancillary parameters.
    Entries past the total order are not set.
    """

    name: ClassVar[str]
    summary: ClassVar[str]
    support: ClassVar[str]  # the outcomes it accepts, in words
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
    cost: ClassVar[float] = 1
    default_vcov = "observed"

    def __init__(self, **settings: Any) -> None:
        self.settings = settings
        self.configure()

    def configure(self) -> None:  # noqa: B027 (most families have nothing to do here)
        """Check the settings, and set whatever depends on them."""

    @classmethod
    def for_outcome(cls, y: Floats, settings: Mapping[str, Any]) -> "Family":
        """The family for a user's outcome, from which it may learn what the settings leave open."""
        return cls(**settings)

    @classmethod
    def ancillary_pattern(cls) -> str:
        """A regular expression for the names of its ancillary parameters, whatever the settings."""
        return "|".join(cls.ancillary)

    @abstractmethod
    def response(self, eta: Floats, phi: Floats) -> Floats:
        """The mean outcome and its first three derivatives in eta, (4, rows)."""

    def probability(self, outcome: int, eta: Floats, phi: Floats) -> Floats:
        """As `response`, for one category's probability. An `ordinal` family must have it."""
        raise NotImplementedError

    def has_probability_above(self, value: float) -> bool:
        """Whether `probability_above` can be used at this value."""
        return False

    def probability_above(self, value: float, eta: Floats, phi: Floats) -> Floats:
        """As `response`, for the probability that the outcome exceeds the value."""
        raise NotImplementedError

    def index_scale(self, phi: Floats) -> float:
        """Roughly the change in the index over which the response bends, at one phi, (p,)."""
        return 1.0

    @abstractmethod
    def derivatives(self, y: Floats, eta: Floats, phi: Floats, out: Floats) -> None:
        """Fill out[:, :, :rows] for y and eta (rows,) and phi (p, rows), to order 2 or 4."""

    def slopes(self, y: Floats, eta: Floats, phi: Floats, out: Floats) -> None:
        """As `derivatives`, but it may leave out the log density itself, which saves time."""
        self.derivatives(y, eta, phi, out)

    def chances(self, y: Floats, eta: Floats, phi: Floats, out: Floats) -> None:
        """Fill out, (rows,), with the probability or density of each y."""
        np.exp(self.evaluate(y, eta, phi)[IN_INDEX, VALUE], out=out)

    @abstractmethod
    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> AnyArray:
        """Random numbers for `draw`, in this shape. They do not depend on any parameter.

        A family that needs several for each outcome returns records with named fields.
        """

    @abstractmethod
    def draw(self, eta: Floats, phi: Floats, noise: AnyArray) -> Floats:
        """Outcomes at the index eta. Each phi[f] broadcasts against eta."""

    def accepts(self, y: Floats) -> Mask:
        """Which outcomes lie in the support."""
        return np.isfinite(y)

    def accepts_second(self, y: Floats) -> Mask:
        """The same for the outcome of a second equation."""
        return (y == 0) | (y == 1)

    def encode(self, panel: Panel) -> Floats:
        """The outcome as the other methods read it."""
        return panel.y

    def separation_sign(self, y: Floats) -> Floats:
        """The drop rule: 1 or -1 where l rises for ever as eta rises or falls, else 0."""
        return np.zeros(len(y))

    def working(self, y: Floats) -> Floats:
        """The outcome on the scale of the index, in a new array, to regress for start values."""
        return y.copy()

    def start(self, variance: Floats) -> tuple[Floats, Floats]:
        """From that regression's residual variance, (panels,): a factor for its coefficients,
        (panels,), and start values of phi, (panels, p)."""
        return np.ones_like(variance), np.zeros((len(variance), len(self.ancillary)))

    def natural(self, phi: Floats) -> tuple[Floats, Floats]:
        """The ancillary parameters as reported, and their derivatives in phi (their logs)."""
        return np.exp(phi), np.exp(phi)

    def internal(self, values: Floats) -> Floats:
        """The inverse of `natural`. It is NaN for values out of range."""
        return np.log(np.where(values > 0, values, np.nan))

    def at_boundary(self, phi: Floats) -> Mask:
        """Which of phi, (panels, p), have run so far that the model has become another."""
        return np.zeros(phi.shape, dtype=bool)

    def score_bias(self, phi: Floats, rows: Integers, effects: Integers) -> Floats | None:
        """The expected profile score in phi, (p, units), for static units with so many rows and
        effects, if it has a closed form and the coefficients' score is unbiased."""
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
        """The limit, if the outcome is a linear model's, censored from below and not above."""
        return None

    @property
    def needs_censoring_model(self) -> bool:
        """Whether the data say which rows are censored but not why, so none can be redrawn."""
        return False

    @property
    def has_expected_information(self) -> bool:
        """Whether `expected` can be used."""
        return self.outcomes is not None

    def expected(self, y: Floats, eta: Floats, phi: Floats) -> Floats:
        """The derivatives to order 2, averaged over the outcome's distribution."""
        assert self.outcomes is not None
        weighted = []
        for outcome in range(self.lowest, self.lowest + self.outcomes):
            d = self.evaluate(np.full(len(eta), float(outcome)), eta, phi)
            log_probability = d[IN_INDEX, VALUE]
            possible = log_probability > _LOG_OF_NEGLIGIBLE
            weighted.append(np.where(possible, np.exp(log_probability) * d, 0))
        return np.sum(weighted, axis=0)

    def allocate(self, order: int, rows: int) -> Floats:
        """Room for the derivatives."""
        p = len(self.ancillary)
        pairs = p * (p + 1) // 2
        return np.zeros((1 + p + pairs, order + 1, rows))

    def evaluate(self, y: Floats, eta: Floats, phi: Floats, order: int = 2) -> Floats:
        """The derivatives in a new array."""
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
        return pull_at_ends(at_bottom=y == self.lowest, at_top=y == highest)


def pull_at_ends(*, at_bottom: Mask, at_top: Mask) -> Floats:
    """Return -1 for outcomes at the bottom of their range, 1 at the top and 0 in between."""
    return np.where(at_top, 1.0, np.where(at_bottom, -1.0, 0.0))
