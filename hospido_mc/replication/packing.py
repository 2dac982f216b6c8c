"""`pack`: gather all that a study needs into one zip file, once it is known to verify."""

import logging
import os
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from hospido_mc.core.wording import few, in_words
from hospido_mc.errors import InputError, McsimError, as_list, check_path
from hospido_mc.io.ledger import keeping_ledger, note_input, note_output
from hospido_mc.io.paths import expand_home
from hospido_mc.io.writers import write_text
from hospido_mc.replication import archive, fits, relocation, reports, software, verifying
from hospido_mc.replication.local_modules import find_imports, find_sourced, is_r_file
from hospido_mc.replication.readme import Contents, readme_text
from hospido_mc.study.config.publication.file import locate
from hospido_mc.study.config.publication.paper import SUFFIX, record_of
from hospido_mc.study.config.study import Study
from hospido_mc.study.records import Manifest
from hospido_mc.study.storage import store
from hospido_mc.study.storage.data_files import (
    data_names,
    file_checksum,
    find_data_file,
    load_stored_study,
)
from hospido_mc.study.storage.manifest import describe, write_manifest
from hospido_mc.study.storage.origin import describe_difference
from hospido_mc.study.storage.outputs import RECORDS, Outputs
from hospido_mc.study.storage.own_files import check_not_stored
from hospido_mc.study.storage.results import Results
from hospido_mc.study.storage.revisions import changes_between

TRIAL_SAMPLE = 2  # replications of each design that are recomputed before the package is written


@keeping_ledger()
def pack(
    folder: str | Path,
    out: str | Path,
    *,
    config: str | Path | None = None,
    plugins: Iterable[str | Path] = (),
    include: Iterable[str | Path] = (),
    with_data: bool = False,
    force: bool = False,
) -> Path:
    """Make a replication package of a result folder, as `mcsim pack` does.

    Args:
        folder: The results of a whole study. Nothing in it changes.
        out: The zip file to write.
        config: The study's config, if it is neither in the working folder nor near the results.
        plugins: The files of the plugins that the study was run with.
        include: Further files that the plugins open, by their paths from the working folder.
        with_data: Include the designs' data files, which may be confidential.
        force: Overwrite `out` if it exists.

    Returns:
        The path of the zip file.

    Raises:
        InputError: If the folder is a shard, is incomplete or edited, or would not verify.

    Example:
        >>> import hospido_mc
        >>> config = {"design": {"n": 30, "T": 8}, "estimators": "MLE"}
        >>> results = hospido_mc.run(config, "results/example", reps=10, figures=False)
        >>> bool(hospido_mc.verify(hospido_mc.pack("results/example", "example.zip")))
        True
    """
    check_path("folder", folder)
    check_path("out", out)
    if config is not None:
        check_path("config", config)
    folder, out = Path(expand_home(folder)), Path(expand_home(out))
    check_not_stored(out)
    note_output(out)
    if os.path.isfile(out) and not force:
        raise InputError(f"{out} exists. Choose another name, or add --force to overwrite it.")
    for file in as_list(include):
        check_path("include", file)
    opened = [Path(file) for file in as_list(include)]
    plugin_files = _plugin_files(as_list(plugins))
    results = _whole_results(folder)
    with verifying.temporary_folder() as scratch, verifying.without_study_warnings():
        home = scratch / "contents"
        data = _gather(results, home, config, plugin_files, opened, with_data=with_data)
        _check_it_verifies(folder, home, scratch, data)
        _warn_of_own_paths(home, [folder, *plugin_files, *data])
        archive.write_zip(home, out, re.sub(r"[^\w-]+", "-", results.manifest["name"]))
    if data and not with_data:
        logging.getLogger(__name__).info(
            "The package leaves out %s, since data may be confidential. --with-data includes them.",
            in_words([path.name for path in data]),
        )
    return out


def _plugin_files(plugins: Sequence[object]) -> list[Path]:
    paths = []
    for plugin in plugins:
        if not isinstance(plugin, str | os.PathLike):
            raise InputError(
                "a package can hold plugins only as files. Put the function or class in a file, "
                "run the study with that file as its plugin, and give the same file here."
            )
        paths.append(Path(expand_home(plugin)))
    paths = list(dict.fromkeys(paths))
    if len({path.name.lower() for path in paths}) < len(paths):
        raise InputError("two files of plugins have the same name. Rename one.")
    return paths


