"""AB: Arellano and Bond's (1991) difference GMM, and Blundell and Bond's (1998) system GMM."""

from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import INTERCEPT, Panel, earlier_rows
from hospido_mc.errors import suggest
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.by_unit import row_weights
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting, always
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.moments.conditions import (
    TOO_FEW,
    Conditions,
    Step,
    Weight,
    covariance_kind,
    with_hansen_test,
)
from hospido_mc.estimators.moments.instruments import (
    COLLAPSE,
    MAX_LAGS,
    TERMS,
    Exogenous,
    Instruments,
    stacked_columns,
)
from hospido_mc.estimators.moments.least_squares import differenced, differences
from hospido_mc.estimators.moments.many_instruments import about_instruments
from hospido_mc.estimators.per_panel import (
    PanelFit,
    each_panel,
    less_offset,
    pooled_names,
    with_constant,
)
from hospido_mc.failures import Failed
from hospido_mc.inference.covariance import Covariance
from hospido_mc.inference.reference import joint_p, two_sided_p
from hospido_mc.likelihood.basis import Basis
from hospido_mc.likelihood.orthogonal import independent, kept_names
from hospido_mc.options import Option

OPTIONS = {
    "steps": Option("integer", 1, low=1, high=2),
    "max_lags": MAX_LAGS,
    "collapse": COLLAPSE,
    "predetermined": TERMS,
    "endogenous": Option("text", (), many=True, late=True),
    "instruments": Option("expression", (), many=True, late=True),
    "exogenous": Option("choice", Exogenous.DIFFERENCES, tuple(Exogenous), late=True),
    "ma": Option("integer", 0, low=0, high=100, late=True),
    "system": Option("flag", False, late=True),
    "uncorrelated": Option("text", (), many=True, late=True),
}


def _instruments(panel: Panel, options: Options) -> Instruments:
    return Instruments(
        panel,
        predetermined=options["predetermined"],
        endogenous=options["endogenous"],
        outside=options["instruments"],
        exogenous=options["exogenous"],
        ma=options["ma"],
        max_lags=options["max_lags"],
        collapse=options["collapse"],
    )


class _Linear(Conditions):
    """The equations y = x'beta + e of difference or system GMM.

    They are the differences that end in the rows `later`, and in a system also one equation in
    levels for every row. The arguments x, y and z have all the differences first.
    """

    def __init__(
        self, panel: Panel, later: Integers, names: tuple[str, ...], x: Floats, y: Floats, z: Floats
    ) -> None:
        rows = np.concatenate([later, np.arange(len(y) - len(later))])
        order = np.argsort(rows, kind="stable")
        self.names, self.later, self.basis = names, later, Basis.of(x)
        x = self.basis.columns
        self.in_differences = order < len(later)
        if not self.in_differences.all():
            rows, x, y, z = rows[order], x[:, order], y[order], z[:, order]
        root = np.sqrt(row_weights(panel)[rows])
        self.x, self.y = x * root, y * root
        z *= root
        super().__init__(panel, rows, z, terms=len(x))

    def first_weight(self) -> Weight:
        """Return the weight matrix that is best for independent errors of one variance.

        Each row's error meets the instruments of its own equations, less those of the next
        difference.
        """
        by_row, z = np.zeros((len(self.z), self.panel.n_rows)), self.z[:, self.in_differences]
        by_row[:, self.rows[~self.in_differences]] = self.z[:, ~self.in_differences]
        by_row[:, self.later] += z
        by_row[:, self.later - 1] -= z
        return Weight.inverse_of(by_row @ by_row.T)

    def solve(self, weight: Weight) -> Step:
        bread, gain = self.linearised(self.x, weight)
        beta = gain @ (self.z @ self.y)
        return Step(beta, self.y - beta @ self.x, self.x, weight, bread, gain)

    def serial_correlation(self, step: Step, vcov: Floats, order: int) -> float:
        """Return Arellano and Bond's m statistic, standard normal without serial correlation."""
        start = np.searchsorted(self.later, self.panel.unit_start)
        earlier = earlier_rows(start, self.panel.time[self.later], order)
        lagged = np.zeros(len(self.rows))
        lagged[self.in_differences] = np.append(step.residual[self.in_differences], 0)[earlier]
        influence = self.by_cluster(self.influence(step, step.residual))
        (products,), through = self.by_cluster((lagged * step.residual)[None]), self.x @ lagged
        variance = (
            products @ products - 2 * through @ influence @ products + through @ vcov @ through
        )
        return float(products.sum() / np.sqrt(variance))


