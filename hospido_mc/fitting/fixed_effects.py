"""The estimated effects of a fixed-effects fit, and the predictions that follow from them."""

import logging
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import INTERCEPT
from hospido_mc.errors import InputError, as_list
from hospido_mc.estimators.base import Estimates
from hospido_mc.estimators.fixed.effect_rules import effects_dispersion
from hospido_mc.estimators.fixed.one_index import point_of
from hospido_mc.fitting.data.levels import level_names
from hospido_mc.fitting.data.load import frame_index
from hospido_mc.fitting.data.new_data import NewRows, read_new_rows
from hospido_mc.fitting.job import Job
from hospido_mc.inference.covariance import to_internal
from hospido_mc.io.values import cell_text
from hospido_mc.likelihood.point import Point, with_saturated
from hospido_mc.prediction.group_effects import ByLevel, group_effects
from hospido_mc.prediction.index import Spread, fitted_index, mean_outcome, mean_std_error
from hospido_mc.prediction.unit_effects import (
    UnitEffects,
    broken_collinearity,
    unconnected,
    unit_effects,
)

quiet = np.errstate(all="ignore")  # infinite effects are expected here
MOST_COVARIED = 10_000  # effects; their covariance takes 800 MB


class FixedEffects:
    """The effects that maximise the likelihood at an estimator's coefficients."""

    @quiet
    def __init__(self, job: Job, estimates: Estimates) -> None:
        self.job, self.estimates = job, estimates
        self._estimated = point_of(job.problem, estimates)

    @property
    def loglik(self) -> float:
        """Return the log likelihood of the rows that were used."""
        return float(self._estimated.loglik[0] * self.job.problem.panel.mean_weight[0])

    @cached_property
    @quiet
    def point(self) -> Point:
        """Return the point of the estimates, with every row whose effects are finite."""
        return with_saturated(self._estimated)

    @cached_property
    def units(self) -> UnitEffects:
        """Return each unit's intercept and slopes."""
        problem = self.job.problem
        return unit_effects(
            self.point,
            self._vcov[None],
            self.groups,
            dispersion=effects_dispersion(problem, self.point)[0],
            frequency_weights=problem.has_frequency_weights,
        )

    @cached_property
    def _vcov(self) -> Floats:
        """Return the covariance of theta on its internal scale, with zeros for dropped terms."""
        _, vcov = to_internal(self.job.problem.family, self.estimates.theta, self.estimates.vcov)
        dropped = self.point.sample.pinned[0]
        return np.where(dropped[:, None] | dropped, 0, vcov[0])

    @cached_property
    def groups(self) -> ByLevel | None:
        """Return the further effects, if the model has any."""
        return group_effects(self.point) if self.job.problem.panel.groups else None

    @quiet
    def table(self) -> pd.DataFrame:
        """Return a row for each unit and effect, and then one for each further set's level."""
        if self.groups is None:
            return self._unit_table()
        tables, loaded = [self._unit_table()], self.job.data
        for grouping, effects in zip(loaded.formula.groups, self.groups.sets, strict=True):
            columns = {"effect": grouping.name, "estimate": effects[0], "std_error": np.nan}
            tables.append(pd.DataFrame({"unit": level_names(loaded, grouping), **columns}))
        return pd.concat(tables, ignore_index=True)

    def _unit_table(self) -> pd.DataFrame:
        panel = self.job.problem.panel
        names, everyone = [INTERCEPT, *panel.z_names], np.arange(panel.n_units)
        estimates, std_errors = np.empty((2, panel.n_units, len(names)))
        for a, (constant, *slopes) in enumerate(np.eye(len(names))):
            z = np.outer(slopes, np.ones(panel.n_units))
            estimates[:, a], std_errors[:, a] = self.units.at(everyone, z, constant)
        return pd.DataFrame(
            {
                "unit": np.repeat(self.job.data.ids, len(names)),
                "effect": np.tile(names, panel.n_units),
                "estimate": estimates.ravel(),
                "std_error": std_errors.ravel(),
            }
        )

    @quiet
    def covariance(self, units: Any) -> pd.DataFrame:
        """Return the covariance of the coefficients and these units' effects; None means all."""
        self._check_one_way("covariances of the effects")
        panel, ids = self.job.problem.panel, pd.Index(self.job.data.ids)
        chosen = np.arange(len(ids)) if units is None else _places(ids, as_list(units))
        names = [INTERCEPT, *panel.z_names]
        if len(chosen) * len(names) > MOST_COVARIED:
            raise InputError(
                f"a covariance of {len(chosen) * len(names):,} effects is past the limit of "
                f"{MOST_COVARIED:,}. Name the units that you need."
            )
        family, k, theta = self.job.problem.family, len(panel.x), self.estimates.theta[0]
        errors = self._unit_table().std_error.to_numpy().reshape(len(ids), -1)[chosen].ravel()
        scale = np.r_[
            np.ones(k),
            family.natural(self.point.theta[:, k:])[1][0],
            np.where(errors > 0, 1, np.nan),
        ]
        labels = [("", name) for name in self.estimates.names]
        labels += [(unit, name) for unit in ids[chosen] for name in names]
        index = pd.MultiIndex.from_tuples(labels, names=["unit", "term"])
        matrix = self.units.covariance(chosen, self._vcov) * np.outer(scale, scale)
        kept = np.r_[np.isfinite(theta), np.ones(len(errors), dtype=bool)]
        return pd.DataFrame(matrix[np.ix_(kept, kept)], index[kept], index[kept])

    def _check_one_way(self, what: str) -> None:
        if self.groups is not None:
            raise InputError(
                f"there are no {what} with further sets of effects. If a set has few levels, give "
                "it dummies with C() before the '|'."
            )

    @quiet
    def predict(self, data: Any, std_errors: bool = False) -> pd.DataFrame:
        """Return the index and the mean outcome in new data, or with None in the fitted data."""
        fitted, point = self.job.data, self.point
        if data is None:
            size, rows, labels = fitted.dataset.n_rows, fitted.rows, fitted.index
            panel = self.job.problem.panel
            eta, (unit, z, x) = fitted_index(point), (panel.unit, panel.z, panel.x)
        else:
            new = read_new_rows(fitted, data)
            size, rows, labels = new.size, new.rows, frame_index(data)
            eta, (unit, z, x) = self._index_of(new), (new.at.unit, new.at.z, new.x)
        phi = np.repeat(point.theta[:, point.sample.k :].T, len(eta), axis=1)
        columns = {"index": eta, "mean": mean_outcome(point.sample.family, eta, phi)}
        if std_errors:
            self._check_one_way("standard errors of predictions")
            variance, with_theta = self.units.index_spread(unit, z, x, self._vcov)
            columns["index_std_error"] = np.sqrt(np.where(np.isfinite(eta), variance, np.nan))
            k = point.sample.k
            spread = Spread(variance, with_theta[:, k:].T, self._vcov[k:, k:])
            columns["mean_std_error"] = mean_std_error(point.sample.family, eta, phi, spread)
        result = np.full((size, len(columns)), np.nan)
        result[rows] = np.column_stack(list(columns.values()))
        return pd.DataFrame(result, index=labels, columns=list(columns))

    def _index_of(self, new: NewRows) -> Floats:
        point = self.point
        eta = self.units.at(new.at.unit, new.at.z)[0] + point.theta[0, : point.sample.k] @ new.x
        if new.offset is not None:
            eta += new.offset
        if self.groups is not None:
            known = ~np.isnan(eta)
            eta += self.groups.at(new.at.levels)[0]
            eta[np.isfinite(eta) & unconnected(point.sample, new.at)] = np.nan
            if (lost := known & np.isnan(eta)).any():
                logging.getLogger(__name__).warning(
                    "%s row(s) have no prediction: their level of %s was not fitted, or no chain "
                    "of fitted rows links it to their unit.",
                    f"{lost.sum():,}",
                    " or ".join(point.sample.source.groups),
                )
        for j, broken in broken_collinearity(point, new.x, new.at).items():
            broken &= np.isfinite(eta)
            eta[broken] = np.nan
            if broken.any():
                logging.getLogger(__name__).warning(
                    "%s row(s) have no prediction: they change %s, whose effect the fit could not "
                    "tell from the unit effects and the other terms.",
                    f"{broken.sum():,}",
                    point.sample.source.x_names[j],
                )
        return eta


def _places(ids: pd.Index, wanted: list[Any]) -> Integers:
    place = {cell_text(unit): number for number, unit in enumerate(ids)}
    for unit in wanted:
        if cell_text(unit) not in place:
            raise InputError(f"the fit has no unit '{unit}'.")
    return np.array([place[text] for text in dict.fromkeys(map(cell_text, wanted))], dtype=int)
