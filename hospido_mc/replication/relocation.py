"""Giving the files that a config names places inside a package, and finding the config's text."""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from hospido_mc.errors import InputError
from hospido_mc.io.text import decode
from hospido_mc.replication import archive
from hospido_mc.study.config import entries
from hospido_mc.study.config.study import NUMBERS, bundled_configs, find_config
from hospido_mc.study.records import Manifest

INPUTS = "inputs"  # the folder for files whose own names would lead out of the package
_TAKEN = (
    *(archive.INDEX, archive.CONFIG, archive.README, archive.REQUIREMENTS),
    *(archive.RESULTS, archive.PLUGINS, archive.MODULES, archive.SOFTWARE, INPUTS),
)
_AS_RUN = ("name", *NUMBERS)  # the keys that a flag, a default or the file's name may have set


def can_keep_its_name(name: str) -> bool:
    """Say whether a file can have this name in a package, beside the package's own files."""
    return archive.stays_inside(name) and name.split("/")[0].lower() not in map(str.lower, _TAKEN)


def places_inside(names: Iterable[str]) -> dict[str, str]:
    """Return the name that each of a config's files has in a package: its own, if that serves."""
    places: dict[str, str] = {}
    for name in names:
        if can_keep_its_name(name):
            places[name] = name
            continue
        base = re.split(r"[/\\:]", name)[-1].strip(". ") or "file"
        is_taken = f"{INPUTS}/{base}".lower() in map(str.lower, places.values())
        places[name] = f"{INPUTS}/{len(places)}/{base}" if is_taken else f"{INPUTS}/{base}"
    return places


def renamed(value: Any, places: Mapping[str, str]) -> Any:
    """Return text, or nested dicts and lists, with each moved file under its new name."""
    moved = sorted((name for name in places if places[name] != name), key=len, reverse=True)
    if not moved:
        return value
    pattern = re.compile(rf"(?<![\w/\\.])({'|'.join(map(re.escape, moved))})(?![\w/\\])")

    def rename(part: Any) -> Any:
        if isinstance(part, str):
            return pattern.sub(lambda match: places[match[1]], part)
        if isinstance(part, Mapping):
            return {rename(key): rename(member) for key, member in part.items()}
        return [rename(member) for member in part] if isinstance(part, list) else part

    return rename(value)


def published_name(config: Mapping[str, Any]) -> str | None:
    """Return the name that a config gives to its file of published figures, if it has one."""
    section: Any = config
    for key in ("report", "published", "file"):
        if isinstance(section, Mapping):
            section = {name.lower(): value for name, value in section.items()}.get(key)
    return section.strip() if isinstance(section, str) else None


def usual_places(folder: Path) -> list[Path]:
    """Return the folders in which the config of these results is likely to be."""
    return [Path(), folder, folder / ".." / "..", folder / ".."]


def find_own_config(folder: Path, manifest: Manifest, given: str | Path | None) -> Path | None:
    """Return the file whose settings are those of the stored study, or None if there is none."""
    if given is not None:
        path = find_config(given)
        if not _matches(path, manifest["config"]):
            raise InputError(
                f"{given} is not the config that {folder} was run from, or it has changed since. "
                "Run it again, or leave out --config to pack the settings as they were run."
            )
        return path
    for path in _candidates(folder, manifest["name"]):
        with suppress(InputError):
            if _matches(path, manifest["config"]):
                return path
    logging.getLogger(__name__).info(
        "No config file matches %s, so the package has the settings as they were run, without "
        "comments. --config names a file that lies elsewhere.",
        folder,
    )
    return None


def _candidates(folder: Path, name: str) -> Iterator[Path]:
    paths = [path for place in usual_places(folder) for path in sorted(place.glob("*.y*ml"))]
    yield from sorted(filter(Path.is_file, paths), key=lambda path: path.stem != name)
    if name in bundled_configs():
        yield bundled_configs()[name]


def _settings(path: Path) -> dict[str, Any]:
    top = entries.from_file(path, str(path)).mapping()
    return {key.lower().replace("-", "_"): entry.plain() for key, entry in top.items()}


def _matches(path: Path, config: Mapping[str, Any]) -> bool:
    """Say whether a file has a stored config's settings, but for the seed and the replications."""
    own = _settings(path)
    same_draws = str(own.get("design_draws", 1)) == str(config["design_draws"])
    return same_draws and _without(own, _AS_RUN) == _without(config, _AS_RUN)


def _without(config: Mapping[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    return {key: value for key, value in config.items() if key not in keys}


def write_config(
    path: Path, config: Mapping[str, Any], own: Path | None, places: Mapping[str, str]
) -> None:
    """Write the config as it was run: in the user's own text, if that can be made to say so."""
    if own is not None:
        text = renamed(decode(own.read_bytes(), str(own)).replace("\r\n", "\n"), places)
        for key in ("name", "seed", "replications"):
            text = _with_setting(text, key, config[key])
        path.write_text(text, encoding="utf-8", newline="\n")
        with suppress(InputError):
            written = _settings(path)
            as_run = all(
                written.get(key) == str(config[key]) for key in ("name", "seed", "replications")
            )
            if as_run and _matches(path, config):
                return
    text = yaml.dump(dict(config), Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)
    path.write_text(f"# The study's settings, as they were run.\n{text}", "utf-8", newline="\n")


def _with_setting(text: str, key: str, value: Any) -> str:
    """Set a key of the top level in a config's text, and keep any comment on its line."""
    line = yaml.safe_dump({key: value}, allow_unicode=True, width=1000).strip()
    pattern = re.compile(rf"^{key} *:.*?(?=\s+#|\s*$)", re.IGNORECASE | re.MULTILINE)
    if pattern.search(text):
        return pattern.sub(lambda match: line, text, count=1)
    return f"{text.rstrip()}\n{line}\n"


class _Dumper(yaml.SafeDumper):
    """A writer of YAML that leaves numbers unquoted, though a stored config has them as text."""

    yaml_implicit_resolvers = {
        first: [each for each in resolvers if not each[0].endswith(("int", "float", "bool"))]
        for first, resolvers in yaml.SafeDumper.yaml_implicit_resolvers.items()
    }


_Dumper.add_representer(int, lambda dumper, number: dumper.represent_str(str(number)))
