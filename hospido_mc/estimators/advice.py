"""Which estimator to use for which model.

This is the only place that says so. A fit's warnings, `mcsim list`, the truth of `mcsim calibrate`
and docs/choosing.md all follow `RULES`, and any other general message takes its names from here.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from hospido_mc.core.panel import ranks
from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.estimators.description import Effects, Setting, about_indices
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.method import Method

MOST_DUMMIES = 60  # the most that are advised in place of further sets of effects
NOTABLE_SHARE = 0.1  # dummies cause a notable bias once they number this share of the units

DEFAULT_ESTIMATOR = "MLE"
FOR_ERROR_VARIANCE = "within"  # its error variance in the linear model is unbiased
FOR_AVERAGE_EFFECTS = ("MLE", "DJ")  # these serve where a correction gives only a plug-in


class Rule(NamedTuple):
    """A kind of model, and the estimators for it, the least biased in short panels first."""

    model: str
    holds: Callable[[Setting], bool]
    estimators: tuple[str, ...]


def _needs_no_correction(setting: Setting) -> bool:
    return setting.has_unbiased_coefficients and not setting.family.ancillary


def _is_static_linear(setting: Setting) -> bool:
    return setting.family.linear and not setting.outcome_lags


def _is_dynamic_linear(setting: Setting) -> bool:
    return setting.family.linear and bool(setting.outcome_lags)


def _is_logit(setting: Setting) -> bool:
    """Say whether a conditional logit applies. The dynamic one takes no further effects."""
    return setting.family.sum_is_sufficient and not (setting.outcome_lags and setting.panel.groups)


# The rules that hold for a model are taken in order, so a later one serves where the estimators
# of an earlier one do not apply.
RULES = (
    Rule("Static Poisson, or exponential without censoring", _needs_no_correction, ("MLE",)),
    Rule("Static linear", _is_static_linear, ("within",)),
    Rule("Linear with a lagged outcome", _is_dynamic_linear, ("PS1", "AB")),
    Rule("Static gamma or Weibull", lambda setting: setting.has_unbiased_coefficients, ("PS1",)),
    Rule("Logit", _is_logit, ("CML",)),
    Rule("Any other", lambda setting: True, ("PS2", "PS1", "FV", "HK", "AH-concentrated", "DJ")),
)
# Why each is advised, in words that follow "it".
REASONS = {
    "MLE": "has no bias from the unit effects in this model",
    "within": "is unbiased however few the periods",
    "AB": "is consistent however few the periods",
    "CML": "is consistent however few the periods",
    "PS2": "removes the first two orders of the bias",
    "PS1": "removes the leading bias, and all of it where that has a closed form",
    "FV": "removes the leading bias",
    "HK": "removes the leading bias",
    "AH-concentrated": "removes the leading bias",
    "DJ": "removes the leading bias",
}


class Advice(NamedTuple):
    """An estimator that applies to a model, and what must change for it to do so."""

    name: str
    dummies: tuple[str, ...] = ()  # the further sets of effects that must be written as dummies
    needs_time: bool = False  # whether the user has still to name the column of periods

    @property
    def reason(self) -> str:
        """Say why it is advised, in words that follow "it"."""
        return REASONS[self.name]

    def in_words(self) -> str:
        """Return a sentence or two that tell a user what to run."""
        text = f"Use --estimator {self.name}, which {self.reason}."
        if self.dummies:
            text += f" {self.about_dummies()}"
        if self.needs_time:
            text += " It needs --time."
        return text

    def about_dummies(self) -> str:
        """Return a sentence that says how to write the further effects as dummies."""
        terms = " + ".join(_as_dummies(name) for name in self.dummies)
        return f"For it, move {' + '.join(self.dummies)} before the '|', as {terms}."


def advised_names(setting: Setting) -> list[str]:
    """Return the estimators that the rules name for a model, whether or not they apply to it."""
    names = (name for rule in RULES if rule.holds(setting) for name in rule.estimators)
    return list(dict.fromkeys(names))


def advise(setting: Setting) -> Iterator[Advice]:
    """Yield the estimators that apply to a model with their default options, the best first."""
    with_time = replace(setting, timed=True)
    without_groups = replace(with_time, panel=replace(setting.panel, groups={}))
    for name in advised_names(setting):
        if _applies(name, setting):
            yield Advice(name)
        elif _applies(name, with_time):
            yield Advice(name, needs_time=True)
        elif _lacks_only_dummies(name, setting) and _applies(name, without_groups):
            yield Advice(name, dummies=tuple(setting.panel.groups))


def better_than(name: str, setting: Setting) -> Advice | None:
    """Return the best estimator for a model, unless that is the named one or there is none."""
    best = next(advise(setting), None)
    return None if best is None or best.name == name else best


def usual_comparison(*, has_further_effects: bool) -> list[str]:
    """Return the estimators that a calibration studies beside the truth's by default."""
    return ["MLE", "AH-concentrated" if has_further_effects else "AH", "DJ"]


def with_unit_effects(setting: Setting) -> Iterator[str]:
    """Yield the estimators that apply to a model and estimate its unit effects."""
    return (name for name in _applicable(setting) if get_estimator(name).kind is Effects.FIXED)


def correction_for_further_effects(setting: Setting) -> str | None:
    """Return the best advised correction that would take further effects in a model, if any."""
    for name in advised_names(setting):
        estimator = get_estimator(name)
        takes_them = Feature.FURTHER_EFFECTS in estimator.takes
        if estimator.corrects_mle and takes_them and _applies(name, setting):
            return name
    return None


def refusal(method: Method, setting: Setting) -> str | None:
    """Say why a method does not apply to a model, or return None if it does.

    If it cannot take the model's indices or effects, the estimators that can are listed. That
    imports every estimator, so code that only asks whether a method applies calls `Method.why_not`.
    """
    objection = method.why_not(setting)
    lacks_effects = setting.panel.groups and Feature.FURTHER_EFFECTS not in method.estimator.takes
    if objection is None or not (lacks_effects or about_indices(method.estimator, setting)):
        return objection
    others = ", ".join(_applicable(setting))
    return f"{objection} Estimators for the model as it is: {others}." if others else objection


def _applicable(setting: Setting) -> Iterator[str]:
    """Yield the registered estimators that apply to a model, once its periods are named."""
    return (name for name in ESTIMATORS if _applies(name, replace(setting, timed=True)))


def _applies(name: str, setting: Setting) -> bool:
    return Method.with_defaults(name).why_not(setting) is None


def _lacks_only_dummies(name: str, setting: Setting) -> bool:
    """Say whether the further effects, which the estimator refuses, are few enough to be dummies.

    No estimator corrects for dummies, but so few of them cause little bias.
    """
    if not setting.panel.groups or Feature.FURTHER_EFFECTS in get_estimator(name).takes:
        return False
    levels = sum(len(ranks(codes)[1]) for codes in setting.panel.groups.values())
    return levels < min(NOTABLE_SHARE * setting.units, MOST_DUMMIES)


def _as_dummies(name: str) -> str:
    """Write a set of effects, such as `state^year`, as a term of a formula."""
    return ":".join(f"C({column})" for column in name.split("^"))
