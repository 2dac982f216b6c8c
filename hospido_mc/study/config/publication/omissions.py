"""Saying which published figures and which of the study's designs are not compared, and why."""

import logging
from collections import Counter
from collections.abc import Collection, Sequence

from hospido_mc.core.wording import in_words
from hospido_mc.study.config.entries import Entry
from hospido_mc.study.config.publication import departures
from hospido_mc.study.config.publication.cells import (
    DepartureError,
    Matcher,
    MissingDesignError,
    UnmatchedError,
)
from hospido_mc.study.config.publication.file import Figure
from hospido_mc.study.records import DesignsLeftOut, LeftOut, PublishedCell

Unmatched = Sequence[tuple[Figure, UnmatchedError]]


def designs_left_out(
    matcher: Matcher, tables: Collection[str], cells: Sequence[PublishedCell]
) -> list[DesignsLeftOut]:
    """Return the study's designs that no figure of these tables is compared with, by reason."""
    compared = {cell["design"] for cell in cells}
    originals = [each for table in tables for each in matcher.originals(table)]
    numbers: dict[tuple[str, bool], list[int]] = {}
    for number, definition in matcher.definitions.items():
        if number in compared:
            continue
        note, changed = "No published figure is matched with them.", []
        if matcher.paper.record and originals:
            changed = departures.of_design(definition, originals)
        if changed:
            note = f"They have {departures.listed(changed)}."
        numbers.setdefault((note, bool(changed)), []).append(number)
    return [
        {"designs": designs, "note": note, "edited": edited}
        for (note, edited), designs in numbers.items()
    ]


def figures_left_out(
    figures: Sequence[Figure], excused: Sequence[tuple[Figure, str]], unmatched: Unmatched
) -> list[LeftOut]:
    """Return a record for each published column and reason. `figures` has all that were tried."""
    missing = [figure for figure, reason in unmatched if isinstance(reason, MissingDesignError)]
    about_missing = {
        table: _about_missing_designs(table, figures, missing)
        for table in {figure.table for figure in missing}
    }
    noted = list(excused)
    for figure, reason in unmatched:
        is_missing = isinstance(reason, MissingDesignError)
        noted.append((figure, about_missing[figure.table] if is_missing else str(reason)))
    counts = Counter(
        (figure.table, figure.labels["estimator"], figure.labels["statistic"], note)
        for figure, note in noted
    )
    return [
        {"table": table, "estimator": label, "statistic": name, "note": note, "figures": count}
        for (table, label, name, note), count in counts.items()
    ]


def _about_missing_designs(table: str, figures: Sequence[Figure], missing: Sequence[Figure]) -> str:
    """Name the designs of a table that the study lacks, by one column if that tells them."""
    lacking = [figure.design for figure in missing if figure.table == table]
    present = [f.design for f in figures if f.table == table and f.design not in lacking]
    if not present:
        return "The study has none of their designs."
    for key in lacking[0]:
        values = list(dict.fromkeys(design.get(key, "") for design in lacking))
        if "" not in values and not any(design.get(key) in values for design in present):
            return f"The study does not have the published designs with {key} = {in_words(values)}."
    keys = [k for k in lacking[0] if len({design.get(k) for design in [*lacking, *present]}) > 1]
    named = [", ".join(f"{k} = {design[k]}" for k in keys if k in design) for design in lacking]
    designs = in_words([f"({name})" for name in dict.fromkeys(named)])
    return f"The study does not have the published designs {designs}."


def warn_of_omissions(
    section: Entry, matcher: Matcher, designs: Sequence[DesignsLeftOut], unmatched: Unmatched
) -> None:
    """Log the first of the designs that are not the paper's, and each estimator that is not."""
    log = logging.getLogger(__name__)
    edited = [group for group in designs if group["edited"]]
    if edited:
        log.warning(
            "%s: %d of the study's %d design(s) differ from the paper's, so they are not compared "
            "with its figures. Design %d has %s The report lists them all. Remove 'published' if "
            "you want no comparison.",
            section.place,
            sum(len(group["designs"]) for group in edited),
            len(matcher.cases),
            edited[0]["designs"][0],
            edited[0]["note"].removeprefix("They have "),
        )
    changed = Counter(str(why) for _, why in unmatched if isinstance(why, DepartureError))
    for reason, count in changed.items():
        log.warning("%s: %d published figure(s) are not compared. %s", section.place, count, reason)
    told = (DepartureError, MissingDesignError) if edited else (DepartureError,)
    if rest := [(figure, why) for figure, why in unmatched if not isinstance(why, told)]:
        log.warning("%d published figure(s) match nothing in this study.%s", len(rest), first(rest))


def first(unmatched: Unmatched) -> str:
    """Return sentences on the first unmatched figure, with a space before them."""
    return "".join(f" The first is at {figure.place}. {why}" for figure, why in unmatched[:1])
