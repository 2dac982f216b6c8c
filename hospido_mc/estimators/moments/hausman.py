"""The regression behind the classical form of Hausman's test.

Add the regressors' unit means to GLS. Their coefficients are the between estimates less the within
ones, and Wald's test of them is q'(V_within - V_GLS)^-1 q with the within variance in both.
"""

from dataclasses import replace

import numpy as np

from hospido_mc.core.panel import Panel, group_sums
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.moments.gls import gls
from hospido_mc.estimators.moments.least_squares import Equations, least_squares
from hospido_mc.estimators.per_panel import PanelFit, each_panel, pooled_names, with_constant
from hospido_mc.failures import Failed, Reason
from hospido_mc.inference.covariance import Covariance
from hospido_mc.likelihood.basis import Basis


def gls_with_means(problem: Problem, original: Panel) -> Estimates:
    """GLS of one panel that has the means, with the variances of the `original` that has not."""

    def fit(problem: Problem) -> PanelFit:
        panel, variances = problem.panel, gls(replace(problem, panel=original)).details
        within, sizes = variances["residual_variance"], np.diff(panel.unit_start)
        share = 1 - np.sqrt(within / (within + sizes * variances["effect_variance"]))
        names, x = with_constant(panel, panel.x_names, panel.x)
        basis = Basis.of(x)
        x = basis.columns
        data = np.vstack([x, panel.y if panel.offset is None else panel.y - panel.offset])
        data -= (share * group_sums(data, panel.unit_start) / sizes)[:, panel.unit]
        equations = Equations(names, y=data[-1], x=data[:-1], raw=x, rows=np.arange(panel.n_rows))
        own = least_squares(problem, equations)
        if own.names != names:
            raise Failed(Reason.EXACT_FIT)
        vcov = own.vcov * within / own.details["residual_variance"]
        return replace(own, vcov=vcov, vcov_root=None).mapped(basis.to_terms)

    return each_panel(problem, fit, names=pooled_names(problem.panel), kind=Covariance.CLASSICAL)
