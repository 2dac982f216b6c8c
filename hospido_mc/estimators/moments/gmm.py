"""GMM: models in which the unit effect is added to the mean, or multiplies it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import INTERCEPT, Panel, group_sums
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.by_unit import row_weights, unit_weights
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.fixed.effect_rules import WithinUnits
from hospido_mc.estimators.moments.conditions import covariance_kind, with_hansen_test
from hospido_mc.estimators.moments.instruments import (
    COLLAPSE,
    MAX_LAGS,
    TERMS,
    Exogenous,
    Instruments,
    Series,
    stacked_columns,
)
from hospido_mc.estimators.moments.least_squares import differences
from hospido_mc.estimators.moments.many_instruments import about_instruments
from hospido_mc.estimators.moments.nonlinear import Nonlinear
from hospido_mc.estimators.moments.residuals import Data, Form, Mean
from hospido_mc.estimators.per_panel import PanelFit, each_panel, pooled_names, with_constant
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.families import Family
from hospido_mc.likelihood.basis import Basis
from hospido_mc.likelihood.orthogonal import independent, kept_names
from hospido_mc.options import Option

OPTIONS = {
    "form": Option("choice", choices=tuple(Form)),
    "mean": Option("choice", choices=tuple(Mean)),
    "predetermined": TERMS,
    "exogenous": Option("choice", choices=tuple(Exogenous)),
    "max_lags": MAX_LAGS,
    "collapse": COLLAPSE,
    "steps": Option("integer", 2, low=1, high=2),
}
START_SPREAD = 0.5  # of the index at the start values


@dataclass(frozen=True)
class _Model:
    """The options of a fit, with a choice made for each that the user left open."""

    form: Form
    mean: Mean
    options: Options

    @classmethod
    def of(cls, family: Family, panel: Panel, options: Options) -> "_Model":
        mean = Mean(options["mean"] or _usual_mean(family) or Mean.EXP)
        if options["form"]:
            return cls(Form(options["form"]), mean, options)
        if mean is Mean.LINEAR:
            return cls(Form.ADDITIVE, mean, options)
        feedback = panel.outcome_lags or options["predetermined"]
        return cls(Form.CHAMBERLAIN if feedback else Form.MEAN_SCALED, mean, options)

    @property
    def keeps_intercept(self) -> bool:
        """True if the index has an intercept that the effect does not absorb."""
        return self.mean is not (Mean.LINEAR if self.form is Form.ADDITIVE else Mean.EXP)

    def instruments(self, panel: Panel) -> Instruments:
        usual = Exogenous.LEVELS if self.form is Form.ADDITIVE else Exogenous.DIFFERENCES
        return Instruments(
            panel,
            predetermined=self.options["predetermined"],
            exogenous=self.options["exogenous"] or usual,
            max_lags=self.options["max_lags"],
            collapse=self.options["collapse"],
        )

    def transform(self, panel: Panel, values: Floats, rows: Integers) -> Floats:
        """Return columns, (m, all rows), as changes or as deviations from their units' means."""
        if self.form is not Form.MEAN_SCALED:
            return values[:, rows] - values[:, rows - 1]
        means = group_sums(values, panel.unit_start) / np.diff(panel.unit_start)
        return (values - means[:, panel.unit])[:, rows]


def _usual_mean(family: Family) -> Mean | None:
    """Return the family's own mean, if an effect in the index adds to it or multiplies it."""
    if family.linear:
        return Mean.LINEAR
    index = np.array([-1.0, 1.0])
    with np.errstate(all="ignore"):
        mean, slope, *_ = family.response(index, np.full((len(family.ancillary), 2), 0.5))
    return Mean.EXP if np.allclose(mean, slope) else None


def _centred(panel: Panel, values: Floats) -> Floats:
    return values - np.average(values, axis=-1, weights=row_weights(panel), keepdims=True)


