"""The software behind a package: a wheel of this mcsim, and the versions of its libraries.

mcsim is in no package index, so a requirements file alone could not install it.
"""

import base64
import hashlib
import io
import re
import sys
import zipfile
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata
from pathlib import Path

from hospido_mc.core.digests import digest
from hospido_mc.io.writers import encode
from hospido_mc.study.config.publication.file import configs_folder

PROJECT = "hospido-mc"
_IN_USE = re.compile(r"extra *== *['\"](formats|gee)['\"]")  # the extras that a study may need


@cache
def _source_files() -> dict[str, bytes]:
    """Return mcsim's code and bundled configs, by their names in a wheel."""
    package, configs = Path(__file__).resolve().parents[1], configs_folder()
    paths = {
        prefix + path.relative_to(folder).as_posix(): path
        for prefix, folder in (("", package), ("configs/", configs))
        for path in folder.rglob("[!.]*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    return {
        f"{package.name}/{name}": paths[name].read_bytes().replace(b"\r\n", b"\n")
        for name in sorted(paths)
    }


def software_checksum() -> str:
    """Return a checksum of this mcsim, which tells two states of one version number apart."""
    return digest({name: _hash(content) for name, content in _source_files().items()})


def _hash(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")


@cache
def wheel() -> tuple[str, bytes]:
    """Return the name and the contents of a file from which pip installs this very mcsim."""
    installed = metadata.distribution(PROJECT)
    stem = f"hospido_mc-{installed.version}"
    about = {
        "METADATA": installed.read_text("METADATA") or "",
        "entry_points.txt": installed.read_text("entry_points.txt") or "",
        "WHEEL": "Wheel-Version: 1.0\nGenerator: mcsim\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    files = _source_files() | {f"{stem}.dist-info/{n}": encode(text) for n, text in about.items()}
    record = f"{stem}.dist-info/RECORD"
    lines = [f"{name},sha256={_hash(content)},{len(content)}\n" for name, content in files.items()]
    files[record] = encode("".join(lines) + f"{record},,\n")
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return f"{stem}-py3-none-any.whl", buffer.getvalue()


def pinned_versions(imported: Iterable[str]) -> dict[str, str]:
    """Return the installed version of each library that mcsim and these modules need."""
    waiting = _requirements(PROJECT)
    for line in filter(_IN_USE.search, metadata.requires(PROJECT) or ()):
        if _name_in(line) in sys.modules:
            waiting.append(_name_in(line))
    for module in imported:
        waiting += _libraries_with(module)
    versions: dict[str, str] = {}
    while waiting:
        name = re.sub(r"[-_.]+", "-", waiting.pop()).lower()
        if name in versions or name == PROJECT:
            continue
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:  # it is needed only on other systems
            continue
        waiting += _requirements(name)
    return dict(sorted(versions.items()))


def _libraries_with(module: str) -> list[str]:
    """Return the installed libraries that hold a module. Searching all of them takes a while."""
    try:
        return [metadata.distribution(module).name]
    except metadata.PackageNotFoundError:
        return list(metadata.packages_distributions().get(module, []))


def _requirements(library: str) -> list[str]:
    """Return the names of what a library needs, without its extras."""
    return [_name_in(line) for line in metadata.requires(library) or () if "extra" not in line]


def _name_in(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement, maxsplit=1)[0]


def requirements_text(versions: Mapping[str, str], wheel_path: str) -> str:
    """Return a requirements file that installs the wheel, and these versions of the libraries."""
    lines = [f"# {PROJECT} is not on PyPI. The next line installs this package's copy of it."]
    lines += [f"./{wheel_path}", *(f"{name}=={version}" for name, version in versions.items())]
    return "\n".join(lines) + "\n"
