"""Numbers that identify each replication's data, so that estimates made elsewhere find their own.

`simulate --all` writes them beside the data, and `import` checks those that come back.
"""

from hospido_mc.core.arrays import Integers
from hospido_mc.core.digests import digest
from hospido_mc.study.records import DesignRecord, Manifest
from hospido_mc.study.storage.origin import streams_of

DATA_ID = "data_id"  # the column's name
# An id has seven digits, so that it survives in a variable of single precision, Stata's default.
_FIRST_ID, _N_IDS = 1_000_000, 9_000_000
_STEP = 5_562_307  # between replications; it shares no factor with the number of ids


def data_revisions(design: DesignRecord) -> dict[str, int]:
    """Return the revisions above 1 of the code that draws this design's data."""
    return {
        part: revision
        for method in design["methods"]
        for part, revision in method.get("revisions", {}).items()
        if revision > 1 and (part == "simulator" or part.startswith("family "))
    }


def data_ids(manifest: Manifest, number: int, replications: Integers) -> Integers:
    """Return the id of each of these replications of the design with this number."""
    design = manifest["designs"][number - 1]
    origin = [manifest["seed"], manifest["design_draws"], streams_of(manifest)]
    start = int(digest([origin, design["key"], data_revisions(design)]), 16) % _N_IDS
    return _FIRST_ID + (start + _STEP * replications) % _N_IDS