def _centred_levels(panel: Panel, series: Series) -> Series:
    mean = np.average(series.values, weights=unit_weights(panel)[series.unit])
    return replace(series, values=series.values - mean)


def _instruments(model: _Model, panel: Panel, names: tuple[str, ...], rows: Integers) -> Floats:
    """Return the instruments, (instruments, equations).

    A model with an intercept also gets squares, since only the mean's curvature tells an intercept
    from the effects.
    """
    plan, curved = model.instruments(panel), model.keeps_intercept and panel.constant is not None

    def changes(terms: list[str], power: int) -> list[Floats]:
        values = stacked_columns([plan.columns[n] for n in terms if n in names], panel.n_rows)
        values = Basis.of(_centred(panel, values), panel.relative_weights).columns ** power
        changed = model.transform(panel, values, rows)
        return list(changed[independent(changed, values)]) if len(values) else []

    # The levels of strictly exogenous terms are centred, so that their origins do not matter.
    strict = plan.series[len(plan.sequential) :]
    series = plan.sequential + [_centred_levels(panel, each) for each in strict]
    columns = changes(plan.differenced, 1)
    if curved:
        series += [replace(each, values=each.values**2) for each in plan.sequential]
        columns += changes(plan.strict, 2)
    columns += [column for each in series for column in each.levels(panel, rows)]
    return stacked_columns(columns, len(rows))


def _starts(model: _Model, panel: Panel, data: Data, names: tuple[str, ...]) -> Floats:
    """Return two start values: the direction of a linear fit, at two lengths."""
    changes = model.transform(panel, np.vstack([data.x, data.y]), data.rows)
    x, y = changes[:-1], changes[-1]
    linear = np.linalg.lstsq(x.T, y)[0]
    spread = np.std(linear @ data.x)
    if not spread > 0:
        raise Failed(Failure(Reason.NO_INFORMATION, detail="the outcome does not move"))
    starts = np.outer([START_SPREAD, START_SPREAD / 10], linear / spread)
    if INTERCEPT in names:
        starts[:, 0] = -(starts @ data.x).mean(axis=1)
        if model.mean is Mean.EXP:  # so that it has the linear fit's slopes
            starts[:, 0] += np.log(spread / np.array([START_SPREAD, START_SPREAD / 10]))
    return starts


def _conditions(problem: Problem, model: _Model) -> Nonlinear:
    panel = problem.panel
    if model.form is Form.MEAN_SCALED:
        rows = np.flatnonzero(np.diff(panel.unit_start)[panel.unit] > 1)
    else:
        rows = differences(panel).rows
    keep = independent(model.transform(panel, panel.x, rows), panel.x)
    if not keep.any():
        raise Failed(Reason.NOT_IDENTIFIED if len(rows) else Reason.NO_INFORMATION)
    names, x = kept_names(panel.x_names, keep), panel.x[keep]
    offset = np.zeros(panel.n_rows) if panel.offset is None else panel.offset
    if not model.keeps_intercept:
        # Otherwise a regressor of one sign lets its coefficient send every ratio to 0.
        x, offset = _centred(panel, x), _centred(panel, offset)
    elif lost := set(with_constant(panel, panel.x_names, panel.x)[0]) & set(
        kept_names(panel.x_names, ~keep)
    ):
        detail = "(constant within units, and not absorbed by the effects of this model)"
        raise Failed(Failure(Reason.NOT_IDENTIFIED, tuple(sorted(lost)), detail))
    else:
        names, x = with_constant(panel, names, x)
    basis = Basis.of(x, panel.relative_weights)
    data = Data(panel.y, basis.columns, panel.unit, rows)
    return Nonlinear(
        problem,
        data,
        _instruments(model, panel, names, rows),
        form=model.form,
        mean=model.mean,
        offset=offset,
        names=names,
        basis=basis,
        starts=_starts(model, panel, data, names),
    )