def _whole_results(folder: Path) -> Results:
    """Open a folder that has every replication, and its report as mcsim wrote it."""
    results = verifying.open_results(folder, str(folder))
    if not results.has_replications:
        raise InputError(
            f"{folder} kept its summary without the replications. Run the study again first."
        )
    outputs = Outputs.read(folder)
    if changed := sorted(outputs.edited - set(outputs.names)):
        raise InputError(
            f"{folder} has files that were changed or removed after mcsim wrote them: "
            f"{few(changed)}. Move away any that you edited, and run `mcsim report {folder}`."
        )
    return results


def _gather(
    results: Results,
    home: Path,
    config: str | Path | None,
    plugin_files: Sequence[Path],
    opened: Sequence[Path],
    *,
    with_data: bool,
) -> list[Path]:
    """Write the package's files into `home`, and return the paths of the study's data files."""
    folder, manifest = results.folder, results.manifest
    own_config = relocation.find_own_config(folder, manifest, config)
    _check_current(results, load_stored_study(folder, manifest, None, plugin_files))
    recorded = manifest.get("data_files", {})
    data = {
        name: find_data_file(name, recorded.get(name, {}), folder)[0]
        for name in data_names(manifest["config"])
    }
    published = relocation.published_name(manifest["config"])
    places = relocation.places_inside([*data, *filter(None, [published])])
    checksums = {places[name]: file_checksum(path) for name, path in data.items()}
    figures = _published_files(published, places, folder, own_config) if published else {}
    plugins = {f"{archive.PLUGINS}/{path.name}": path for path in plugin_files}
    imports = find_imports([path for path in plugin_files if not is_r_file(path)])
    further = _opened_files([*opened, *find_sourced(list(filter(is_r_file, plugin_files)))])
    modules = {f"{archive.MODULES}/{name}": path for name, path in sorted(imports.files.items())}
    included = {places[name]: path for name, path in data.items()} if with_data else {}
    for name, path in (figures | plugins | modules | further | included).items():
        _copy(path, home / name)

    packed = _copy_results(results, home / archive.RESULTS, places, checksums)
    relocation.write_config(home / archive.CONFIG, packed.manifest["config"], own_config, places)
    wheel = _write_software(home, manifest, imports.libraries)
    contents = Contents(
        wheel, list(plugins), list(modules), list(further), list(figures), checksums, with_data
    )
    write_text(home / archive.README, readme_text(packed, contents))
    archive.write_index(home, software.software_checksum(), list(plugins), checksums)
    return list(data.values())


def _check_current(results: Results, study: Study) -> None:
    """Refuse results that a run would not reuse, since their code is not the code to be packed."""
    stored, fresh = results.manifest, describe(study, None)
    remedy = "Run the study again, which recomputes only what has changed, and then pack it."
    if revised := changes_between(stored, fresh):
        raise InputError(f"mcsim has been revised since the run: {'; '.join(revised)}. {remedy}")

    def keys(manifest: Manifest) -> list[tuple[str, list[str]]]:
        return [(d["key"], [m["key"] for m in fits.own_methods(d)]) for d in manifest["designs"]]

    plugins = [plugin for case in study.cases for plugin in case.design.plugins]
    plugins += [method.plugin for case in study.cases for method in case.methods if method.plugin]
    can_be_told = not any(plugin.fingerprint.obstacle for plugin in plugins)
    if plugins and can_be_told and keys(stored) != keys(fresh):
        raise InputError(
            f"a plugin, or something that it uses, has changed since {results.folder} was run. "
            f"{remedy}"
        )


def _opened_files(paths: Sequence[Path]) -> dict[str, Path]:
    """Return the files that plugins open, by the names under which they will look for them."""
    for path in paths:
        if not path.is_file():
            raise InputError(f"there is no file {path} to include.")
        if not relocation.can_keep_its_name(path.as_posix()):
            raise InputError(
                f"a plugin could not find {path} in the package. Move it into the working folder, "
                "and let the plugin open it by its path from there."
            )
    return {path.as_posix(): path for path in paths}


