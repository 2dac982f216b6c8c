"""Warnings that a correction leaves part of a model's bias, for fits and studies alike."""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import Panel
from hospido_mc.estimators.description import Estimator, Setting
from hospido_mc.estimators.features import Feature

# Period dummies matter to a correction from this number on, and from this share of the units.
NOTABLE_DUMMIES, NOTABLE_SHARE = 3, 0.1


def caveats(label: str, estimator: Estimator, setting: Setting) -> list[str]:
    """Return the warnings about using this estimator, which is shown as `label`, on a model."""
    found = []
    if dummies := _about_period_dummies(label, estimator, setting):
        found.append(dummies)
    if own := estimator.caveat(setting):
        found.append(f"{label} {own}")
    return found


def _about_period_dummies(label: str, estimator: Estimator, setting: Setting) -> str | None:
    """Warn if a correction leaves the bias that the model's period dummies cause.

    That bias is to the units' about as the number of dummies is to the number of units.
    """
    panel = setting.panel
    if estimator.bootstraps:
        return None
    if not (estimator.corrects_mle and setting.timed) or len(panel.x) < NOTABLE_DUMMIES:
        return None
    dummies = sum(_is_period_dummy(column, panel) for column in panel.x)
    if dummies < max(NOTABLE_DUMMIES, NOTABLE_SHARE * setting.units):
        return None
    remedy = "Put the period after the '|' instead, as in '| unit + year'"
    if Feature.FURTHER_EFFECTS not in estimator.takes:
        remedy += ", and use a correction that takes further effects, such as HK"
    return (
        f"{label} corrects for the {setting.units:,} unit effects only. The {dummies:,} period "
        f"dummies leave a bias about {dummies / setting.units:.0%} as large as theirs. {remedy}."
    )


def _is_period_dummy(column: Floats, panel: Panel) -> bool:
    """Say whether a column is 0 but in one period, where it is 1 for all or some of the units."""
    periods = panel.time[column != 0]
    return len(periods) > 0 and np.ptp(periods) == 0 and bool((column[column != 0] == 1).all())


def misses_three_way_bias(setting: Setting) -> str | None:
    """Return the caveat of a correction that treats each set of effects on its own.

    In a static Poisson model no set causes a bias by itself, so such a correction is zero. But
    three sets do so together (Weidner and Zylkin 2021).
    """
    if not _is_static_poisson(setting) or setting.sets_of_effects < 3:
        return None
    return (
        "removes none of the bias that three sets of effects cause in a Poisson model, so its "
        "estimates are about the MLE's. That bias shrinks as the sets get more levels. PB removes "
        "it, if the counts are not overdispersed."
    )


def _is_static_poisson(setting: Setting) -> bool:
    return setting.family.exponential_score and not setting.outcome_lags


def overshoots_with_three_sets(setting: Setting) -> str | None:
    """Return the caveat of a correction by half-panels, whose halves suit one or two sets."""
    family = setting.family
    if (family.linear and not setting.outcome_lags) or setting.sets_of_effects < 3:
        return None
    remedy = "Use FV." if family.outcomes == 2 and not setting.slopes else "Use HK."
    if _is_static_poisson(setting):
        remedy = "Use MLE, or PB if the counts are not overdispersed."
    return (
        "overcorrects with three or more sets of effects, often by more than the bias that it "
        f"removes, since its halves are made for one or two sets. {remedy}"
    )
