"""The keys of a config that say how its estimators are compared: `baseline` and `successes`."""

from collections.abc import Sequence

from hospido_mc.errors import InputError, canonical
from hospido_mc.options import Option
from hospido_mc.study.config.case import Case
from hospido_mc.study.config.entries import Entry
from hospido_mc.study.successes import COMMON, OWN

SUCCESSES = Option("choice", OWN, (OWN, COMMON))


def read_baseline(entry: Entry | None, cases: Sequence[Case]) -> str | None:
    """Return the label of the estimator that the others are compared with, if there is one."""
    if entry is None:
        return None
    methods = [method for case in cases for method in case.methods]
    labels = list(dict.fromkeys(method.label for method in methods))
    text = entry.text()
    relabelled = dict.fromkeys(m.label for m in methods if m.name.lower() == text.lower())
    if relabelled and text.lower() not in map(str.lower, labels):
        raise entry.error(f"name the baseline by its label: {' or '.join(relabelled)}.")
    try:
        return canonical(text, labels, "baseline")
    except InputError as error:
        raise entry.error(f"{error} It must be one of the study's 'estimators'.") from None
