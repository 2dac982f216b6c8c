"""The choice among the conditional likelihoods, and the models to which each applies."""

from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.fixed.cml import binary, dynamic, multinomial


def estimate(problem: Problem) -> Estimates:
    """Maximise the conditional likelihood of a multinomial, dynamic or static binary logit."""
    if problem.family.nominal:
        return multinomial.estimate(problem)
    return dynamic.estimate(problem) if problem.panel.outcome_lags else binary.estimate(problem)


def _objection(setting: Setting, options: Options) -> str | None:
    if not setting.family.sum_is_sufficient:
        other = "DJ" if setting.family.multi_index else "PS2"
        return f"only the logit has a statistic that removes the effects. Try {other}."
    if setting.family.nominal:
        return multinomial.objection(setting)
    only_the_lag = [setting.outcome_lags.get(term) for term in setting.terms] == [1]
    if setting.slopes or (setting.outcome_lags and not only_the_lag):
        return (
            "it needs a static model with unit intercepts only, or the outcome's first lag as "
            "the only term. Try PS2."
        )
    if setting.outcome_lags and setting.panel.offset is not None:
        return "with a lagged outcome it takes no offset. Try PS2."
    if setting.outcome_lags and setting.periods < 3:
        return "with a lagged outcome it needs at least 4 outcomes in a row."
    return None


CML = Estimator(
    "conditional logit",
    estimate,
    objection=_objection,
    cost=10,
    solvers=False,
    kind=Effects.ELIMINATED,
    takes=Feature.BY_UNIT,
    fits_multi_index=True,
    likelihood_ratio=True,
    estimates_every_parameter=True,
)
