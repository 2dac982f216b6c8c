"""`verify`: recompute a package or a result folder, and compare. Nothing in it is changed."""

import logging
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, chdir, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hospido_mc.core.wording import in_words
from hospido_mc.errors import InputError, as_list, check_path
from hospido_mc.estimators.description import Estimator
from hospido_mc.io.ledger import reading_only_in
from hospido_mc.io.paths import expand_home
from hospido_mc.options import JOBS, Option
from hospido_mc.plugins.loading import PluginSource, load_plugins
from hospido_mc.replication import archive, fits, relocation, reports
from hospido_mc.replication.local_modules import importing_from, is_r_file
from hospido_mc.replication.software import PROJECT, software_checksum
from hospido_mc.replication.verdict import Verification
from hospido_mc.study.config.publication.file import configs_folder
from hospido_mc.study.config.study import Study, load_study, with_true_margins
from hospido_mc.study.records import Manifest, replications_of
from hospido_mc.study.storage import store
from hospido_mc.study.storage.data_files import data_names, file_checksum
from hospido_mc.study.storage.first_release import as_it_was_run
from hospido_mc.study.storage.manifest import describe, read_manifest
from hospido_mc.study.storage.origin import hides_streams, streams_of
from hospido_mc.study.storage.outputs import is_output
from hospido_mc.study.storage.results import Results, load_results
from hospido_mc.study.storage.revisions import changes_between

SAMPLE = Option("integer", low=1, high=10**7)
NUMERICAL_LIBRARIES = (PROJECT, "numpy", "scipy", "numba")  # whose versions can move a number


@dataclass(frozen=True)
class Request:
    """What the user asked of a verification."""

    sample: int | None = None
    jobs: int | None = None
    data: Sequence[Path] = ()
    plugins: Sequence[PluginSource] = ()
    run_plugins: bool = False
    progress: Callable[[int, int], None] | None = None


