"""What follows from a fixed-effects fit: the units' effects, predictions and partial effects."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hospido_mc.data.model import build_model
from hospido_mc.data.syntax import Node
from hospido_mc.data.values import cell_text
from hospido_mc.errors import InputError
from hospido_mc.estimators import dj, partial_effects
from hospido_mc.estimators.ah import choose_bandwidth
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.mle import shared_mle
from hospido_mc.estimators.partial_effects import Point
from hospido_mc.estimators.profile import Profile
from hospido_mc.estimators.unit_effects import UnitEffects, row_effects, unit_effects
from hospido_mc.fitting.load import Loaded, read_dataset
from hospido_mc.panel import Array
from hospido_mc.solvers.newton import Solver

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
        profile = Profile(sample, self.mle.theta, self.mle.alpha, Solver(tolerance=1e-14))
        profile.move(theta, np.array([0]))
        self.loglik = np.nan if profile.failure[0] else float(profile.blocks.value[0])
        self.point = Point(sample, theta, profile.alpha + 0 * self.loglik)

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
        panel, k = self.problem.panel, self.point.sample.k
        if data is None:
            size, rows = self.loaded.dataset.n_rows, self.loaded.rows
            eta = row_effects(self.point) + self.point.theta[0, :k] @ panel.x
        else:
            size, rows, eta = self._new_index(data)
        phi = np.repeat(self.point.theta[:, k:].T, len(eta), axis=1)
        family, result = self.problem.family, np.full((size, 2), np.nan)
        mean = np.select(
            [eta == -np.inf, eta == np.inf], family.extremes, family.response(eta, phi)[0]
        )
        result[rows] = np.column_stack([eta, mean])
        return pd.DataFrame(result, columns=["index", "mean"])

    def _new_index(self, data: Any) -> tuple[int, Array, Array]:
        loaded, panel = self.loaded, self.problem.panel
        formula = replace(loaded.formula, outcome=Node("number", "0"))  # new data need no outcome
        dataset = read_dataset(
            formula,
            data,
            loaded.time if formula.depth or loaded.time in formula.names else None,
            {},
        )
        new = Loaded(
            formula,
            loaded.time,
            dataset,
            build_model(formula, dataset.columns, all_levels=True),
            (),
        )
        seen = build_model(loaded.formula, loaded.dataset.columns, all_levels=True).panel
        fresh = new.model.panel
        columns = dict(zip(fresh.x_names + fresh.z_names, [*fresh.x, *fresh.z], strict=True))
        for name in columns.keys() - {*seen.x_names, *seen.z_names}:
            raise InputError(f"the new data have {name}, which the fitted data do not.")
        x, z = (
            np.array([columns.get(name, np.zeros(fresh.n_rows)) for name in names]).reshape(
                len(names), fresh.n_rows
            )
            for names in (panel.x_names, panel.z_names)
        )
        position = {cell_text(unit): i for i, unit in enumerate(loaded.ids)}
        unit = np.array([position.get(cell_text(unit), -1) for unit in new.ids], dtype=int)[
            fresh.unit
        ]
        effect = np.where(unit >= 0, self.units.at(unit, 1, z)[0], np.nan)
        return dataset.n_rows, new.rows, effect + self.point.theta[0, : len(x)] @ x

    @quiet
    def partial_effects(self, estimator: str) -> tuple[Array, Array, Array]:
        """Estimates, standard errors, and the name of each one's correction."""
        point, rows = self.point, self.problem.panel.n_rows
        jackknife = self.options.get("jackknife") == "estimate"
        if jackknife:
            point = Point(point.sample, self.mle.theta, self.mle.alpha)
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
                    Point(half.sample, half.solution.theta, half.solution.alpha)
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
