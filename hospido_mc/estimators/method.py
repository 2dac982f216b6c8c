"""An estimator with its options and settings, as fits, calibrations and studies all apply it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from hospido_mc.core.digests import digest
from hospido_mc.core.panel import Panel
from hospido_mc.errors import InputError
from hospido_mc.estimators import get_estimator
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.clusters import with_cluster_inference
from hospido_mc.estimators.description import Estimator, Options, Setting, find_objection
from hospido_mc.estimators.features import Feature, about_solver
from hospido_mc.families import Family
from hospido_mc.inference.bootstrap import Seeds, bootstrap_objection
from hospido_mc.inference.cluster_jackknife import jackknife_objection
from hospido_mc.inference.covariance import Covariance, named_clusters, with_rows_as_clusters
from hospido_mc.inference.reference import USUAL_LEVEL
from hospido_mc.inference.resampling import Resampling
from hospido_mc.options import Option, for_key, read_options
from hospido_mc.solvers.settings import Algorithm, Solver

# The settings that a fit's arguments and a config's keys have in common.
LEVEL = Option("number", USUAL_LEVEL, low=0.5, high=0.9999)
BOOTSTRAP = Option("integer", 0, low=0, high=10**6)
MAX_ITERATIONS = Option("integer", low=1, high=10**5)

USUAL_CLUSTERS = 50  # a guess, for sharing out the work of the cluster jackknife


def check_bootstrap(draws: int) -> None:
    """Refuse a bootstrap of one draw, which is usually meant as "true"."""
    if draws == 1:
        raise InputError("the bootstrap needs at least 2 draws; several hundred are usual.")


@dataclass(frozen=True)
class Method:
    """An estimator, its options, and the settings of its solver and its inference.

    Attributes:
        name: The estimator's name.
        label: What results and messages call the method. A study may rename it.
        options: A value for each of the estimator's options.
        solver: The algorithm and its stopping rule.
        vcov: The kind of covariance that was asked for, or None for the estimator's default.
        level: The level of the confidence intervals.
        bootstrap: The number of resamples behind its standard errors, or 0 for no bootstrap.
        likelihood_ratio: True if it is asked for likelihood-ratio tests.
        uses_null: True if its results depend on the null hypothesis, as a Wald test's do not.
        supplementary: True if a paper's layout and its rows of failures leave it out.
        own_estimator: The estimator, if it is a user's own and so cannot be found by name.
        plugin: The user's code behind `own_estimator`. Its text form enters the key.
        variables: Expressions in a design's variables, which a plugin sees beside the model's.
    """

    name: str
    label: str
    options: Options = field(default_factory=dict)
    solver: Solver = Solver()
    vcov: str | None = None
    level: float = USUAL_LEVEL
    bootstrap: int = 0
    likelihood_ratio: bool = False
    uses_null: bool = False
    supplementary: bool = False
    own_estimator: Estimator | None = None
    plugin: object | None = None
    variables: tuple[str, ...] = ()

    @classmethod
    def with_defaults(cls, name: str, vcov: str | None = None) -> "Method":
        """Return the built-in estimator of this name, with its default options."""
        return cls(name, name, read_options(get_estimator(name).options, {}, name), vcov=vcov)

    @property
    def estimator(self) -> Estimator:
        """Return the user's own estimator, or else the built-in one of this name."""
        return self.own_estimator or get_estimator(self.name)

    @property
    def solver_label(self) -> str:
        """Return the solver's name in results, which is "none" if the estimator takes none."""
        return self.solver.name if self.estimator.solvers else "none"

    @property
    def cost(self) -> float:
        """Return the method's rough time relative to the MLE's, by which work is shared out."""
        refits = USUAL_CLUSTERS if self.vcov == Covariance.JACKKNIFE else self.bootstrap
        fits = 1 + refits + (2 if self.likelihood_ratio else 0)
        return fits * self.estimator.cost * (1 if self.solver.name == Algorithm.ENR else 4)

    @cached_property
    def key(self) -> str:
        """Return a digest of all that affects the numbers, under which results are stored."""
        solver = (self.solver.name, self.solver.tolerance, self.solver.limit)
        options = for_key(self.estimator.options, self.options)
        content = [self.name, options, solver, self.vcov, self.plugin]
        if self.variables:
            content.append({"variables": self.variables})
        inference = (self.level, self.bootstrap, self.likelihood_ratio)
        return digest(content if inference == (USUAL_LEVEL, 0, False) else [*content, inference])

    def why_not(self, setting: Setting) -> str | None:
        """Say why the method does not apply in this setting, or return None if it does."""
        if self.vcov == Covariance.HETERO:
            if objection := self._why_not_row_wise(setting):
                return objection
            setting = replace(setting, panel=with_rows_as_clusters(setting.panel))
        return (
            find_objection(self.estimator, setting, self.options, self.vcov)
            or self._why_no_likelihood_ratio(setting)
            or self.why_not_resampled(setting)
            or about_solver(setting.panel, self.solver, setting.family.multi_index)
        )

    def _why_not_row_wise(self, setting: Setting) -> str | None:
        if named_clusters(setting.panel):
            return "vcov 'hetero' takes the rows to be independent. Leave out it or the clusters."
        if self.bootstrap:
            return "its standard errors can come from the bootstrap or from 'hetero'. Ask for one."
        if Feature.CROSSING_CLUSTERS in self.estimator.takes:
            return None
        if Feature.NESTED_CLUSTERS in self.estimator.takes:
            return "its scores belong to whole units, and vcov 'hetero' needs rows'. Use 'cluster'."
        return "it has no row-wise robust standard errors. Leave out vcov 'hetero'."

    def _why_no_likelihood_ratio(self, setting: Setting) -> str | None:
        if self.likelihood_ratio and not self.estimator.likelihood_ratio:
            return "it has no likelihood-ratio test. Give it 'tests: wald'."
        if self.likelihood_ratio and setting.family.multi_index:
            return "with several indices it has no likelihood-ratio test. Give it 'tests: wald'."
        return None

    def why_not_resampled(self, setting: Setting) -> str | None:
        """Say why the method cannot have the bootstrap or the jackknife that it is asked for."""
        if self.vcov == Covariance.JACKKNIFE and self.bootstrap:
            return "its standard errors can come from the bootstrap or the jackknife. Ask for one."
        if self.vcov == Covariance.JACKKNIFE:
            return self.why_no_jackknife(setting)
        if not self.bootstrap:
            return None
        if self.estimator.bootstraps and setting.drawn:
            return "it has draws of its own. Give it bootstrap: 0, and use its option draws."
        if self.estimator.bootstraps:
            return "it has draws of its own. Leave out --bootstrap, and use --option draws=B."
        return bootstrap_objection(setting.panel)

    def why_no_jackknife(self, setting: Setting) -> str | None:
        """Say why the cluster jackknife could not give the method's standard errors here."""
        if Feature.NESTED_CLUSTERS not in self.estimator.takes:
            return "it cannot cluster its standard errors, as the jackknife does."
        links_periods = self.estimator.links_periods(setting, self.options)
        return jackknife_objection(setting.panel, links_periods=links_periods)

    def problem(self, panel: Panel, family: Family, seeds: Seeds) -> Problem:
        """Return the problem of fitting a batch of panels with the method's settings."""
        if self.vcov == Covariance.HETERO and not panel.clusters:
            panel = with_rows_as_clusters(panel)
        return Problem(panel, family, self.solver, self.vcov, seeds, self.level)

    def estimate(self, problem: Problem) -> Estimates:
        """Return the estimates for a batch, with the inference that any clusters call for."""
        estimates = self.estimator.estimate(problem, **self.options)
        return with_cluster_inference(self.estimator, problem, estimates)

    def resampling(self, seeds: tuple[int, ...]) -> Resampling | None:
        """Return the resampling behind its standard errors, if any, from one seed per panel."""
        if self.bootstrap:
            return Resampling(Covariance.BOOTSTRAP, self.bootstrap, seeds)
        return Resampling(Covariance.JACKKNIFE) if self.vcov == Covariance.JACKKNIFE else None
