"""Telling whether a `where` that matches no design is a typo, or a design was removed."""

import difflib
import logging
from collections.abc import Mapping, Sequence
from typing import Any

from hospido_mc.errors import canonical
from hospido_mc.families import FAMILIES
from hospido_mc.study.config.case import Case
from hospido_mc.study.config.design import SIMPLE
from hospido_mc.study.config.entries import Entry
from hospido_mc.study.config.grid import FAMILY_KEYS
from hospido_mc.study.config.publication.paper import Paper
from hospido_mc.study.config.where import matches

Settings = Mapping[str, Any]  # those of one design


def tell_of_idle_filter(
    entry: Entry,
    subject: str,
    where: Mapping[str, list[str]],
    cases: Sequence[Case],
    paper: Paper,
) -> None:
    """Refuse a filter that is misspelt, and otherwise warn that `subject` is left out.

    The filter matches none of the study's `cases`. If it matches one of the paper's designs, then
    the study has dropped that design, and there is nothing to say.
    """
    designs = [case.design.settings for case in cases]
    published = [original.case.design.settings for original in paper.originals]
    if any(matches(where, settings) for settings in published):
        return
    with entry.blame():
        _refuse_impossible_values(where, cases)
    problem = f"the 'where' of {subject} matches no design"
    nearest = _nearest_spelling(where, [*designs, *published])
    if nearest and published:
        raise entry.error(f"{problem}. Did you mean '{nearest}'?")
    advice = f"Did you mean '{nearest}'?" if nearest else "Correct it, or remove the entry."
    logging.getLogger(__name__).warning(
        "%s: %s, so %s is left out. %s", entry.place, problem, subject, advice
    )


def _refuse_impossible_values(where: Mapping[str, list[str]], cases: Sequence[Case]) -> None:
    """Raise an error for a value that no design could have, such as `effects: multipel`."""
    used = [family.name for case in cases for family in (case.design.family, case.design.fitted)]
    for key, values in where.items():
        for value in values:
            if key in SIMPLE:
                SIMPLE[key].read(key, value)
            elif key in FAMILY_KEYS:
                canonical(value.partition("(")[0], [*FAMILIES, *used], "family")


def _nearest_spelling(where: Mapping[str, list[str]], designs: Sequence[Settings]) -> str | None:
    """Return a key or a label of some design that the filter spells almost, but not quite."""
    keys = {key for settings in designs for key in settings}
    labels = {settings["label"].lower() for settings in designs if "label" in settings}
    unknown = [(key, keys) for key in where if "." in key and key not in keys]
    unknown += [(text, labels) for text in where.get("label", ()) if text.lower() not in labels]
    for word, known in unknown:
        if close := difflib.get_close_matches(word, sorted(known), n=1, cutoff=0.8):
            return close[0]
    return None
