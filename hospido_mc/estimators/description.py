"""How an estimator describes itself, so that generic code needs to know none by name."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.core.panel import INTERCEPT, Panel, period_steps
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.features import Feature, about_features
from hospido_mc.families import Family
from hospido_mc.inference.covariance import Covariance
from hospido_mc.likelihood.point import Point
from hospido_mc.likelihood.redundant_effects import contained_sets
from hospido_mc.likelihood.separation import splits_into_cells
from hospido_mc.margins.moves import Move
from hospido_mc.margins.results import Margins
from hospido_mc.options import Option
from hospido_mc.solvers.crossing import Crossing

Options = Mapping[str, Any]
NEEDS_TIME = "it needs to know the periods. Name their column with --time."
NEEDS_ADJACENT = (
    "it pairs adjacent periods, and no unit has two usable rows in adjacent periods. "
    "If they are dates or unevenly spaced, number them 1, 2, 3, ..."
)


class Effects(StrEnum):
    """What an estimator does with the units' effects."""

    FIXED = "fixed"  # it estimates each
    ELIMINATED = "eliminated"
    RANDOM = "random"  # it gives them a distribution
    IGNORED = "ignored"
    UNKNOWN = "unknown"  # a user's plain function does not say


class Estimand(StrEnum):
    """The scale that an estimator's coefficients are on."""

    CONDITIONAL = "conditional"
    POPULATION_AVERAGED = "population-averaged"
    MEAN_OVER_CLASSES = "mean over classes"
    DIRECTION = "scaled to length 1"


@dataclass(frozen=True)
class Setting:
    """What is known of a model before it is fitted."""

    family: Family
    panel: Panel  # the user's own, or a study's trial draw, which may have fewer units
    periods: int  # of the longest unit
    units: int
    timed: bool  # whether the rows' periods are known
    drawn: bool = False  # whether it is a study's, so that other data sets will follow

    @classmethod
    def of(cls, family: Family, panel: Panel, timed: bool = True) -> "Setting":
        """Return the setting of this very panel."""
        periods = int(np.diff(panel.unit_start).max(initial=0))
        return cls(family, panel, periods=periods, units=panel.n_units, timed=timed)

    @property
    def terms(self) -> tuple[str, ...]:
        """Return the terms that have common coefficients."""
        return self.panel.x_names

    @property
    def slopes(self) -> tuple[str, ...]:
        """Return the terms that have a slope per unit."""
        return self.panel.z_names

    @property
    def outcome_lags(self) -> Mapping[str, int]:
        """Return the terms that are built from past outcomes, as `Panel` describes them."""
        return self.panel.outcome_lags

    @property
    def cell_effects(self) -> int:
        """Count one cell's effects. A slope on a 0/1 variable makes two cells with one each."""
        return 1 if splits_into_cells(self.panel.z) else 1 + len(self.slopes)

    @property
    def sets_of_effects(self) -> int:
        """Count the sets of effects, the units' included, but for those that others contain."""
        panel = self.panel
        if not panel.groups:
            return 1
        crossing = Crossing.of(panel.unit_start, panel.panel_start, [*panel.groups.values()])
        return int((~contained_sets(crossing)[:, 0]).sum())

    @property
    def has_unbiased_coefficients(self) -> bool:
        """Say whether the unit effects leave the MLE of the coefficients consistent at any T."""
        return not self.outcome_lags and self.family.has_unbiased_score(self.cell_effects)


def no_objection(setting: Setting, options: Options) -> str | None:
    """Return None: this estimator applies to every model."""
    return None


def always(setting: Setting, options: Options) -> bool:
    """Return True: this estimator pairs adjacent periods, whatever its options."""
    return True


def never(setting: Setting, options: Options) -> bool:
    """Return False: this estimator never pairs adjacent periods."""
    return False


class MarginRequest(NamedTuple):
    """The moves whose average effects are wanted, and the fit from which they are to come."""

    estimator: "Estimator"
    options: Options
    problem: Problem
    estimates: Estimates
    moves: Sequence[Move]
    point: Point | None = None  # a fixed-effects estimator's, if its effects are at hand


class MarginRule(ABC):
    """How an estimator's margins are formed."""

    follows_from_coefficients = False  # True if the margins need no estimate of the unit effects

    def why_not(self, problem: Problem, names: Sequence[str]) -> str | None:
        """Say why a fit with these parameters has no margins, or return None if it has."""
        return None

    def applies_to(self, move: Move) -> bool:
        """Return False for a move whose average effect the rule can never give."""
        return True

    @abstractmethod
    def estimate(self, request: MarginRequest) -> Margins:
        """Return the margins and their covariance, with NaN for those that are not identified."""

    def in_resamples(self, request: MarginRequest, was_dropped: Mask) -> Floats:
        """Return only the estimates, in resamples of a panel whose fit dropped these terms."""
        return self.estimate(request).estimate


