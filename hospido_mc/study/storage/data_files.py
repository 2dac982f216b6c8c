"""Finding the files that a stored study's designs name under `data`.

A panel may be large or confidential, so a result folder keeps its path and checksum, not a copy.
"""

import hashlib
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hospido_mc.errors import InputError, as_list
from hospido_mc.plugins.loading import PluginSource
from hospido_mc.study.config.data_file import FileVariables
from hospido_mc.study.config.study import Study, load_study
from hospido_mc.study.records import Manifest
from hospido_mc.study.storage.first_release import as_it_was_run


def describe_data_files(study: Study) -> dict[str, dict[str, str]]:
    """Return the path and checksum of each data file, by the name that the config gives it."""
    paths = {
        case.design.settings["data"]: case.design.data.path
        for case in study.cases
        if isinstance(case.design.data, FileVariables)
    }
    return {
        name: {"path": str(path), "sha256": file_checksum(path)} for name, path in paths.items()
    }


def load_stored_study(
    folder: Path, manifest: Manifest, seed: int | None, plugins: Sequence[PluginSource]
) -> Study:
    """Load the study behind a folder of results, with the very data that it was run on."""
    recorded = manifest.get("data_files", {})
    unproven: dict[str, str] = {}  # the config's name for each path whose checksum is no proof

    def locate(name: str) -> str:
        path, proven = find_data_file(name, recorded.get(name, {}), folder)
        if not proven:
            unproven[str(path)] = name
        return str(path)

    config = {key: value for key, value in manifest["config"].items() if key != "report"}
    study = load_study(with_data_at(config, locate), seed=seed, plugins=plugins, folder=folder)
    study = as_it_was_run(study, manifest)
    # A design's key covers its data's values, so a file that was only saved again still passes.
    for case, design in zip(study.cases, manifest["designs"], strict=False):
        path = case.design.settings.get("data")
        same_model = str(case.design.model) == design["model"]  # else the key differs anyway
        if path in unproven and same_model and case.design.key != design["key"]:
            raise InputError(
                f"{path} does not hold the data that the study was run on. "
                f"Copy the original {Path(unproven[path]).name} into {folder}."
            )
    return study


def with_data_at(config: Mapping[str, Any], locate: Callable[[str], str]) -> dict[str, Any]:
    """Return a config in which each data file has the path that `locate` gives for its name."""
    return {
        **config,
        "design": [_relocate(section, locate) for section in as_list(config["design"])],
        "estimators": [_relocate_filter(each, locate) for each in as_list(config["estimators"])],
    }


def data_names(config: Mapping[str, Any]) -> list[str]:
    """Return the names of the data files that a config's designs give, each once."""
    names = [
        name.strip()
        for section in as_list(config["design"])
        for key, value in section.items()
        if key.lower() == "data"
        for name in as_list(value)
    ]
    return list(dict.fromkeys(names))


def _relocate(section: Mapping[str, Any], locate: Callable[[str], str]) -> dict[str, Any]:
    """Return a config's section with each file under `data` replaced by its path today."""
    return {
        key: [locate(name.strip()) for name in as_list(value)] if key.lower() == "data" else value
        for key, value in section.items()
    }


def _relocate_filter(estimator: Any, locate: Callable[[str], str]) -> Any:
    """Replace the paths in an estimator's `where`, which can choose designs by their data file."""
    if not isinstance(estimator, dict):
        return estimator
    return {
        key: _relocate(value, locate) if key.lower() == "where" else value
        for key, value in estimator.items()
    }


def find_data_file(name: str, recorded: Mapping[str, str], folder: Path) -> tuple[Path, bool]:
    """Find a data file, and say whether it has the recorded checksum."""
    places = [folder / Path(name).name]
    if recorded:
        places.append(Path(recorded["path"]))
    # A project that has moved as a whole usually has its results in results/NAME.
    for start in (folder, Path(), folder / "..", folder / ".." / ".."):
        places += [start / name, start / Path(name).name]
    found = [path.resolve() for path in places if os.path.isfile(path)]
    for path in found:
        if recorded and file_checksum(path) == recorded["sha256"]:
            return path, True
    if not found:
        where = f"is no longer at {recorded['path']}" if recorded else "is not in the folder"
        raise InputError(
            f"the study's data file {name} {where}. Copy it into {folder}, "
            "or give the study's config in place of the folder."
        )
    return found[0], False


def file_checksum(path: Path) -> str:
    """Return the SHA-256 of a file, in hexadecimal digits."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
