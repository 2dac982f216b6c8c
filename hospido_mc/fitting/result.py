"""What `hospido_mc.fit` returns."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from hospido_mc.arrays import Floats, Mask
from hospido_mc.errors import FitError, InputError, canonical
from hospido_mc.estimators.base import Estimates
from hospido_mc.estimators.description import Effects
from hospido_mc.failures import Failure
from hospido_mc.fitting.effects import FixedEffects
from hospido_mc.fitting.job import Job
from hospido_mc.fitting.load import Dropped
from hospido_mc.formula.terms import term_name

_COUNTS = ("estimator", "failure", "rows_used", "units_used", "loglik", "iterations", "vcov_type")
_REMARKS = ("dropped", "dropped_terms", "uncorrected_terms", "details", "warnings")


class Fit:
    """One estimator's fit.

    Attributes:
        estimator: Its name.
        failure: None, or why it failed; then it has no coefficients.
        rows_used, units_used: What is left after the drops.
        iterations: Those of the MLE it starts from included.
        vcov_type: The kind of standard errors.
        details: Further results that this estimator has, by name.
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
        self.details = {key: values.tolist()[0] for key, values in estimates.details.items()}
        self._kept = np.isfinite(estimates.theta[0]) & (self.failure is None)
        self._terms = np.array(estimates.names, dtype=object)

    @property
    def coefficients(self) -> pd.DataFrame:
        """By term: estimate, std_error, conf_low, conf_high and p_value."""
        estimates = self._estimates
        return self._inference(estimates.theta[0], estimates.std_error[0], self._terms, self._kept)

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance of the estimates, by term."""
        terms, kept = self._terms[self._kept], np.ix_(self._kept, self._kept)
        return pd.DataFrame(self._estimates.vcov[0][kept], terms, terms)

    @cached_property
    def loglik(self) -> float | None:
        """At the estimates; for a fixed-effects estimator, with the effects that maximise it."""
        value = float(self._estimates.loglik[0])
        if np.isnan(value) and self.has_effects:
            value = self._effects.loglik
        return None if self.failure or np.isnan(value) else value

    @property
    def has_effects(self) -> bool:
        """Whether it has unit effects, and so partial effects and predictions."""
        return not self.failure and self._job.estimator.kind is Effects.FIXED

    @property
    def has_unit_effects(self) -> bool:
        """Whether `unit_effects` has anything to say: effects, or the units' latent classes."""
        return self.has_effects or bool(self._estimates.by_unit)

    @property
    def dropped(self) -> list[dict[str, Any]]:
        """For each reason, the rows and the whole units that it removed."""
        panel = self._job.problem.panel
        reason = self._job.estimator.unused_rows
        rest = Dropped(reason, panel.n_rows - self.rows_used, panel.n_units - self.units_used)
        return [asdict(each) for each in (*self._job.data.dropped, rest) if each.rows]

    @property
    def dropped_terms(self) -> list[str]:
        """Terms that are constant within units or collinear with earlier ones."""
        panel = self._job.problem.panel
        lost = [] if self.failure else self._terms[~self._kept]
        return [term for term in lost if term in panel.x_names + panel.z_names]

    @property
    def uncorrected_terms(self) -> list[str]:
        """Terms that a half-panel does not identify, which the jackknife leaves as they are."""
        marks = self._estimates.uncorrected
        return [] if marks is None or self.failure else list(self._terms[marks[0]])

    @property
    def warnings(self) -> list[str]:
        """What was logged about this fit and its data."""
        found = []
        if self._failure:
            found.append(f"{self.estimator} failed: {self._failure.explained()}.")
        found += self._cautions
        if self.uncorrected_terms:
            found.append(
                f"{self.estimator} cannot correct {_few(self.uncorrected_terms)}, so its "
                "coefficients do not belong together. For its log likelihood, unit effects and "
                "predictions, those terms are refitted beside the corrected ones."
            )
        if self.dropped_terms:
            found.append(
                f"Dropped {', '.join(self.dropped_terms)}: constant within units, or collinear "
                "with the unit effects and earlier terms."
            )
        if not self.failure and self.details.get("bootstrap_failures"):
            found.append(
                f"{self.estimator} failed in {self.details['bootstrap_failures']} of "
                f"{self.details['bootstrap_draws']} bootstrap draws; they are left out."
            )
        return found

    def partial_effects(self) -> pd.DataFrame:
        """Average partial effects, with the columns of `coefficients` and `correction`."""
        estimate, std_error, correction = self._effects.partial_effects()
        k = len(estimate)
        frame = self._inference(estimate, std_error, self._terms[:k], self._kept[:k])
        return frame.assign(correction=[str(each) for each in correction[self._kept[:k]]])

    def unit_effects(self) -> pd.DataFrame:
        """One row per unit and effect: unit, effect, estimate and std_error.

        An intercept is infinite if the unit's outcome never varies. An effect that the unit's
        informative rows do not pin down is NaN. For LC, the effects are the posterior
        probabilities of the classes, and the likeliest class.
        """
        if self._estimates.by_unit:
            wide = pd.DataFrame(self._estimates.by_unit, pd.Index(self._job.data.ids, name="unit"))
            long = wide.rename_axis(columns="effect").stack().rename("estimate")
            return long.reset_index().assign(std_error=np.nan)
        return self._effects.table()

    def predict(self, data: Any = None) -> pd.DataFrame:
        """The index and the mean outcome for each row of the fitted data, or of new data on
        the same units, in that data's order and with its index. NaN where the model cannot say.

        New data are read with the fit's levels, types, periods and unit means. Lags are taken
        from the new data themselves.
        """
        return self._effects.predict(data)

    def to_dict(self, partial_effects: bool = False) -> dict[str, Any]:
        """Plain values, as in the JSON output."""
        result = {name: getattr(self, name) for name in _COUNTS}
        result["coefficients"] = self.coefficients.reset_index().to_dict("records")
        if partial_effects and self.has_effects:
            result["partial_effects"] = self.partial_effects().reset_index().to_dict("records")
        result |= {name: getattr(self, name) for name in _REMARKS}
        result["estimand"] = str(self._job.estimator.estimand)
        return _without_nan(result)

    def __repr__(self) -> str:
        return repr(Fits([self]))

    @cached_property
    def _effects(self) -> FixedEffects:
        if self.failure:
            raise FitError(self.warnings[0])
        if not self.has_effects:
            raise InputError(
                f"{self.estimator} does not estimate unit effects, so it has no partial effects "
                "or predictions. Use a fixed-effects estimator such as MLE, AH or DJ."
            )
        return FixedEffects(self._job, self._estimates)

    def _inference(
        self, estimate: Floats, std_error: Floats, terms: Floats, kept: Mask
    ) -> pd.DataFrame:
        estimate, std_error, normal = estimate[kept], std_error[kept], NormalDist()
        margin = normal.inv_cdf(0.5 + self._job.level / 2) * std_error
        ratios = estimate / np.where(std_error > 0, std_error, np.nan)
        columns = {
            "estimate": estimate,
            "std_error": std_error,
            "conf_low": estimate - margin,
            "conf_high": estimate + margin,
            "p_value": [2 * normal.cdf(-abs(ratio)) for ratio in ratios],
        }
        return pd.DataFrame(columns, pd.Index(terms[kept], name="term"))


