"""One estimator's fit, as `hospido_mc.fit` returns it."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hospido_mc.core.wording import few
from hospido_mc.errors import FitError, InputError, as_list
from hospido_mc.estimators.advice import with_unit_effects
from hospido_mc.estimators.average_effects import partial_effects, why_no_margins
from hospido_mc.estimators.base import OF_ZERO, Estimates
from hospido_mc.estimators.description import Effects, MarginRequest
from hospido_mc.failures import Failure
from hospido_mc.fitting import stages
from hospido_mc.fitting.data.load import Dropped
from hospido_mc.fitting.diagnostics.bootstraps import about_draws
from hospido_mc.fitting.diagnostics.cautions import about_dropped_terms
from hospido_mc.fitting.fixed_effects import FixedEffects
from hospido_mc.fitting.job import Job
from hospido_mc.fitting.margin_table import (
    MarginTable,
    about_partial_effects,
    about_plug_ins,
    margin_table,
    warn_once,
)
from hospido_mc.fitting.plain_values import (
    about_ml_variance,
    describe_clusters,
    describe_model,
    records,
    without_nan,
)
from hospido_mc.fitting.tables import only_value, with_intervals
from hospido_mc.inference.wald import ChiSquaredTest, as_record
from hospido_mc.margins.moves import column_moves
from hospido_mc.margins.results import Margins

_COUNTS = ("estimator", "failure", "rows_used", "units_used", "loglik", "iterations", "vcov_type")
_REMARKS = ("dropped", "dropped_terms", "uncorrected_terms", "details", "warnings")


class Fit:
    """One estimator's fit. Take it from the `Fits` that `fit` returns.

    Attributes:
        estimator: The estimator's name.
        failure: None, or why it failed; then it has no coefficients.
        rows_used: The rows that are left after the drops.
        units_used: The units that are left after the drops.
        iterations: The solver's iterations, with those of any MLE that the estimator starts from.
        vcov_type: The kind of standard errors.
        t_df: The degrees of freedom of Student's t behind its intervals and p-values, which is
            the number of clusters less 1; or None if they come from the normal distribution.
        details: Further results that this estimator has, by name.

    Example:
        >>> import numpy as np
        >>> from hospido_mc import fit
        >>> x, e = np.random.default_rng(0).normal(size=(2, 800))
        >>> panel = {"unit": np.arange(800) // 8, "x": x, "y": x + e > 0}
        >>> corrected = fit("y ~ x | unit", panel, estimator="FV")["FV"]
        >>> print(corrected.coefficients[["estimate", "std_error"]].round(2))
              estimate  std_error
        term
        x         1.05       0.08
        >>> corrected.units_used, corrected.vcov_type
        (98, 'observed')
    """

    def __init__(self, job: Job, estimates: Estimates, cautions: Sequence[str] = ()) -> None:
        self._job, self._estimates, self._cautions = job, estimates, cautions
        self._failure: Failure | None = estimates.failure[0]
        self.estimator = job.name
        self.failure = str(self._failure) if self._failure else None
        self.rows_used = int(estimates.rows_used[0])
        self.units_used = int(estimates.units_used[0])
        self.iterations = int(estimates.iterations[0])
        self.vcov_type = str(estimates.covariance)
        t_df = None if self.failure else only_value(estimates.t_df)
        self.t_df = None if t_df is None else int(t_df)
        self.details = {key: values.tolist()[0] for key, values in estimates.details.items()}
        self._kept = np.isfinite(estimates.theta[0]) & (self.failure is None)
        self._terms = np.array(estimates.names, dtype=object)

    @property
    def coefficients(self) -> pd.DataFrame:
        """Return the estimate, std_error, conf_low, conf_high and p_value of each term."""
        theta, std_error = self._estimates.theta[0], self._estimates.std_error[0]
        frame = with_intervals(self._terms, theta, std_error, self._job.method.level, self.t_df)
        if self._estimates.interval is not None:
            own, ends = self._estimates.interval[0], ["conf_low", "conf_high"]
            frame[ends] = np.where(np.isnan(own), frame[ends], own)
        if OF_ZERO in self._estimates.p_values:
            frame["p_value"] = self._estimates.p_values[OF_ZERO][0]
        elif self._estimates.interval is not None:
            frame.loc[np.isinf(own).all(axis=1), "p_value"] = 1.0  # no value is rejected
        return frame[self._kept]

    @property
    def vcov(self) -> pd.DataFrame:
        """Return the covariance matrix of the estimates, by term."""
        terms, kept = self._terms[self._kept], np.ix_(self._kept, self._kept)
        return pd.DataFrame(self._estimates.vcov[0][kept], terms, terms)

    @cached_property
    def loglik(self) -> float | None:
        """Return the log likelihood at the estimates, with any fixed effects that maximise it."""
        value = float(self._estimates.loglik[0])
        if np.isnan(value) and self.has_effects:
            value = self._effects.loglik
        return None if self.failure or np.isnan(value) else value

    @property
    def has_effects(self) -> bool:
        """Say whether the fit has unit effects, and so partial effects and predictions."""
        return self._job.has_index_with_effects and not self.failure

    @property
    def has_unit_effects(self) -> bool:
        """Say whether `unit_effects` has a result: effects, or the units' latent classes."""
        return self.has_effects or bool(self._estimates.by_unit)

    @property
    def has_margins(self) -> bool:
        """Say whether `margins` applies to this fit."""
        return not (self.failure or self._why_no_margins)

    @property
    def dropped(self) -> list[dict[str, Any]]:
        """Return, for each reason, how many rows and whole units were left out."""
        panel = self._job.problem.panel
        reason = self._job.estimator.unused_rows
        rest = Dropped(reason, panel.n_rows - self.rows_used, panel.n_units - self.units_used)
        return [asdict(each) for each in (*self._job.data.dropped, rest) if each.rows]

    @property
    def dropped_terms(self) -> list[str]:
        """Return the terms that are constant within units or collinear with earlier ones."""
        panel = self._job.problem.panel
        may_skip_terms = self._job.estimator.kind is Effects.UNKNOWN
        lost = [] if self.failure or may_skip_terms else self._terms[~self._kept]
        if self._job.problem.family.multi_index:
            return list(lost)
        return [term for term in lost if term in panel.x_names + panel.z_names]

    @property
    def uncorrected_terms(self) -> list[str]:
        """Return the terms that are left uncorrected, since a half-panel cannot identify them."""
        marks = self._estimates.uncorrected
        return [] if marks is None or self.failure else list(self._terms[marks[0]])

    @property
    def warnings(self) -> list[str]:
        """Return the warnings that were logged about this fit and its data."""
        found = []
        if self._failure:
            found.append(f"{self.estimator} failed: {self._failure.explained()}.")
        found += self._cautions
        if self.uncorrected_terms:
            found.append(
                f"{self.estimator} cannot correct {few(self.uncorrected_terms)}, so its "
                "coefficients do not belong together. For its log likelihood, unit effects and "
                "predictions, those terms are refitted beside the corrected ones."
            )
        if self.dropped_terms:
            found.append(about_dropped_terms(self.dropped_terms))
        return found if self.failure else found + about_draws(self._job, self._estimates)

    def margins(self) -> pd.DataFrame:
        """Return the average effect of each variable, through all the terms that it enters.

        What the data do not identify is left out, with a warning.

        Returns:
            A row for each variable, with the columns of `coefficients` and `correction`. An
            ordered model has a row for each category's probability, named in `outcome`.

        Raises:
            InputError: The estimator has none; see `has_margins`.

        Example:
            >>> import numpy as np
            >>> from hospido_mc import fit
            >>> x, e = np.random.default_rng(0).normal(size=(2, 800))
            >>> panel = {"unit": np.arange(800) // 8, "x": x, "y": x + e > 0}
            >>> margins = fit("y ~ x + I(x^2) | unit", panel, estimator="FV")["FV"].margins()
            >>> print(margins[["estimate", "std_error", "correction"]].round(3))
                  estimate  std_error  correction
            term
            x        0.287      0.012  analytical
        """
        return self._margins.frame.copy()

    def partial_effects(self) -> pd.DataFrame:
        """Return the average effect of each column on its own. `margins` has those of variables.

        Returns:
            A row for each common column, with the columns of `coefficients` and `correction`.

        Raises:
            InputError: The estimator does not estimate the effects; see `has_effects`.

        Example:
            >>> import numpy as np
            >>> from hospido_mc import fit
            >>> x, e = np.random.default_rng(0).normal(size=(2, 800))
            >>> panel = {"unit": np.arange(800) // 8, "x": x, "y": x + e > 0}
            >>> effects = fit("y ~ x | unit", panel)["MLE"].partial_effects()
            >>> print(effects[["estimate", "std_error", "correction"]].round(3))
                  estimate  std_error correction
            term
            x         0.29      0.011       none
        """
        found = self._partial_effects
        k = found.estimate.shape[1]
        estimate, std_error = found.estimate[0], found.std_error[0]
        frame = with_intervals(
            self._terms[:k], estimate, std_error, self._job.method.level, self.t_df
        )
        return frame.assign(correction=list(map(str, found.correction[0])))[self._kept[:k]]

    @property
    def tests(self) -> list[ChiSquaredTest]:
        """Return the estimator's own tests of the model, such as DJ's of its validity."""
        return [
            ChiSquaredTest.of(
                name, float(test.statistic[0]), int(test.df[0]), only_value(test.t_df)
            )
            for name, test in self._estimates.tests.items()
            if not self.failure and np.isfinite(test.statistic[0])
        ]

    @property
    def hypotheses(self) -> dict[str, str]:
        """Return the hypothesis of each of `tests` in words, by the test's name."""
        return {test.name: self._estimates.tests[test.name].hypothesis for test in self.tests}

    def wald(self, *hypotheses: str) -> ChiSquaredTest:
        """Test linear restrictions jointly, with this fit's covariance.

        Args:
            *hypotheses: Such as "x = w" or "x + 2*w = 1, d = 0". A term alone is tested against
                zero, and a category's name stands for all its dummies.

        Returns:
            Its `name`, `statistic`, `df` and `p_value`. With clusters it is an F test, which also
            has `f_statistic` and `denominator_df`.

        Example:
            >>> import numpy as np
            >>> from hospido_mc import fit
            >>> x, e = np.random.default_rng(0).normal(size=(2, 800))
            >>> panel = {"unit": np.arange(800) // 8, "x": x, "y": x + e > 0}
            >>> test = fit("y ~ x + I(x^2) | unit", panel)["MLE"].wald("x = 1", "I(x^2)")
            >>> test.df, round(test.p_value, 2)
            (2, 0.01)
        """
        from hospido_mc.fitting.hypotheses import wald

        self._check_success()
        return wald(
            self._job, self._estimates, [text for each in hypotheses for text in as_list(each)]
        )

    def unit_effects(self) -> pd.DataFrame:
        """Return the units' effects, which maximise the likelihood at this fit's coefficients.

        An intercept is infinite if the unit's outcome never varies. An effect that the unit's
        informative rows do not pin down is NaN. For LC, the effects are the posterior
        probabilities of the classes, and the likeliest class.

        Returns:
            A row for each unit and effect: `unit`, `effect`, `estimate` and `std_error`.

        Raises:
            InputError: The estimator has none; see `has_unit_effects`.

        Example:
            >>> import numpy as np
            >>> from hospido_mc import fit
            >>> x, e = np.random.default_rng(0).normal(size=(2, 800))
            >>> panel = {"unit": np.arange(800) // 8, "x": x, "y": x + e > 0}
            >>> print(fit("y ~ x | unit", panel)["MLE"].unit_effects().head(2).round(2))
               unit       effect  estimate  std_error
            0     0  (Intercept)     -0.03       0.49
            1     1  (Intercept)      0.18       0.55
        """
        if self._estimates.by_unit:
            wide = pd.DataFrame(self._estimates.by_unit, pd.Index(self._job.data.ids, name="unit"))
            long = wide.rename_axis(columns="effect").stack().rename("estimate")
            return long.reset_index().assign(std_error=np.nan)
        return self._effects.table()

    def effect_covariance(self, units: Any = None) -> pd.DataFrame:
        """Return the covariance of the coefficients and unit effects (Greene 2001, section 3.2).

        Args:
            units: The ids of the units to include. By default all, up to a limit of 10,000 effects.

        Returns:
            A square frame whose rows and columns go by unit and term; the coefficients have the
            unit "". It is NaN for an effect that is infinite or not identified.

        Example:
            >>> import numpy as np
            >>> from hospido_mc import fit
            >>> x, e = np.random.default_rng(0).normal(size=(2, 800))
            >>> panel = {"unit": np.arange(800) // 8, "x": x, "y": x + e > 0}
            >>> fit("y ~ x | unit", panel)["MLE"].effect_covariance([0, 1]).shape
            (3, 3)
        """
        return self._effects.covariance(units)

    def predict(self, data: Any = None, *, std_errors: bool = False) -> pd.DataFrame:
        """Return the index and the mean outcome in each row.

        Args:
            data: New data on the same units, in any form that `fit` takes; by default the fitted
                data. They are read with the fit's levels, types, periods and unit means. Lags are
                taken from the new data themselves.
            std_errors: Add the columns `index_std_error` and `mean_std_error`.

        Returns:
            The columns `index` and `mean`, in the data's order and with their pandas index. They
            are NaN where the model cannot say.

        Raises:
            InputError: The estimator does not estimate the effects; see `has_effects`.

        Example:
            >>> import numpy as np
            >>> from hospido_mc import fit
            >>> x, e = np.random.default_rng(0).normal(size=(2, 800))
            >>> panel = {"unit": np.arange(800) // 8, "x": x, "y": x + e > 0}
            >>> grid = {"unit": [0, 0], "x": [0.0, 1.0]}
            >>> print(fit("y ~ x | unit", panel)["MLE"].predict(grid).round(2))
               index  mean
            0  -0.03  0.49
            1   1.23  0.89
        """
        return self._effects.predict(data, std_errors)

    def to_dict(self, partial_effects: bool = False, *, margins: bool = False) -> dict[str, Any]:
        """Return this fit as plain values.

        Args:
            partial_effects: Add the partial effects, if the estimator has them.
            margins: Add the margins, if the estimator has them.

        Returns:
            What the JSON output has for it under "fits". None stands for NaN.

        Example:
            >>> import numpy as np
            >>> from hospido_mc import fit
            >>> x, e = np.random.default_rng(0).normal(size=(2, 800))
            >>> panel = {"unit": np.arange(800) // 8, "x": x, "y": x + e > 0}
            >>> plain = fit("y ~ x | unit", panel)["MLE"].to_dict(margins=True)
            >>> plain["margins"][0]["term"], plain["margins_target"]
            ('x', 'sample')
        """
        result = {name: getattr(self, name) for name in _COUNTS}
        result["coefficients"] = records(self.coefficients)
        if partial_effects and self.has_effects:
            result["partial_effects"] = records(self.partial_effects())
            result["partial_effects_target"] = str(self._partial_effects.target)
            kind = self._partial_effects.covariance or self.vcov_type
            result["partial_effects_vcov_type"] = str(kind)
        if margins and self.has_margins:
            result["margins"] = records(self.margins())
            result["margins_target"] = str(self._margins.target)
            result["margins_vcov_type"] = str(self._margins.covariance)
            result["unidentified_margins"] = list(self._margins.unidentified)
            result["margin_warnings"] = list(self._margins.warnings)
        elif margins and not self.failure:
            warn_once(self._job, [self._why_no_margins])
        result["tests"] = [as_record(test) for test in self.tests]
        result |= {name: getattr(self, name) for name in _REMARKS}
        result["estimand"] = str(self._job.estimator.estimand)
        result |= describe_clusters(self._job, self._estimates, self.t_df)
        result["residual_df"] = None if self.failure else only_value(self._estimates.residual_df)
        result["notes"] = [] if self.failure else about_ml_variance(self._job)
        return without_nan(result)

    def __repr__(self) -> str:
        from hospido_mc.report.fits import render

        return render(self._alone(), "text")

    def _repr_html_(self) -> str:
        from hospido_mc.report.fits import as_html

        return as_html(self._alone())

    def _alone(self) -> dict[str, Any]:
        model = describe_model(self._job)
        return {**model, "fits": [self.to_dict()], "hypotheses": self.hypotheses}

    def _check_success(self) -> None:
        if self.failure:
            raise FitError(self.warnings[0])

    @cached_property
    def _effects(self) -> FixedEffects:
        self._check_success()
        if self._job.problem.family.multi_index:
            raise InputError(
                "a family with several indices has no partial effects or predictions. Use margins."
            )
        if not self.has_effects:
            other = " It has margins()." if self.has_margins else ""
            names = ", ".join(with_unit_effects(self._job.setting))
            remedy = f" These estimate them in this model: {names}." if names else ""
            raise InputError(
                f"{self.estimator} does not estimate unit effects, so it has no partial effects "
                f"or predictions.{other}{remedy}"
            )
        return FixedEffects(self._job, self._estimates)

    @cached_property
    def _partial_effects(self) -> Margins:
        stages.begin(f"Partial effects of {self.estimator}")
        job, moves = self._job, column_moves(self._job.problem.panel)
        request = MarginRequest(job.estimator, job.options, job.problem, self._estimates, moves)
        found = partial_effects(request, self._effects.point)
        kept = np.flatnonzero(self._kept[: found.estimate.shape[1]])
        plug_ins = about_plug_ins(job, self._terms[kept], found.correction[0, kept])
        warn_once(job, about_partial_effects(job) + plug_ins)
        return found

    @cached_property
    def _why_no_margins(self) -> str:
        reason = why_no_margins(self._job.estimator, self._job.problem, self._estimates.names)
        return f"{self.estimator} has no margins: {reason}" if reason else ""

    @cached_property
    def _margins(self) -> MarginTable:
        self._check_success()
        if self._why_no_margins:
            raise InputError(self._why_no_margins)
        point = self._effects.point if self.has_effects else None
        table = margin_table(self._job, self._estimates, point)
        warn_once(self._job, table.warnings)
        return table
