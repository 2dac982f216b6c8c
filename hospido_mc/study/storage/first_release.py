"""Designs that release 1.0.0 ran in another way, so that their results can still be replayed.

Where a model's lags reach further back than the index's, it started the process that much
earlier, so the model changed the data. And it took a ready-made lag of the outcome as exogenous.
Either gives the same config another key today.
"""

import logging
from dataclasses import replace

from hospido_mc.designs.design import Design
from hospido_mc.formula.arithmetic import lag_depth
from hospido_mc.study.config.study import Study
from hospido_mc.study.records import Manifest


def as_it_was_run(study: Study, manifest: Manifest) -> Study:
    """Return the study with each design in the form of release 1.0.0, if that is what is stored."""
    cases = list(study.cases)
    started_earlier, lags_unseen = [], []
    for at, (case, stored) in enumerate(zip(study.cases, manifest["designs"], strict=False)):
        today, old = case.design, _as_in_first_release(case.design)
        if today.key == stored["key"] or old.key != stored["key"]:
            continue
        cases[at] = replace(case, design=old)
        if old.process_hash != today.process_hash:
            started_earlier.append(at + 1)
        if today.ready_lags:
            lags_unseen.append(at + 1)
    _warn(
        started_earlier,
        "started the process earlier, to supply the model's lags",
        today="draws other data",
    )
    _warn(
        lags_unseen,
        "took a ready-made lag of the outcome as exogenous",
        today="treats it as a lag",
    )
    return replace(study, cases=tuple(cases))


def _as_in_first_release(design: Design) -> Design:
    """Return a design as 1.0.0 ran it, with more burn-in for the model's deeper lags."""
    for_the_index = max(1, lag_depth(design.index) if design.index else 0)
    extra_periods = design.presample - for_the_index
    return replace(design, burn_in=design.burn_in + extra_periods, ready_lags={})


def _warn(numbers: list[int], then: str, *, today: str) -> None:
    if numbers:
        logging.getLogger(__name__).warning(
            "In design(s) %s, release 1.0.0 %s. This command does the same, to match the stored "
            "results. A new run of the config %s.",
            ", ".join(map(str, numbers)),
            then,
            today,
        )