def _fit(problem: Problem, model: _Model) -> PanelFit:
    conditions, steps = _conditions(problem, model), model.options["steps"]
    first = conditions.solve(conditions.first_weight())
    rank, kind = first.weight.rank, covariance_kind(problem, steps)
    details: dict[str, Any] = {
        "form": str(model.form),
        "mean": str(model.mean),
        "instruments": rank,
    }
    weight = conditions.second_weight(first)
    contributing = int(conditions.by_unit(first.residual).any(axis=0).sum())
    if steps == 1:
        last, vcov = first, conditions.covariance(kind, first)
    elif contributing <= rank:
        remedy = "set collapse=true, max_lags or steps=1"
        detail = f"{rank} instruments are too many for {contributing} units; {remedy}"
        raise Failed(Failure(Reason.TOO_MANY_INSTRUMENTS, detail=detail))
    else:
        last = conditions.solve(weight)
        vcov = conditions.two_step_covariance(kind, first, last)
        if len(problem.panel.clusters) < 2:
            details["hansen"] = conditions.hansen(first, weight, at=last)
            details["hansen_df"] = weight.rank - len(last.beta)
    fit = PanelFit(
        conditions.names,
        last.beta,
        vcov,
        iterations=conditions.iterations,
        used=conditions.rows,
        details=details,
    ).mapped(conditions.basis.to_terms)
    if not problem.is_checked or model.form is Form.MEAN_SCALED:  # which has no instrument to spare
        return fit
    plan, hansen = model.instruments(problem.panel), details.get("hansen")
    return fit.with_caution(about_instruments(conditions, plan, first, fit.vcov, hansen=hansen))


def estimate(problem: Problem, **options: Any) -> Estimates:
    """Return GMM in one step, or in two steps with Hansen's test."""
    panel, model = problem.panel, _Model.of(problem.family, problem.panel, options)
    names = pooled_names(panel) if model.keeps_intercept else panel.x_names
    kind = covariance_kind(problem, options["steps"])
    fit = partial(_fit, model=model)
    found = with_hansen_test(each_panel(problem, fit, names=names, kind=kind, within_units=True))
    return replace(found, details={k: v for k, v in found.details.items() if "hansen" not in k})


def _objection(setting: Setting, options: Options) -> str | None:
    family = setting.family
    if setting.slopes or not setting.terms:
        return "it needs a regressor, and unit intercepts only."
    if family.censored:
        return "it models the mean outcome, which censoring hides."
    if not (options["mean"] or _usual_mean(family)):
        return (
            f"an effect in the index of the {family.name} family neither adds to its mean nor "
            f"multiplies it. For a model in which one does, set the option mean: {', '.join(Mean)}."
        )
    model = _Model.of(family, setting.panel, options)
    if model.form is not Form.ADDITIVE and model.mean is Mean.LINEAR:
        return f"the form {model.form} needs a positive mean. Set the option mean, such as exp."
    plan = model.instruments(setting.panel)
    if misnamed := plan.misnamed():
        return misnamed
    if model.form is Form.MEAN_SCALED and plan.delays:
        return "the form mean-scaled needs strictly exogenous regressors. Use chamberlain or ratio."
    chooses_instruments = options["exogenous"] or options["max_lags"] or options["collapse"]
    if model.form is Form.MEAN_SCALED and chooses_instruments:
        return "the form mean-scaled has no choice of instruments. Use chamberlain or ratio."
    return plan.too_large(setting, copies=2 if model.keeps_intercept else 1)


def _links_periods(setting: Setting, options: Options) -> bool:
    return _Model.of(setting.family, setting.panel, options).form is not Form.MEAN_SCALED


GMM = Estimator(
    "GMM for effects that add to the mean or multiply it",
    estimate,
    OPTIONS,
    _objection,
    cost=100,
    revision=3,
    solvers=False,
    kind=Effects.ELIMINATED,
    links_periods=_links_periods,
    unused_rows="differenced away",
    takes=Feature.BY_UNIT,
    margins=WithinUnits(fits_family_mean=False),
)