def verify(
    source: str | Path,
    *,
    sample: int | None = None,
    jobs: int | None = None,
    data: Iterable[str | Path] = (),
    plugins: Iterable[str | Path | Callable[..., Any] | Estimator] = (),
    run_plugins: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Verification:
    """Recompute a replication package or a result folder, as `mcsim verify` does.

    Args:
        source: A zip file that `pack` wrote, the folder that it unpacks to, or a result folder.
        sample: Recompute only so many replications of each design, chosen at random.
        jobs: Worker processes; all cores by default.
        data: The data files that the study needs and the source lacks, under any names.
        plugins: The study's plugins, as `run` takes them, in place of any in a package.
        run_plugins: Run the package's own plugins. They are code, and can do all that you can.
        progress: Called with the work done and the work in all.

    Returns:
        What was found. It is false if anything differs; no exception is raised for that.

    Raises:
        InputError: If the source is unsafe or incomplete, or needs plugins or data not given.

    Example:
        >>> import hospido_mc
        >>> config = {"design": {"n": 30, "T": 8}, "estimators": "MLE"}
        >>> results = hospido_mc.run(config, "results/example", reps=10, figures=False)
        >>> print(hospido_mc.verify("results/example"))
        Recomputed all 10 fits.
        ...
        Verified: the results are identical, apart from times.
    """
    check_path("source", source)
    for file in as_list(data):
        check_path("data", file)
    request = Request(
        sample=None if sample is None else SAMPLE.read("sample", sample),
        jobs=None if jobs is None else JOBS.read("jobs", jobs),
        data=[Path(expand_home(file)) for file in as_list(data)],
        plugins=as_list(plugins),
        run_plugins=run_plugins,
        progress=progress,
    )
    path = Path(expand_home(source))
    if not (path.is_file() or path.is_dir()):
        raise InputError(f"there is no file or folder {path}.")
    with temporary_folder() as scratch:
        if path.is_dir() and not (path / archive.INDEX).exists():
            return _verify_results(path, scratch, request)
        return verify_package(path, scratch, request)


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """Yield a folder that only this user can read, and remove it afterwards."""
    with tempfile.TemporaryDirectory(prefix="mcsim-", ignore_cleanup_errors=True) as name:
        yield Path(name).resolve()


@contextmanager
def without_study_warnings() -> Iterator[None]:
    """Silence the warnings about a study's designs and results, which its run has given."""
    loggers = [logging.getLogger(f"hospido_mc.{part}") for part in ("study.config", "report")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def verify_package(source: Path, scratch: Path, request: Request) -> Verification:
    """Verify a package, zipped or not, by way of a copy in the empty folder `scratch`."""
    home, found = scratch / "package", Verification()
    index, in_results = archive.unpack(source, home)
    for name in filter(is_output, in_results):
        if f"{archive.RESULTS}/{name}" not in index["files"]:
            found.differences.append(f"{archive.RESULTS}/{name} was not packed with the rest.")
    changed = []
    for name, checksum in index["files"].items():
        if not (home / name).is_file():
            found.differences.append(f"{name} is missing from the package.")
        elif file_checksum(home / name) != checksum:
            found.differences.append(f"{name} does not have the checksum that it was packed with.")
        else:
            continue
        changed.append(name)
    if any(map(_is_code, changed)):
        found.notes.append("Plugins that have changed since they were packed are not run.")
        return found
    plugins = _plugins_to_run(home, index, request)
    lacking = {name: value for name, value in index["data_files"].items() if name not in changed}
    _supply_data(lacking, request.data, home)
    try:
        with without_study_warnings(), ExitStack() as stack:
            if index["plugins"] and not request.plugins:  # which find their own files from here
                stack.enter_context(importing_from(home / archive.MODULES))
                stack.enter_context(chdir(home))
            results = open_results(home / archive.RESULTS, f"the package {source}")
            study = _load(home / archive.CONFIG, home, plugins)
            if study.config != results.manifest["config"]:
                found.differences.append(f"{archive.CONFIG} is not the config that was run.")
            same_software = index["software"] == software_checksum()
            if not same_software:
                found.notes.append(
                    f"This mcsim is not the one in the package's {archive.SOFTWARE}/."
                )
            _compare(study, results, results.manifest, scratch, request, found, same_software)
    except InputError as error:
        reason = str(error).replace(f"{home}/", "").replace(f"{home}\\", "")
        if not changed:
            raise InputError(reason) from None
        found.notes.append(f"The check stopped early: {reason}")
    return found


def _is_code(name: str) -> bool:
    """Say whether a package's file is one that running its plugins may execute."""
    return name.startswith((f"{archive.PLUGINS}/", f"{archive.MODULES}/")) or is_r_file(name)


def _plugins_to_run(home: Path, index: archive.Index, request: Request) -> Sequence[PluginSource]:
    if request.plugins or not index["plugins"]:
        return request.plugins
    if not request.run_plugins:
        code = list(dict.fromkeys([*index["plugins"], *filter(_is_code, index["files"])]))
        raise InputError(
            f"the package has code of its own: {in_words(code)}. It can "
            "do all that you can, so read it first, and then add --run-plugins."
        )
    return [home / name for name in index["plugins"]]


def _verify_results(folder: Path, scratch: Path, request: Request) -> Verification:
    """Verify a result folder, whose manifest stands in for the config."""
    results, found, home = open_results(folder, str(folder)), Verification(), scratch / "package"
    recorded = results.manifest.get("data_files", {})
    places = relocation.places_inside(data_names(results.manifest["config"]))
    beside = [folder / Path(place).name for place in places.values()]
    _supply_data(
        {place: recorded.get(name, {}).get("sha256", "") for name, place in places.items()},
        [*request.data, *(path for path in beside if path.is_file() and not path.is_symlink())],
        home,
    )
    manifest = relocation.renamed(results.manifest, places)
    if manifest["report"]["published"]:
        found.notes.append("The published figures are taken from manifest.json, not their file.")
    config = {key: value for key, value in manifest["config"].items() if key != "report"}
    with without_study_warnings():
        study = as_it_was_run(_load(config, home, request.plugins), manifest)
        study = replace(study, report=manifest["report"])
        _compare(study, results, manifest, scratch, request, found, same_software=False)
    return found


def open_results(folder: Path, name: str) -> Results:
    """Open a result folder, and refuse a shard or one that lacks some of its fits."""
    number, count = read_manifest(folder)["shard"] or (1, 1)
    if count > 1:
        raise InputError(
            f"{name} is shard {number} of {count}, and not the whole study. "
            "Join the shards with `mcsim merge` first."
        )
    archive.check_not_inflating(store.piece_paths(folder))
    results = load_results(folder)
    has_pieces = results.has_replications or store.piece_paths(folder)
    if has_pieces and (lacking := fits.missing_fits(results)):
        raise InputError(
            f"{name} lacks {lacking:,} of the study's fits, since its run was stopped or files in "
            "replications/ are missing or damaged. Running the study again completes it."
        )
    if not (folder / reports.SUMMARY).is_file():
        raise InputError(f"{name} has no {reports.SUMMARY}. Running the study again writes it.")
    return results


def _supply_data(needed: Mapping[str, str], offered: Sequence[Path], home: Path) -> None:
    """Copy into `home` each data file that it lacks. `needed` has their checksums, by name."""
    by_checksum = {file_checksum(path): path for path in offered}
    by_name = {path.name: path for path in offered}
    for name, checksum in needed.items():
        if (home / name).is_file():
            continue
        # Folders of release 1.0.0 have no checksums.
        path = by_checksum.get(checksum) if checksum else by_name.get(Path(name).name)
        if path is None:
            others = " No file that was offered has that checksum." if offered else ""
            raise InputError(
                f"the study needs the data file {Path(name).name!r}, whose SHA-256 is "
                f"{checksum or 'not recorded'}.{others} Give it with --data FILE."
            )
        try:
            (home / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, home / name)
        except OSError as error:
            raise InputError(f"cannot copy {path} to {home / name}: {error.strerror}.") from None


def _load(config: Path | Mapping[str, Any], home: Path, plugins: Sequence[PluginSource]) -> Study:
    """Read a study whose config may name only files in `home`, and mcsim's bundled ones."""
    loaded = load_plugins(plugins).values()
    with reading_only_in(home, configs_folder()):
        return load_study(config, plugins=loaded, folder=home)


def _compare(
    study: Study,
    results: Results,
    manifest: Manifest,
    scratch: Path,
    request: Request,
    found: Verification,
    same_software: bool,
) -> None:
    """Check each step from the config to the tables.

    `manifest` is that of the results, with data files under the names that the study gives them.
    """
    if request.sample and not results.has_replications:
        raise InputError(
            f"{results.folder} kept its summary without the replications, so only all of them "
            "can be checked. Leave out --sample."
        )
    study = replace(study, cases=tuple(with_true_margins(study, case) for case in study.cases))
    fresh = describe(study, None)
    found.fits = sum(
        replications_of(manifest, design) * len(fits.own_methods(design))
        for design in manifest["designs"]
    )
    if not fits.has_same_grid(manifest, fresh):
        found.differences.append("the config has other designs or estimators than the results.")
        return
    other_versions = _note_the_setting(manifest, fresh, found)
    departures = fits.manifest_differences(manifest, fresh)
    is_explained = not same_software and (other_versions or changes_between(manifest, fresh))
    (found.version_differences if is_explained else found.differences).extend(departures)

    again = fits.recompute(study, manifest, request.sample, request.jobs, request.progress)
    found.recomputed = sum(len(draws.replication) for draws in again.values())
    if results.has_replications:
        fits.compare_fits(study, results, again, found, other_versions=other_versions)
    else:
        found.notes.append("The folder kept no replications, so its summary was compared.")
        recomputed = Results(results.folder, results.manifest, again)
        is_explained = other_versions or changes_between(manifest, fresh)
        reports.compare_summaries(results, recomputed, found, other_versions=bool(is_explained))
    reports.compare_reports(results, scratch / "report", found, same_software=same_software)


def _note_the_setting(stored: Manifest, fresh: Manifest, found: Verification) -> bool:
    """Note what is imported, and how this machine differs. Say whether its libraries do."""
    methods = [method for design in stored["designs"] for method in design["methods"]]
    if imported := sorted({method["label"] for method in methods if method.get("imported")}):
        found.notes.append(
            f"The estimates of {in_words(imported)} were imported from another program. They "
            "cannot be recomputed, and are taken as they are stored."
        )
    if "power" in stored:
        found.notes.append(
            "The designs that `mcsim power` tried are recomputed, but its search is not repeated: "
            "the answers in power.csv are taken from manifest.json."
        )
    then, now = stored["machine"]["processor"], fresh["machine"]["processor"]
    if then != now:
        found.notes.append(f"The study was run on {then}, and this is {now}.")
    changes = [
        f"{name} {stored['versions'].get(name)} then and {fresh['versions'][name]} now"
        for name in NUMERICAL_LIBRARIES
        if stored["versions"].get(name) != fresh["versions"][name]
    ]
    if not hides_streams(stored) and streams_of(stored) != streams_of(fresh):
        changes.append("NumPy's random numbers are not the same")
    if changes:
        found.notes.append(f"Versions differ: {'; '.join(changes)}.")
    if revised := changes_between(stored, fresh):
        found.notes.append(f"Revised since the study was run: {'; '.join(revised)}.")
    return bool(changes)
