"""Setting published figures beside ours, with a verdict on each."""

import math
from collections.abc import Iterator, Sequence
from enum import StrEnum
from typing import TypedDict, cast

from hospido_mc.inference.reference import Z95
from hospido_mc.report.rows import design_keys, group_by, with_solver
from hospido_mc.study.records import LeftOut, Manifest, Published, PublishedCell, Row, SummaryRow
from hospido_mc.study.statistics import ADJUSTED_POWER, get_statistic, read_rejection_column
from hospido_mc.study.summary import unclustered_column

CLOSE = 0.15
MOST_DECIMALS = 20  # of a published figure, as tables show it
ONE_LESS = "1 - "  # before the name of a proportion whose complement was published
RULE = (
    "A figure agrees if the gap, less the published rounding, is within 1.96 standard errors of "
    "the difference between two simulations. It is close if it does not agree but the gap is "
    f"within {CLOSE:.0%} of the published figure (for a proportion p, of the smaller of p and "
    "1 - p); otherwise it differs. By chance about 1 in 20 figures does not agree. Known "
    "misprints are not judged."
)


class Verdict(StrEnum):
    """How our figure stands to a published one; see `RULE`."""

    AGREES = "agrees"
    CLOSE = "close"
    DIFFERS = "differs"
    MISPRINT = "misprint"


class ComparedRow(TypedDict):
    """A row of comparison.csv. The design's columns follow `design`."""

    table: str
    design: int
    parameter: str
    estimator: str
    published_as: str  # the estimator's label in print
    solver: str
    statistic: str
    published: float
    ours: float
    ours_mcse: float
    gap: float
    gap_se: float
    verdict: Verdict
    note: str
    in_total: bool  # a figure counts once, though several of our estimators may be set against it
    decimals: int  # how many were printed


def statistic_title(name: str) -> str:
    """Return the heading for a statistic that is compared with a published one."""
    ours = name.removeprefix(ONE_LESS)
    return name.removesuffix(ours) + get_statistic(ours).label


def compare(manifest: Manifest, summary: Sequence[SummaryRow]) -> list[ComparedRow]:
    """Return a row for each published figure and each estimator of ours that is set against it."""
    published = manifest["report"]["published"]
    if not published:
        return []
    return [
        _compared_row(
            manifest, published, cell, row, in_total=row is rows[0] and not cell.get("beside_only")
        )
        for cell, rows in _counterparts(published, summary)
        for row in rows
    ]


def left_out(published: Published, summary: Sequence[SummaryRow]) -> list[LeftOut]:
    """Return the published columns that were not matched, and figures that our results lack."""
    lacking: list[LeftOut] = [
        {
            "table": cell["table"],
            "estimator": cell.get("published_as", cell["estimator"]),
            "statistic": cell["statistic"],
            "note": "This estimator does not give them, or the study does not ask for the test.",
            "figures": 1,
        }
        for cell, rows in _counterparts(published, summary)
        if not rows and not cell.get("beside_only")
    ]
    return [*published.get("left_out", []), *lacking]


def _counterparts(
    published: Published, summary: Sequence[SummaryRow]
) -> Iterator[tuple[PublishedCell, list[SummaryRow]]]:
    """Yield each published figure with the rows to set against it, its own estimator's first."""
    ours = group_by(summary, ("design", "parameter", "estimator"))
    for cell in published["cells"]:
        own = cell["estimator"]
        others = [label for label, to in published["beside"].items() if to.lower() == own.lower()]
        labels = others if cell.get("beside_only") else [own, *others]
        found = [ours.get((cell["design"], cell["parameter"], label)) for label in labels]
        rows = [with_solver(candidates, cell["solver"]) for candidates in found if candidates]
        yield cell, [row for row in rows if _gives(row, cell["statistic"])]


def _gives(row: SummaryRow, name: str) -> bool:
    """Say whether a row has this statistic. An estimator that always failed counts, and differs."""
    return name in row and (math.isfinite(row[name]) or not row["successes"])


