"""The revisions of the code behind a stored number.

A method's results on a design depend on the simulator, the family that draws the data, the family
that is fitted, and the estimator. Their revisions are part of the key under which the results are
stored, so results of different revisions never meet.
"""

from collections.abc import Mapping

from hospido_mc.core.digests import digest
from hospido_mc.designs import simulate
from hospido_mc.designs.columns import UNIT_MEANS_REVISION
from hospido_mc.designs.design import Design
from hospido_mc.estimators.average_effects import BOOTSTRAPPED_MARGINS_REVISION
from hospido_mc.estimators.clusters import CLUSTERS_REVISION
from hospido_mc.estimators.description import Effects
from hospido_mc.estimators.method import Method
from hospido_mc.inference.covariance import Covariance
from hospido_mc.study.records import Manifest

Revisions = Mapping[str, int]  # by part, such as "family probit"; a part that is absent is at 1


def design_revisions(design: Design) -> dict[str, int]:
    """Return the revisions on which every estimator's results on this design depend."""
    families = {f"family {f.name}": f.revision for f in (design.family, design.fitted)}
    means = {"unit means": UNIT_MEANS_REVISION} if design.model_calls("mean") else {}
    return {"simulator": simulate.REVISION} | families | means


def revisions_of(design: Design, method: Method) -> dict[str, int]:
    """Return the revisions on which this method's results on this design depend."""
    revisions = design_revisions(design) | {f"estimator {method.name}": method.estimator.revision}
    has_clusters = design.sampling.clusters or method.vcov == Covariance.HETERO
    if has_clusters and method.estimator.kind is not Effects.UNKNOWN:
        revisions["clustered inference"] = CLUSTERS_REVISION
    if design.margins and method.bootstrap:
        revisions["bootstrapped margins"] = BOOTSTRAPPED_MARGINS_REVISION
    return revisions


def stored_key(design: Design, method: Method) -> str:
    """Return the key that a method's results are stored under, with any revisions above 1."""
    numbers = revisions_of(design, method).values()
    key = digest([method.key, design.nulls]) if method.uses_null else method.key
    if all(number == 1 for number in numbers):
        return key
    return f"{key}@{'.'.join(map(str, numbers))}"


def without_revisions(key: str) -> str:
    """Return the part of a stored key that all revisions of a method share."""
    return key.partition("@")[0]


def describe_changes(old: Revisions, new: Revisions) -> list[str]:
    """Return a phrase for each part of the code whose revision differs."""
    return [
        f"{part} from revision {old.get(part, 1)} to {new.get(part, 1)}"
        for part in {**old, **new}
        if old.get(part, 1) != new.get(part, 1)
    ]


def changes_between(old: Manifest, new: Manifest) -> list[str]:
    """Say what was revised in the methods and designs that two manifests have in common."""
    before, after = by_design_and_method(old), by_design_and_method(new)
    common = before.keys() & after.keys()
    return sorted({text for key in common for text in describe_changes(before[key], after[key])})


def by_design_and_method(manifest: Manifest) -> dict[tuple[str, str], Revisions]:
    """Return the revisions of each of a study's methods, by its design's key and its own."""
    return {
        (design["key"], without_revisions(method["key"])): method.get("revisions", {})
        for design in manifest["designs"]
        for method in design["methods"]
    }
