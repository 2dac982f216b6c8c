"""What follows from a fixed-effects fit: the units' effects, predictions and partial effects."""

import logging
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.fixed import dj
from hospido_mc.estimators.fixed.arellano_hahn.joint import choose_bandwidth
from hospido_mc.estimators.fixed.mle import shared_mle
from hospido_mc.fitting.load import Loaded, frame_index
from hospido_mc.fitting.new_data import NewRows, read_new_rows
from hospido_mc.fixed_effects.point import Point, move_to, refit, with_saturated
from hospido_mc.panel import Array
from hospido_mc.postestimation import partial_effects
from hospido_mc.postestimation.unit_effects import (
    UnitEffects,
    broken_collinearity,
    row_effects,
    unit_effects,
)

quiet = np.errstate(all="ignore")  # infinite effects are expected here


class FixedEffects:
    """The effects are those that maximise the likelihood at the estimator's theta."""

    @quiet
    def __init__(
        self, loaded: Loaded, problem: Problem, estimates: Estimates, options: Mapping[str, Any]
    ) -> None:
        self.loaded, self.problem, self.estimates, self.options = (
            loaded,
            problem,
            estimates,
            options,
        )
        sample, self.mle = shared_mle(problem)
        theta = np.where(sample.pinned, 0, estimates.theta)
        theta[:, sample.k :] = problem.family.internal(theta[:, sample.k :])
        point = move_to(Point(sample, self.mle.theta, self.mle.alpha), theta)
        if estimates.uncorrected is not None and estimates.uncorrected.any():
            # These were estimated beside the other coefficients' uncorrected values.
            point = refit(point, estimates.uncorrected)
        self.loglik = point.loglik
        self.sample, self._point = sample, point

    @cached_property
    @quiet
    def point(self) -> Point:
        return with_saturated(self._point)

    @cached_property
    def units(self) -> UnitEffects:
        sample, slope = self.point.sample, np.ones(self.point.theta.shape[1])
        slope[sample.k :] = sample.family.natural(self.point.theta[:, sample.k :])[1][0]
        return unit_effects(
            self.point, np.nan_to_num(self.estimates.vcov[0]) / np.outer(slope, slope)
        )

    @quiet
    def table(self) -> pd.DataFrame:
        panel = self.problem.panel
        names, everyone = ["(Intercept)", *panel.z_names], np.arange(panel.n_units)
        found = np.array(
            [
                self.units.at(everyone, basis[0], np.repeat(basis[1:, None], len(everyone), axis=1))
                for basis in np.eye(len(names))
            ]
        )
        return pd.DataFrame(
            {
                "unit": np.repeat(self.loaded.ids, len(names)),
                "effect": np.tile(names, len(everyone)),
                "estimate": found[:, 0].T.ravel(),
                "std_error": found[:, 1].T.ravel(),
            }
        )

    @quiet
    def predict(self, data: Any) -> pd.DataFrame:
        panel, k = self.problem.panel, self.sample.k
        if data is None:
            size, rows, labels = self.loaded.dataset.n_rows, self.loaded.rows, self.loaded.index
            eta = row_effects(self.point) + self.point.theta[0, :k] @ panel.x
        else:
            new = read_new_rows(self.loaded, data)
            size, rows, labels, eta = new.size, new.rows, frame_index(data), self._index_of(new)
        phi = np.repeat(self.point.theta[:, k:].T, len(eta), axis=1)
        family, result = self.problem.family, np.full((size, 2), np.nan)
        mean = np.select(
            [eta == -np.inf, eta == np.inf], family.extremes, family.response(eta, phi)[0]
        )
        result[rows] = np.column_stack([eta, mean])
        return pd.DataFrame(result, index=labels, columns=["index", "mean"])

    def _index_of(self, new: NewRows) -> Array:
        theta, names = self.point.theta[0, : self.sample.k], self.problem.panel.x_names
        eta = self.units.at(new.unit, 1, new.z)[0] + theta @ new.x
        for j, broken in broken_collinearity(self.point, new.unit, new.x, new.z).items():
            broken &= np.isfinite(eta)
            eta[broken] = np.nan
            if broken.any():
                logging.getLogger(__name__).warning(
                    "%s row(s) have no prediction: they change %s, whose effect the fit could not "
                    "tell from the unit effects and the other terms.",
                    f"{broken.sum():,}",
                    names[j],
                )
        return eta

    @quiet
    def partial_effects(self, estimator: str) -> tuple[Array, Array, Array]:
        """Estimates, standard errors, and the name of each one's correction."""
        point, rows = self.point, self.problem.panel.n_rows
        jackknife = self.options.get("jackknife") == "estimate"
        if jackknife:
            point = with_saturated(Point(self.sample, self.mle.theta, self.mle.alpha))
        total = partial_effects.totals(point)
        correction = np.full(len(total), "none" if estimator == "MLE" else "plug-in", dtype=object)
        if estimator == "FV":
            bandwidth = choose_bandwidth(self.problem, self.options["bandwidth"])
            total, correction[:] = (
                total - partial_effects.analytical_bias(point, bandwidth),
                "analytical",
            )
        if jackknife:
            halves = dj.shared_halves(self.problem)
            mean = sum(
                half.weight[0]
                * rows
                / half.rows[0]
                * partial_effects.totals(
                    with_saturated(Point(half.sample, half.solution.theta, half.solution.alpha))
                )
                for half in halves
            )
            passed = dj.unidentified(halves)[0, : len(total)]
            total, correction = (
                np.where(passed, total, 2 * total - mean),
                np.where(passed, "none", "jackknife"),
            )
        clustered = self.estimates.covariance in ("cluster", "bootstrap", "sandwich")
        return total / rows, partial_effects.standard_errors(point, clustered) / rows, correction
