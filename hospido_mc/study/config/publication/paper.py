"""The record of what a paper ran, against which a study's designs and estimators are checked.

The record lies beside the file of published figures and not in the config, so that an edit of the
config cannot change what counts as the paper's. It gives designs and estimators as a config does.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from hospido_mc.plugins.loading import Plugin
from hospido_mc.study.config import entries
from hospido_mc.study.config.case import Case
from hospido_mc.study.config.cases import read_cases
from hospido_mc.study.config.definition import define
from hospido_mc.study.config.entries import Keys, entries_under
from hospido_mc.study.config.methods import FIT_KEYS
from hospido_mc.study.config.publication.file import configs_folder
from hospido_mc.study.config.where import matches, read_where

SUFFIX = ".designs.yaml"  # in place of the published file's own
KEYS = ("title", "tables", "design", "estimators", *FIT_KEYS, "level", "may_differ")
TABLE_KEYS = ("where", "title", "note")


@dataclass(frozen=True)
class Original:
    """One of a paper's designs, with the paper's estimators under their printed labels."""

    case: Case
    may_differ: frozenset[str]  # design keys and options that the comparison does not rest on

    @cached_property
    def definition(self) -> dict[str, str]:
        """Return the design written out in full."""
        return define(self.case.design)


@dataclass(frozen=True)
class Experiment:
    """One entry of a record: a grid of designs, and the published tables that it gave."""

    given: Keys
    folder: Path
    plugins: Mapping[str, Plugin]

    @cached_property
    def originals(self) -> list[Original]:
        """Read the experiment's designs. Each takes a trial draw, so this waits until needed."""
        listed = self.given["may_differ"].items() if "may_differ" in self.given else []
        may_differ = frozenset(entry.text() for entry in listed)
        numbers = {"design_draws": 1, "replications": 1}
        grid = read_cases(self.given, numbers, self.plugins, self.folder, remote=True)
        return [Original(case, may_differ) for case in grid.cases]

    @cached_property
    def tables(self) -> dict[str, Keys]:
        """Return the keys of each of the experiment's tables, by its name in lower case."""
        listed = entries_under(self.given, "tables")
        return {name.lower(): entry.mapping(TABLE_KEYS) for name, entry in listed.items()}

    def in_table(self, name: str) -> list[Original]:
        """Return the designs of a published table. Without `tables`, any table has them all."""
        if self.tables and name.lower() not in self.tables:
            return []
        where = read_where(self.tables.get(name.lower(), {}).get("where"))
        return [each for each in self.originals if matches(where, each.case.design.settings)]

    def described_by(self, text: str) -> list[Original]:
        """Return the designs that the record gives this title or note to."""
        if "title" in self.given and self.given["title"].text() == text:
            return self.originals
        return [
            original
            for name, table in self.tables.items()
            if text in (table[key].text() for key in ("title", "note") if key in table)
            for original in self.in_table(name)
        ]


@dataclass(frozen=True)
class Paper:
    """The record of the paper that a config was written for, which may be empty."""

    experiments: Sequence[Experiment] = ()
    record: str = ""  # the name of the published file's record, if it has one
    idle_labels: Sequence[str] = ()  # of the config's estimators whose designs were all removed

    @property
    def originals(self) -> list[Original]:
        """Return all the paper's designs."""
        return [each for experiment in self.experiments for each in experiment.originals]

    def in_table(self, name: str) -> list[Original]:
        """Return the designs of a published table."""
        return [each for experiment in self.experiments for each in experiment.in_table(name)]

    def described_by(self, text: str) -> list[Original]:
        """Return the designs that a title or note is about, or none if it is not the paper's."""
        return [each for experiment in self.experiments for each in experiment.described_by(text)]


def find_paper(
    published: Path | None, texts: Iterable[str], plugins: Mapping[str, Plugin]
) -> Paper:
    """Return the paper of a published file, or else a bundled one that has one of these texts.

    The texts are a config's titles and notes. By them a copy of a bundled config is still known
    after its `published` section has been removed.
    """
    if record := published and record_of(published):
        is_bundled = record.parent == _bundled_folder()
        found = _bundled_record(record) if is_bundled else _read_record(record, plugins)
        return Paper(found, record.name)
    texts = [text for text in texts if text]
    records = sorted(_bundled_folder().glob(f"*{SUFFIX}")) if texts else []
    experiments = [each for record in records for each in _bundled_record(record)]
    return Paper([each for each in experiments if any(map(each.described_by, texts))])


def _bundled_folder() -> Path:
    return configs_folder() / "published"


def record_of(published: Path) -> Path | None:
    """Return the record beside the file, or else that of the bundled file of which it is a copy."""
    if (beside := published.with_suffix(SUFFIX)).is_file():
        return beside
    bundled = _bundled_folder() / published.name
    if not (bundled.is_file() and bundled.with_suffix(SUFFIX).is_file()):
        return None
    is_copy = bundled.read_bytes().split() == published.read_bytes().split()  # any line ends do
    return bundled.with_suffix(SUFFIX) if is_copy else None


@cache
def _bundled_record(path: Path) -> list[Experiment]:
    """Return a record that comes with the package, which a process need read only once."""
    return _read_record(path, {})


def _read_record(path: Path, plugins: Mapping[str, Plugin]) -> list[Experiment]:
    root = entries.from_file(path, path.name)
    return [
        Experiment(entry.mapping(KEYS, required=("design", "estimators")), path.parent, plugins)
        for entry in root.items()
    ]
