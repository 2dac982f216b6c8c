"""Warnings that a correction leaves part of a model's bias, for fits and studies alike."""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import Panel
from hospido_mc.estimators.advice import NOTABLE_SHARE, correction_for_further_effects
from hospido_mc.estimators.description import Estimator, Setting
from hospido_mc.estimators.features import Feature

NOTABLE_DUMMIES = 3  # fewer period dummies never matter to a correction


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
        remedy += ", and use a correction that takes further effects"
        if name := correction_for_further_effects(setting):
            remedy += f", such as {name}"
    return (
        f"{label} corrects for the {setting.units:,} unit effects only. The {dummies:,} period "
        f"dummies leave a bias about {dummies / setting.units:.0%} as large as theirs. {remedy}."
    )


def _is_period_dummy(column: Floats, panel: Panel) -> bool:
    """Say whether a column is 0 but in one period, where it is 1 for all or some of the units."""
    periods = panel.time[column != 0]
    return len(periods) > 0 and np.ptp(periods) == 0 and bool((column[column != 0] == 1).all())
