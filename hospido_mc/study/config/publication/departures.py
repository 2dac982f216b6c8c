"""How a study's designs, estimators and hypotheses depart from a paper's."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from hospido_mc.core.wording import in_words
from hospido_mc.designs.design import Target
from hospido_mc.estimators.method import Method
from hospido_mc.study.config.case import Case
from hospido_mc.study.config.definition import setting_name, setting_text
from hospido_mc.study.config.publication.paper import Original
from hospido_mc.study.config.where import same_value
from hospido_mc.study.statistics import ADJUSTED_POWER, Basis, get_statistic, read_rejection_column

Settings = Mapping[str, str]


@dataclass(frozen=True)
class Departure:
    """A setting in which the study differs from the paper. None stands for one that is absent."""

    key: str
    ours: str | None
    theirs: tuple[str | None, ...]  # the values of the paper's nearest designs

    def __str__(self) -> str:
        name = setting_name(self.key)
        ours = f"no {name}" if self.ours is None else f"{name} = {self.ours}"
        return f"{ours} (the paper has {in_words([each or 'none' for each in self.theirs])})"


def listed(departures: Sequence[Departure]) -> str:
    """Return the departures as a sentence lists them."""
    return in_words([str(each) for each in departures])


def differing_keys(ours: Settings, original: Original) -> list[str]:
    """Return the keys in which a design's definition differs from one of the paper's."""
    return [each.key for each in _between(ours, original.definition, original)]


def of_design(ours: Settings, originals: Sequence[Original]) -> list[Departure]:
    """Return how a design departs from the nearest of the paper's: not at all, if it is one."""
    keys_of = [differing_keys(ours, original) for original in originals]
    fewest = min(keys_of, key=lambda keys: (len(keys), keys != ["T"]))
    nearest = [each for each, keys in zip(originals, keys_of, strict=True) if keys == fewest]
    return [
        Departure(key, ours.get(key), tuple(dict.fromkeys(o.definition.get(key) for o in nearest)))
        for key in fewest
    ]


def of_estimator(
    case: Case, label: str, original: Original, printed_label: str, statistic: str | None
) -> list[Departure]:
    """Return the options of our estimator that differ from the paper's and move the statistic.

    Without a statistic, every option counts. A plugin has no departures: what it computes is
    unknown, and its label says that the user wants it compared.
    """
    ours, theirs = _method(case, label), _method(original.case, printed_label)
    if ours is None or theirs is None or ours.plugin:
        return []
    if ours.name != theirs.name:
        return [Departure("name", ours.name, (theirs.name,))]
    own, published = _options(case, ours, statistic), _options(original.case, theirs, statistic)
    departures = _between(own, published, original if statistic else None)
    limit, their_limit = ours.solver.max_iterations, theirs.solver.max_iterations
    if limit is not None and limit < replace(ours.solver, max_iterations=their_limit).limit:
        departures.append(Departure("max_iterations", str(limit), (setting_text(their_limit),)))
    return departures


def of_target(ours: Target, original: Original, statistic: str) -> list[Departure]:
    """Return the departures of a parameter's true value and, for a test, of its null."""
    theirs = next((t for t in original.case.design.targets if t.name == ours.name), None)
    if theirs is None:
        return []
    pairs = {"truth": (ours.truth, theirs.truth)}
    is_of_test = read_rejection_column(statistic) or statistic == ADJUSTED_POWER.name
    if is_of_test and (ours.null, theirs.null) != (None, None):
        pairs["null"] = (_tested(ours), _tested(theirs))
    return [
        Departure(key, setting_text(own), (setting_text(published),))
        for key, (own, published) in pairs.items()
        # A margin's truth is missing until it has been simulated from the design.
        if math.isfinite(own - published) and not math.isclose(own, published, rel_tol=1e-9)
    ]


def _tested(target: Target) -> float:
    return target.truth if target.null is None else target.null


def _method(case: Case, label: str) -> Method | None:
    return next((method for method in case.methods if same_value(method.label, label)), None)


def _options(case: Case, method: Method, statistic: str | None) -> dict[str, str]:
    """Return the method's settings that bear on a statistic. Solvers all give the same estimate."""
    options = dict(method.options)
    if method.key in case.bandwidths:
        options["bandwidth"] = case.bandwidths[method.key]
    basis = get_statistic(statistic).basis if statistic else Basis.INTERVALS
    if basis is not Basis.ESTIMATES:
        options |= {"vcov": method.vcov, "bootstrap": method.bootstrap}
    if basis is Basis.INTERVALS:
        options["level"] = method.level
    return {key: setting_text(value) for key, value in options.items()}


def _between(ours: Settings, theirs: Settings, original: Original | None) -> list[Departure]:
    """Return the settings that differ, but for those that the original, if given, lets differ."""
    free = original.may_differ if original else frozenset()
    return [
        Departure(key, ours.get(key), (theirs.get(key),))
        for key in dict.fromkeys([*ours, *theirs])
        if ours.get(key) != theirs.get(key) and key not in free
    ]
