"""A package's files: their index with its checksums, and the zip file that holds them.

A package may come from a stranger. So only the files that its index lists are read, and they are
copied to a temporary folder, where all further work is done.
"""

import errno
import json
import re
import shutil
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, TypedDict

from hospido_mc.errors import InputError, McsimError
from hospido_mc.io.writers import replacing, write_text
from hospido_mc.study.storage.data_files import file_checksum

FORMAT_VERSION = 1
INDEX = "mcsim-package.json"
CONFIG, README, REQUIREMENTS = "study.yaml", "README.md", "requirements.txt"
RESULTS, PLUGINS, MODULES, SOFTWARE = "results", "plugins", "modules", "software"
MAX_FILES = 200_000
MAX_BYTES = 10 * 10**9  # of all the files, unpacked
MAX_INDEX_BYTES = 50 * 10**6
MAX_DEPTH = 20
_FORBIDDEN = re.compile(r"[\\:\x00-\x1f]")
_DATE = (1980, 1, 1, 0, 0, 0)  # of every member, so that packing twice gives the same bytes
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, UnicodeDecodeError, NotImplementedError)


class Index(TypedDict):
    """The contents of mcsim-package.json. All its paths are relative to the package."""

    format_version: int
    software: str  # a checksum of the mcsim that made the package
    plugins: list[str]
    data_files: dict[str, str]  # the SHA-256 of each, whether or not it is among the files
    files: dict[str, str]  # the SHA-256 of every file but the index


def stays_inside(name: str) -> bool:
    """Say whether a name with forward slashes lies within its folder on every system."""
    parts = name.split("/")
    # Windows drops the dots and spaces that end a name, and would read '.. ' as '..'.
    is_plain = all(part.strip(". ") for part in parts) and not _FORBIDDEN.search(name)
    return is_plain and len(parts) <= MAX_DEPTH


def files_under(folder: Path) -> list[str]:
    """Return the names of all the files in a folder and its subfolders, in order."""
    paths = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def write_index(folder: Path, software: str, plugins: list[str], data: dict[str, str]) -> None:
    """Write the index of a folder that holds the rest of a package."""
    files = {name: file_checksum(folder / name) for name in files_under(folder)}
    _check_size("the package", len(files), sum((folder / name).stat().st_size for name in files))
    index: Index = {
        "format_version": FORMAT_VERSION,
        "software": software,
        "plugins": plugins,
        "data_files": data,
        "files": files,
    }
    write_text(folder / INDEX, json.dumps(index, indent=1, ensure_ascii=False) + "\n")


def write_zip(folder: Path, out: Path, top: str) -> None:
    """Write the folder's files to a zip file, in which they lie under the folder `top`."""
    with replacing(out) as file, zipfile.ZipFile(file, "w") as archive:
        for name in files_under(folder):
            member = zipfile.ZipInfo(f"{top}/{name}", _DATE)
            member.compress_type = zipfile.ZIP_DEFLATED
            member.external_attr = (stat.S_IFREG | 0o644) << 16
            member.file_size = (folder / name).stat().st_size
            with (folder / name).open("rb") as source, archive.open(member, "w") as target:
                shutil.copyfileobj(source, target)


def unpack(source: Path, folder: Path) -> tuple[Index, list[str]]:
    """Copy the files that a package lists, and has, into an empty folder.

    Return its index, and the names of all that lies in its results, whether listed or not.
    """
    damaged = InputError(f"{source} is not a zip file, or it is damaged.")
    try:
        return _copy_folder(source, folder) if source.is_dir() else _copy_zip(source, folder)
    except _DAMAGE:
        raise damaged from None
    except OSError as error:
        if error.errno == errno.EINVAL:  # a member's position lies before the start of the file
            raise damaged from None
        raise McsimError(f"cannot unpack {source} into {folder}: {error.strerror}.") from None


