"""Warnings about the corrections that go wrong with three or more sets of effects."""

from hospido_mc.estimators.description import Setting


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
