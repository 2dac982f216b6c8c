"""A study: read from a config, checked in full before any work starts."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hospido_mc.designs.simulate import Streams
from hospido_mc.errors import InputError, suggest
from hospido_mc.estimators.method import LEVEL
from hospido_mc.options import Option
from hospido_mc.plugins.loading import PluginSource, load_plugins
from hospido_mc.study.config import entries
from hospido_mc.study.config.baseline import SUCCESSES, read_baseline
from hospido_mc.study.config.case import Case
from hospido_mc.study.config.cases import read_cases
from hospido_mc.study.config.filters import tell_of_idle_filter
from hospido_mc.study.config.memory import check_result_size
from hospido_mc.study.config.methods import FIT_KEYS
from hospido_mc.study.config.publication.file import configs_folder
from hospido_mc.study.config.report import paper_of, read_report
from hospido_mc.study.records import ReportSettings
from hospido_mc.study.true_margins import with_population_truths

NUMBERS = {
    "seed": Option("integer", 0, low=0, high=2**63 - 1),
    "replications": Option("integer", 1000, low=1, high=10**7),
    "design_draws": Option("integer", 1, low=1, high=10**4),
}
INFERENCE = {"level": LEVEL, "test_levels": Option("number", (), low=1e-4, high=0.5, many=True)}
KEYS = (
    "name",
    *NUMBERS,
    "design",
    "estimators",
    *FIT_KEYS,
    *INFERENCE,
    "baseline",
    "successes",
    "report",
)


@dataclass(frozen=True)
class Study:
    """A checked config: the cases to run, how often, from which seed, and what to report."""

    name: str
    streams: Streams
    replications: int
    cases: tuple[Case, ...]
    report: ReportSettings
    config: Mapping[str, Any]  # as read, with the overrides
    level: float = LEVEL.default  # of intervals; tests have one minus it
    test_levels: tuple[float, ...] = ()  # further levels of tests
    baseline: str | None = None  # the label of the estimator that the others are compared with
    successes: str = SUCCESSES.default  # the replications that statistics are taken over


def with_true_margins(study: Study, case: Case) -> Case:
    """Add to a case the population values of its margins, which take time to simulate."""
    design = with_population_truths(case.design, study.streams, study.replications)
    return replace(case, design=design)


def bundled_configs() -> dict[str, Path]:
    """Return the paths of the configs that come with the package, by name."""
    return {path.stem: path for path in sorted(configs_folder().glob("*.yaml"))}


def find_config(name: str | Path) -> Path:
    """Return the file with this path, or else the bundled config with this name."""
    bundled = bundled_configs()
    if Path(name).is_file():
        return Path(name)
    if str(name).lower() in bundled:
        return bundled[str(name).lower()]
    known = [*bundled, *(path.name for path in Path().glob("*.y*ml"))]
    raise InputError(f"'{name}' is not a file or a bundled config. {suggest(str(name), known)}")


def load_study(
    config: str | Path | Mapping[str, Any],
    replications: int | None = None,
    seed: int | None = None,
    *,
    plugins: Iterable[PluginSource] = (),
    folder: Path = Path(),
    remote: bool = False,
) -> Study:
    """Read and check a config. `replications` and `seed` override its own.

    Files that the config names lie beside it, or in `folder` if it is not itself a file.
    A `remote` study's panels are drawn on other machines, so they need not fit in this one.
    """
    if isinstance(config, Mapping):
        root, name = entries.from_python(config, entries.Place("config")), "study"
    else:
        path = find_config(config)
        root, folder, name = entries.from_file(path, str(config)), path.parent, path.stem
    top = root.mapping(KEYS, required=("design", "estimators"))
    numbers = entries.read_keys(top, NUMBERS)
    for key, value in (("replications", replications), ("seed", seed)):
        if value is not None:
            numbers[key] = NUMBERS[key].read(key, value)
    if "name" in top:
        name = top["name"].text()
        if not re.fullmatch(r"\w[^/\\:*?\"<>|\x00-\x1f]{0,99}", name):
            raise top["name"].error(
                "the name becomes a folder's name: start it with a letter or digit, keep it "
                'under 100 characters, and leave out / \\ : * ? " < > |.'
            )

    inference = entries.read_keys(top, INFERENCE | {"successes": SUCCESSES})
    loaded = load_plugins(plugins)
    grid = read_cases(top, numbers, loaded, folder, remote)
    cases, paper = grid.cases, paper_of(top.get("report"), folder, loaded)
    for choice in grid.idle:
        tell_of_idle_filter(choice.entry, choice.method.label, choice.where, cases, paper)
    inference["baseline"] = read_baseline(top.get("baseline"), cases)
    grid.log_cautions()
    check_result_size(top.get("replications", root), cases, numbers["replications"])
    paper = replace(paper, idle_labels=[choice.method.label for choice in grid.idle])
    report = read_report(top.get("report"), cases, folder, paper, inference)
    resolved = {key: entry.plain() for key, entry in top.items()} | numbers | {"name": name}
    streams = Streams(numbers["seed"], numbers["design_draws"])
    return Study(name, streams, numbers["replications"], cases, report, resolved, **inference)
