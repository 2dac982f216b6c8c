"""Numbers move only together with a revision, since stored results are reused until one does."""

import runpy

import pytest
from helpers import ROOT

from hospido_mc.estimators import ESTIMATORS
from hospido_mc.families import FAMILIES

TOOL = runpy.run_path(str(ROOT / "tools" / "pin_numbers.py"))


def test_numbers_and_revisions_are_as_pinned():
    pinned = TOOL["read_pins"]()
    entries, objections = TOOL["repin"](pinned, TOOL["compute"]())
    assert not objections, "\n".join(objections)
    changed = sorted(name for name in pinned | entries if pinned.get(name) != entries.get(name))
    assert not changed, "run python tools/pin_numbers.py"


def test_every_part_has_a_pinned_fit_that_succeeds():
    covered = {
        part
        for entry in TOOL["read_pins"]().values()
        if any(entry["numbers"].get("estimate", ()))
        for part in entry["revisions"]
    }
    parts = [f"family {name}" for name in FAMILIES] + [f"estimator {name}" for name in ESTIMATORS]
    assert covered == {"simulator", "clustered inference", "bootstrapped margins", *parts}


def entry(estimate, revision=1):
    return {"revisions": {"simulator": 1, "estimator A": revision}, "numbers": {"b": estimate}}


@pytest.mark.parametrize(
    ("new", "outcome"),
    [
        (entry([1 + 1e-9, None], 2), "kept"),
        (entry([1.001, None], 2), "refused"),
        (entry([1, 2], 2), "refused"),
        (entry([1], 2), "refused"),
        (entry([1, None], 1), "refused"),
        (entry([1.001, None], 3), "pinned"),
    ],
)
def test_only_a_raised_revision_lets_an_entry_be_pinned_anew(new, outcome):
    old = entry([1, None], 2)
    entries, objections = TOOL["repin"]({"fit": old}, {"fit": new, "another": new})
    assert entries["another"] == new
    assert entries.get("fit") == {"kept": old, "pinned": new, "refused": None}[outcome]
    assert bool(objections) == (outcome == "refused")