def _copy_zip(source: Path, folder: Path) -> tuple[Index, list[str]]:
    with zipfile.ZipFile(source) as archive:
        listed = archive.infolist()
        _check_size(str(source), len(listed), sum(member.file_size for member in listed))
        for member in listed:
            _check_member(source, member)
        members = {member.filename: member for member in listed if not member.is_dir()}
        if len(members) < sum(not member.is_dir() for member in listed):
            raise InputError(f"{source} has two files of one name, so nothing was unpacked.")
        indexes = [name for name in members if name.rpartition("/")[2] == INDEX]
        if len(indexes) != 1:
            raise InputError(
                f"{source} is not one replication package: it has {len(indexes)} files named "
                f"{INDEX}. `mcsim pack` makes a package."
            )
        top = indexes[0].removesuffix(INDEX)

        with archive.open(members[indexes[0]]) as file:
            index = _read_index(file, source)
        present = [name for name in index["files"] if top + name in members]
        _copy(present, lambda name: archive.open(members[top + name]), folder)
    results = f"{top}{RESULTS}/"
    return index, [name.removeprefix(results) for name in members if name.startswith(results)]


def _check_member(source: Path, member: zipfile.ZipInfo) -> None:
    if not stays_inside(member.filename.removesuffix("/")):
        fault = "could lie outside the package's folder"
    elif stat.S_IFMT(member.external_attr >> 16) not in (0, stat.S_IFREG, stat.S_IFDIR):
        fault = "is a link or a device"
    elif member.flag_bits & 1:
        fault = "needs a password"
    elif member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        fault = "is compressed by another method than the usual deflate"
    else:
        return
    raise InputError(f"{member.filename!r} in {source} {fault}, so nothing was unpacked.")


def _copy_folder(source: Path, folder: Path) -> tuple[Index, list[str]]:
    root = source.resolve()

    def exists(name: str) -> bool:
        if (root / name).resolve() != root / name:
            raise InputError(f"{source / name} is reached by a link, so it is not read.")
        return (root / name).is_file()

    if not exists(INDEX):
        raise InputError(f"{source / INDEX} is not a file.")
    with (root / INDEX).open("rb") as file:
        index = _read_index(file, source)
    present = {name for name in index["files"] if exists(name)}
    _check_size(str(source), len(present), sum((root / name).stat().st_size for name in present))
    _copy(present, lambda name: (root / name).open("rb"), folder)
    exists(RESULTS)  # refuses a link
    return index, files_under(root / RESULTS)


def _copy(names: Iterable[str], open_file: Callable[[str], IO[bytes]], folder: Path) -> None:
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with open_file(name) as source, (folder / name).open("xb") as target:
            shutil.copyfileobj(source, target)


def _read_index(file: IO[bytes], source: Path) -> Index:
    """Read a package's index, and refuse one that is damaged, too new or names outside files."""
    damaged = InputError(f"{INDEX} in {source} is damaged or not mcsim's.")
    try:
        index = json.loads(file.read(MAX_INDEX_BYTES))
        version = int(index["format_version"])
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        raise damaged from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{source} has package format {version}, and this mcsim reads up to "
            f"{FORMAT_VERSION}. Install the mcsim that its {README} names."
        )
    kinds = {"software": str, "plugins": list, "data_files": dict, "files": dict}
    if not all(isinstance(index.get(key), kind) for key, kind in kinds.items()):
        raise damaged
    if not all(isinstance(checksum, str) for checksum in index["data_files"].values()):
        raise damaged
    for name in [*index["files"], *index["plugins"], *index["data_files"]]:
        if not (isinstance(name, str) and stays_inside(name)):
            raise InputError(f"{INDEX} in {source} names {name!r}, which is outside the package.")
    return index


def _check_size(name: str, files: int, size: int) -> None:
    if files > MAX_FILES or size > MAX_BYTES:
        raise InputError(
            f"{name} has {files:,} files of {size:,} bytes in all. The limits are "
            f"{MAX_FILES:,} files and {MAX_BYTES:,} bytes."
        )


def check_not_inflating(pieces: list[Path]) -> None:
    """Refuse stored replications, which are zip files too, if they would unpack past the limits."""
    size = 0
    for path in pieces:
        try:
            with zipfile.ZipFile(path) as archive:
                size += sum(member.file_size for member in archive.infolist())
        except (*_DAMAGE, OSError):
            continue  # the reader of pieces reports the damage
    _check_size("the folder of replications", len(pieces), size)