class Fits(Mapping[str, Fit]):
    """The fits by estimator name, in any letter case. Printing shows them side by side."""

    def __init__(self, fits: Iterable[Fit]) -> None:
        self._fits = {fit.estimator: fit for fit in fits}

    def __getitem__(self, name: str) -> Fit:
        try:
            return self._fits[canonical(str(name), self._fits, "fitted estimator")]
        except InputError as error:
            raise KeyError(str(error)) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def to_dict(self, partial_effects: bool = False) -> dict[str, Any]:
        """Plain values, as in the JSON output."""
        job = next(iter(self.values()))._job
        return {
            "formula": str(job.data.formula),
            "family": job.problem.family.name,
            "rows": job.data.dataset.n_rows,
            "units": len(job.data.dataset.ids),
            "period_step": job.data.dataset.step,
            "level": job.level,
            "base_levels": [
                {"variable": term_name((base.variable,)), "level": base.level}
                for base in job.data.model.bases
            ],
            "outcome_levels": list(job.data.outcome_levels),
            "lagged_outcomes": list(job.problem.panel.outcome_lags),
            "fits": [fit.to_dict(partial_effects) for fit in self.values()],
        }

    def format(self, format: str = "text", partial_effects: bool = False) -> str:
        """As "text", "json", "csv", "md" or "tex"."""
        from hospido_mc.report.fits import render

        return render(self.to_dict(partial_effects), format)

    def __repr__(self) -> str:
        return self.format()


def _few(terms: list[str]) -> str:
    more = f" and {len(terms) - 3} more" if len(terms) > 3 else ""
    return ", ".join(terms[:3]) + more


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