@dataclass(frozen=True)
class Estimator:
    """A method of estimation, which fits, calibrations and studies can all apply.

    Later releases keep the attributes `summary`, `estimate`, `options`, `objection` and `name`.
    The others serve the built-in estimators, and may change. With their defaults, the estimator's
    margins and predictions use the unit effects that maximise the likelihood at its estimates.

    Example:
        >>> import dataclasses
        >>> import hospido_mc
        >>> def halve(problem):
        ...     mle = hospido_mc.estimate_with("MLE", problem)
        ...     return dataclasses.replace(mle, theta=mle.theta / 2, vcov=mle.vcov / 4)
        >>> half = hospido_mc.Estimator("half the MLE", halve, name="half")
        >>> y, x = [0, 1, 0, 1, 0, 1, 1, 0], [0, 1] * 4
        >>> panel = {"unit": [1, 1, 2, 2, 3, 3, 4, 4], "x": x, "y": y}
        >>> fits = hospido_mc.fit("y ~ x | unit", panel, family="logit", estimator=[half, "CML"])
        >>> [round(float(each.coefficients["estimate"]["x"]), 4) for each in fits.values()]
        [1.0986, 1.0986]

    Attributes:
        summary: One line for `mcsim list`.
        estimate: A function of a `Problem`, and of the options as keywords, that returns
            `Estimates`.
        options: An `Option` for each of its settings, by name.
        objection: A function of a setting and the options' values, which says why the estimator
            does not apply, or returns None. The setting has a `family` and a `panel`.
        name: What a user's estimator is called. The default is the name of its variable in a
            plugin file, or else that of its function.
        cost: Its rough time relative to the MLE's, by which work is shared out.
        solvers: True if the choice of a solver applies to it.
        kind: What it does with the units' effects.
        estimand: The scale of its coefficients.
        revision: Raised by one whenever a change moves its numbers, so that stored ones are
            recomputed.
        links_periods: Says whether, in a setting, it pairs rows of adjacent periods.
        unit_slopes: True if it has a common intercept, and yet lets slopes vary by unit.
        corrects_mle: True if it is a correction of the MLE's bias.
        caveat: Says why it would mislead in a setting, in words that follow its name, or returns
            None.
        own_names: A regular expression for the names of the parameters that it adds.
        unused_rows: Why it leaves rows out, as outputs put it.
        margins: How its margins are formed, or None for the usual way of its `kind`.
        margins_if_multi_index: How they are formed in a multi-index family, or None likewise.
        takes: The further parts of a specification that it can deal with.
        likelihood_ratio: True if it tests each term of `Problem.null`, with the others free, and
            puts the results in `Estimates.p_values["lr"]`. They are NaN where there is no test.
        bootstraps: True if its inference rests on draws of its own, so that it is not to be
            resampled again. A correction that does so meets the bias of every term.
        fits_multi_index: True if it also fits the families that have several indices per row.
        estimates_every_parameter: True if it eliminates the effects and yet estimates all of
            the family's parameters, so that outcomes can be drawn from its fit.
        fits_error_law: True if it estimates the errors' distribution, and so their spread.
        too_slow: Says whether, in a setting, a study of it would take hours.
    """

    summary: str
    estimate: Callable[..., Estimates]
    options: Mapping[str, Option] = field(default_factory=dict)
    objection: Callable[[Setting, Options], str | None] = no_objection
    cost: float = 3
    solvers: bool = True
    kind: Effects = Effects.FIXED
    estimand: Estimand = Estimand.CONDITIONAL
    revision: int = 1
    links_periods: Callable[[Setting, Options], bool] = never
    unit_slopes: bool = False
    corrects_mle: bool = False
    caveat: Callable[[Setting], str | None] = lambda setting: None
    own_names: str = ""
    unused_rows: str = "uninformative"
    margins: MarginRule | None = None
    margins_if_multi_index: MarginRule | None = None
    takes: Feature = Feature.NONE
    likelihood_ratio: bool = False
    bootstraps: bool = False
    fits_multi_index: bool = False
    estimates_every_parameter: bool = False
    too_slow: Callable[[Setting], bool] = lambda setting: False
    fits_error_law: bool = False
    name: str = field(default="", kw_only=True)

    @property
    def has_intercept(self) -> bool:
        """Say whether the estimator has a common intercept in place of the units' effects."""
        return self.kind in (Effects.RANDOM, Effects.IGNORED)

    @property
    def can_be_simulated(self) -> bool:
        """Say whether its fit describes a whole model with unit effects, to draw outcomes from."""
        return self.kind is Effects.FIXED or self.estimates_every_parameter


def reserved_names(family: type[Family], estimators: Iterable[Estimator]) -> str:
    """Return a regular expression for the names that a family and estimators add to the terms."""
    patterns = [re.escape(INTERCEPT), family.ancillary_pattern()]
    return "|".join(filter(None, patterns + [estimator.own_names for estimator in estimators]))


def about_indices(estimator: Estimator, setting: Setting) -> str | None:
    """Say why the estimator cannot fit this multi-index model, or return None."""
    family = setting.family
    if not family.multi_index:
        return None
    if not estimator.fits_multi_index:
        return f"it is for families with one index, and {family.name} has several."
    if (setting.slopes or setting.panel.groups) and not estimator.unit_slopes:
        return f"the {family.name} family has unit intercepts, and no other effects."
    return None


def find_objection(
    estimator: Estimator, setting: Setting, options: Options, vcov: str | None
) -> str | None:
    """Say why the estimator cannot be used in this setting, or return None if it can."""
    panel, family = setting.panel, setting.family
    if objection := about_indices(estimator, setting):
        return objection
    if estimator.links_periods(setting, options):
        if not setting.timed:
            return NEEDS_TIME
        if not (period_steps(panel.unit_start, panel.time) == 1).any():
            return NEEDS_ADJACENT
    if estimator.has_intercept:
        if not (panel.constant or setting.terms or setting.slopes):
            return "the model has neither an intercept nor a regressor."
    elif not (setting.terms + family.ancillary or panel.second):
        return "the model has no common parameter. Add a regressor."
    if estimator.kind is Effects.UNKNOWN and vcov not in (None, Covariance.JACKKNIFE):
        return "a function computes its own standard errors. Leave out --vcov."
    has_expected = estimator.kind is Effects.FIXED and setting.family.has_expected_information
    if vcov == Covariance.EXPECTED and not has_expected:
        return "it has no expected information here. Use observed or cluster."
    return estimator.objection(setting, options) or about_features(panel, estimator.takes)