def _published_files(
    name: str, places: Mapping[str, str], folder: Path, config: Path | None
) -> dict[str, Path]:
    """Return the file of published figures and its record, by their names in the package."""
    near = [config.parent] if config else relocation.usual_places(folder)
    path = locate(name, next((place for place in near if (place / name).is_file()), near[0]))
    files = {places[name]: path}
    if record := record_of(path):
        files[Path(places[name]).with_suffix(SUFFIX).as_posix()] = record
    return files


def _copy(source: Path, target: Path) -> None:
    note_input(source)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)
    except OSError as error:
        raise McsimError(f"cannot copy {source} to {target}: {error.strerror}.") from None


def _copy_results(
    results: Results, target: Path, places: Mapping[str, str], checksums: Mapping[str, str]
) -> Results:
    """Copy the study's own results, without the user's other files or the paths of the data."""
    source = results.folder
    manifest = relocation.renamed(results.manifest, places).copy()
    manifest["data_files"] = {
        name: {"path": name, "sha256": checksum} for name, checksum in checksums.items()
    }
    wanted = {(d["key"], method["key"]) for d in manifest["designs"] for method in d["methods"]}
    if "imports" in manifest:
        imports = manifest["imports"]
        manifest["imports"] = [each for each in imports if (each["design"], each["key"]) in wanted]
    write_manifest(target, manifest)
    for piece in store.read_pieces(source):
        # A folder may also hold designs and estimators that its config no longer has.
        draws = {key: each for key, each in piece.draws.items() if (piece.design, key) in wanted}
        if draws and not describe_difference(piece.origin, manifest):
            store.write_piece(target, replace(piece, draws=draws))
    packed = replace(results, folder=target, manifest=manifest)
    if any(name != place for name, place in places.items()):  # the tables' notes name the files
        reports.write_report_like(packed, source)
    else:
        files = {name: (source / name).read_bytes() for name in Outputs.read(source).names}
        Outputs(target).update(files)
    (target / RECORDS[1]).unlink()
    return packed


def _write_software(home: Path, manifest: Manifest, libraries: Iterable[str]) -> str:
    """Write the wheel and the requirements, and return the wheel's name in the package."""
    name, content = software.wheel()
    wheel = f"{archive.SOFTWARE}/{name}"
    (home / archive.SOFTWARE).mkdir()
    (home / wheel).write_bytes(content)
    versions = software.pinned_versions(libraries)
    upgraded = [
        f"{library} {version}"
        for library, version in manifest["versions"].items()
        if versions.get(library, version) != version
    ]
    if upgraded:
        logging.getLogger(__name__).warning(
            "The study was run with %s, and the package pins the versions that are installed now. "
            "Verify all of it, to be sure that they give the same results.",
            in_words(upgraded),
        )
    write_text(home / archive.REQUIREMENTS, software.requirements_text(versions, wheel))
    return wheel


def _check_it_verifies(folder: Path, home: Path, scratch: Path, data: Sequence[Path]) -> None:
    request = verifying.Request(sample=TRIAL_SAMPLE, jobs=1, data=data, run_plugins=True)
    refusal = "the package would not verify, so it was not written:"
    has_plugins = (home / archive.PLUGINS).is_dir()
    hint = " If a plugin opens a file, give that with --include." if has_plugins else ""
    try:
        found = verifying.verify_package(home, scratch, request)
    except McsimError as error:
        raise InputError(f"{refusal} {str(error).rstrip('.')}.{hint}") from None
    if not found:
        first = (found.differences + found.version_differences)[0]
        raise InputError(
            f"{refusal} {first} Run the study again, with --fresh if fits differ, to bring "
            f"{folder} up to date.{hint}"
        )


def _warn_of_own_paths(home: Path, sources: Sequence[Path]) -> None:
    """Warn if a path of this machine is in text that mcsim cannot rewrite, such as a plugin's."""
    places = {Path(expand_home("~")), Path.cwd(), *(path.resolve().parent for path in sources)}
    paths = [os.fsencode(place) for place in places if len(place.parts) > 2]
    naming = [
        name
        for name in archive.files_under(home)
        if any(path in content for content in [(home / name).read_bytes()] for path in paths)
    ]
    if naming:
        logging.getLogger(__name__).warning(
            "A path of this machine is in the package's %s. Others cannot use it, and it may "
            "show who you are: remove it from your own file, and run and pack again.",
            few(naming),
        )
