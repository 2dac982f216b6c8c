"""The designs that a search tries, each a section of the user's config with one value changed."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hospido_mc.designs.design import Design
from hospido_mc.plugins.loading import Plugin
from hospido_mc.study.config.design import grid
from hospido_mc.study.config.entries import Place, from_python
from hospido_mc.study.config.study import Study, load_study, with_true_margins
from hospido_mc.study.execution.rounds import Stored, is_stored, summary_of
from hospido_mc.study.records import Manifest, SummaryRow
from hospido_mc.study.search.axis import PARAMETER
from hospido_mc.study.storage.manifest import describe

Section = Mapping[str, Any]  # one design as a config writes it, without lists of values


def sections_of(study: Study, plugins: Mapping[str, Plugin]) -> list[Section]:
    """Return the section of each of a study's designs, in the order of its cases."""
    design = from_python(study.config["design"], Place("config"), "design")
    return [{key: each.plain() for key, each in keys.items()} for _, keys in grid(design, plugins)]


def with_value(section: Section, key: str, value: float) -> Section:
    """Return the section with this value for n, T or a parameter."""
    if not key.startswith(PARAMETER):
        return {**section, key: value}
    parameters = {**section.get("parameters", {}), key.removeprefix(PARAMETER): value}
    return {**section, "parameters": parameters}


@dataclass(frozen=True)
class Candidate:
    """One design that the search tries, with the manifest of a study that has only that."""

    section: Section
    design: Design
    manifest: Manifest

    def is_stored(self, stored: Stored) -> bool:
        """Return whether all its replications have been computed."""
        return is_stored(self.manifest, self.manifest["designs"][0], stored)

    def summary(self, stored: Stored) -> list[SummaryRow]:
        """Return its rows of the summary."""
        return summary_of(self.manifest, self.manifest["designs"][0], stored)


@dataclass(frozen=True)
class Template:
    """A config that lacks only its designs, with what is needed to read it.

    Attributes:
        config: All the keys but `design`.
        plugins: The user's plugins, by name.
        folder: Where the files that the config names lie.
        remote: Whether the panels are drawn on other machines.
    """

    config: Mapping[str, Any]
    plugins: Mapping[str, Plugin]
    folder: Path
    remote: bool

    def candidate(self, section: Section) -> Candidate:
        """Read one design. An InputError says why it cannot be run."""
        study = self._read([section], report={})
        case = with_true_margins(study, study.cases[0])
        return Candidate(section, case.design, describe(replace(study, cases=(case,)), None))

    def study(self, candidates: Sequence[Candidate]) -> Study:
        """Return the study of all these designs, with the true margins that they already have."""
        study = self._read([each.section for each in candidates], self.config["report"])
        pairs = zip(study.cases, candidates, strict=True)
        return replace(study, cases=tuple(replace(case, design=c.design) for case, c in pairs))

    def _read(self, sections: Sequence[Section], report: Mapping[str, Any]) -> Study:
        config = {**self.config, "design": sections, "report": report}
        with _without_warnings():
            return load_study(
                config, plugins=self.plugins.values(), folder=self.folder, remote=self.remote
            )


@contextmanager
def _without_warnings() -> Iterator[None]:
    """Silence the warnings about a config, which were given when the user's own file was read."""
    logger = logging.getLogger("hospido_mc.study.config")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