def _compared_row(
    manifest: Manifest,
    published: Published,
    cell: PublishedCell,
    row: SummaryRow,
    *,
    in_total: bool,
) -> ComparedRow:
    name, is_complement = cell["statistic"], cell.get("complement", False)
    ours = 1 - row[name] if is_complement else row[name]
    gap = ours - cell["published"]
    theirs = cell.get("replications", published["replications"] or row["replications"]) or math.inf
    # The published figure has our spread, scaled to its own number of replications.
    variance = _error_given_draws(row, name) ** 2 * (1 + row["replications"] / theirs)
    if get_statistic(name).is_proportion and row["successes"]:
        binomial = _share_variance(ours, _counted(row, name))
        binomial += _share_variance(cell["published"], theirs)
        # Estimated critical values add to the noise of a share.
        variance = max(variance, binomial) if name == ADJUSTED_POWER.name else binomial
    gap_se = math.sqrt(variance + _draw_variance(row, name, manifest["design_draws"]))
    keys = ("design", *design_keys(manifest), "parameter", "estimator")
    compared = {
        "table": cell["table"],
        **{key: row[key] for key in keys},
        "published_as": cell.get("published_as", cell["estimator"]),
        "solver": cell["solver"],
        "statistic": ONE_LESS + name if is_complement else name,
        "published": cell["published"],
        "ours": ours,
        "ours_mcse": row[f"{name}_mcse"],
        "gap": gap,
        "gap_se": gap_se,
        "verdict": _judge(cell, gap, gap_se),
        "note": cell["misprint"],
        "in_total": in_total,
        "decimals": _printed_decimals(cell),
    }
    return cast(ComparedRow, compared)


def _printed_decimals(cell: PublishedCell) -> int:
    """Return how many decimals the figure was printed with, which its rounding tells."""
    last_digit = min(max(2 * cell["rounding"], 10.0**-MOST_DECIMALS), 1)
    return round(-math.log10(last_digit))


def _counted(row: Row, name: str) -> int:
    """Return the number of fits that a proportion rests on: those with its test or an interval."""
    rejection = read_rejection_column(name)
    key = f"p_values_{rejection[0]}" if rejection and rejection[0] else "intervals"
    return row.get(key, row["std_errors"])


def _share_variance(share: float, replications: float) -> float:
    """Return Agresti and Coull's variance of a share, which is not 0 at a share of 0 or 1."""
    count = replications + 4
    moved = share + (2 - 4 * share) / count
    return moved * (1 - moved) / count


def _error_given_draws(row: Row, name: str) -> float:
    """Return the Monte Carlo error less the part of the draws, which `_draw_variance` adds."""
    return row.get(unclustered_column(name), row[f"{name}_mcse"])


def _draw_variance(row: SummaryRow, name: str, design_draws: int) -> float:
    """Return the variance that the draw of the variables adds to a gap from a published figure.

    The published figure rests on one draw, while ours may average several.
    """
    key = f"{name}_draw_sd"
    if key in row:
        varies = row[key] > 0 and row["redraw"] != "all"
        return row[key] ** 2 * (1 + 1 / design_draws) if varies else 0
    if unclustered_column(name) not in row:
        return 0
    # Clustering adds the variance of the mean over our draws, and theirs is a single draw.
    added = row[f"{name}_mcse"] ** 2 - _error_given_draws(row, name) ** 2
    return added * (1 + design_draws) if added > 0 else 0


def _judge(cell: PublishedCell, gap: float, gap_se: float) -> Verdict:
    if cell["misprint"]:
        return Verdict.MISPRINT
    if abs(gap) - cell["rounding"] <= Z95 * gap_se:
        return Verdict.AGREES
    size = abs(cell["published"])
    # Without this, a coverage of 0.81 would be close to one of 0.95.
    if get_statistic(cell["statistic"]).is_proportion:
        size = min(size, 1 - size)
    return Verdict.CLOSE if abs(gap) <= CLOSE * size else Verdict.DIFFERS