def _equations(plan: Instruments, options: Options) -> _Linear:
    panel = plan.panel
    changes = differences(panel)
    later, keep = changes.rows, independent(changes.x, changes.raw)
    names = kept_names(panel.x_names, keep)
    own = [name for name in plan.differenced if name in (*names, *plan.outside)]
    if options["system"]:  # the equations in levels take care of period dummies
        own = [name for name in own if name not in plan.common]
    columns = [column for each in plan.series for column in each.levels(panel, later)]
    columns += [plan.columns[name][later] - plan.columns[name][later - 1] for name in own]
    z = stacked_columns(columns, len(later))
    del columns
    if not options["system"]:
        return _Linear(panel, later, names, changes.x[keep], changes.y, z)

    in_levels = [*plan.common, *options["uncorrelated"]]
    # Of terms whose changes are collinear, as age's and the years', keep those with instruments.
    has_own = np.isin(panel.x_names, in_levels)
    order = np.argsort(~has_own, kind="stable")
    keep[order] = independent(changes.x[order], changes.raw[order])
    keep |= has_own
    if not keep.any():
        raise Failed(TOO_FEW)
    names, x = with_constant(panel, kept_names(panel.x_names, keep), panel.x[keep])
    columns = [column for each in plan.sequential for column in each.changes(panel)]
    levels = [plan.columns[name] for name in in_levels]
    if panel.constant == INTERCEPT:  # beside it, a year and its square are too nearly collinear
        levels = [each - each.mean() for each in levels]
    columns += levels
    if panel.constant in names:
        columns.append(x[0])
    return _Linear(
        panel,
        later,
        names,
        x=np.hstack([x[:, later] - x[:, later - 1], x]),
        y=np.concatenate([changes.y, less_offset(panel)]),
        z=linalg.block_diag(z, stacked_columns(columns, panel.n_rows)),
    )


def _kind(problem: Problem, options: Options) -> Covariance:
    correlated = options["system"] or options["ma"] or options["exogenous"] == Exogenous.ONLY
    return covariance_kind(problem, options["steps"], spherical=not correlated)


def _fit(problem: Problem, options: Options) -> PanelFit:
    plan = _instruments(problem.panel, options)
    model, kind = _equations(plan, options), _kind(problem, options)
    first = last = model.solve(model.first_weight())
    weight, rank = model.second_weight(first), first.weight.rank
    if options["steps"] == 2:
        last = model.solve(weight)
        vcov = model.two_step_covariance(kind, first, last)
    else:
        variance = float(first.residual @ first.residual) / (2 * (len(model.y) - len(model.x)))
        vcov = model.covariance(kind, first, variance)

    details: dict[str, float] = {"instruments": rank}
    if len(problem.panel.clusters) < 2:  # the tests need independent sets of equations
        hansen, freedom = model.hansen(first, weight, at=last), rank - len(model.x)
        details |= {"hansen": hansen, "hansen_df": freedom}
        details["hansen_p"] = float(joint_p(hansen, freedom)) if freedom else np.nan
        for order in dict.fromkeys([1, 2, options["ma"] + 2]):
            statistic = model.serial_correlation(last, vcov, order)
            details[f"m{order}"] = statistic
            details[f"m{order}_p"] = float(two_sided_p(statistic))
    fit = PanelFit(model.names, last.beta, vcov, used=model.rows, details=details)
    fit = fit.mapped(model.basis.to_terms)
    if not problem.is_checked:
        return fit
    caution = about_instruments(model, plan, first, fit.vcov, hansen=details.get("hansen"))
    return fit.with_caution(caution)


def estimate(problem: Problem, **options: Any) -> Estimates:
    """Return GMM in one or two steps, with Hansen's test and tests of serial correlation."""
    names = pooled_names(problem.panel) if options["system"] else problem.panel.x_names
    fit, kind = partial(_fit, options=options), _kind(problem, options)
    estimates = each_panel(problem, fit, names=names, kind=kind, within_units=True)
    # After one step the statistic is chi-squared only if the first weight happens to be the best.
    return with_hansen_test(estimates) if options["steps"] == 2 else estimates


def _about_options(plan: Instruments, options: Options) -> str | None:
    """Return an objection to options that contradict each other, or would have no effect."""
    if options["uncorrelated"] and not options["system"]:
        return "'uncorrelated' is for the equations in levels. Add the option system=true."
    for name in options["uncorrelated"]:
        if name not in plan.strict:
            return (
                f"the uncorrelated '{name}' is not a strictly exogenous term or instrument. "
                f"{suggest(name, plan.strict)}"
            )
    if plan.exogenous == Exogenous.ONLY:
        if plan.ma:
            return "exogenous=only allows any serial correlation. Leave out the option ma."
        if plan.strict == plan.common:
            return "exogenous=only needs a strictly exogenous term or instrument."
    for name in set(plan.outside).intersection(plan.differenced) - set(options["uncorrelated"]):
        if plan.panel.is_constant_in_units(plan.columns[name]):
            return (
                f"the instrument '{name}' is constant within units, so its difference is 0. "
                "Leave it out, or use its level with the option exogenous=levels."
            )
    return None


def _objection(setting: Setting, options: Options) -> str | None:
    plan = _instruments(setting.panel, options)
    if misnamed := plan.misnamed():
        return misnamed
    if 0 in setting.outcome_lags.values():
        return "past outcomes must enter as plain lags, such as lag(y, 2)."
    if not plan.delays:
        return (
            "it needs a lagged outcome, or a regressor that is listed as predetermined or "
            "endogenous. Otherwise use FD."
        )
    return (
        differenced(setting, options)
        or _about_options(plan, options)
        or plan.too_large(setting, stacked=options["system"])
    )


AB = Estimator(
    "Arellano-Bond difference GMM, or system GMM",
    estimate,
    OPTIONS,
    _objection,
    cost=10,
    solvers=False,
    kind=Effects.ELIMINATED,
    revision=3,
    links_periods=always,
    unused_rows="differenced away",
    takes=Feature.BY_UNIT,
)
