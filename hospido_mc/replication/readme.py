"""The README of a replication package, which is written for a journal's data editor."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hospido_mc.core.wording import in_words
from hospido_mc.replication import archive
from hospido_mc.replication.fits import own_methods
from hospido_mc.replication.local_modules import is_r_file
from hospido_mc.study.records import Manifest, replications_of
from hospido_mc.study.storage.results import Results, stored_draws

# A run takes longer than its fits, since it also draws the panels and writes the report.
RUN_PER_FIT_TIME = 2
SETTING_UP = 30  # seconds, for compiling and for figures


@dataclass(frozen=True)
class Contents:
    """What a package holds beside its results. The paths are relative to the package."""

    wheel: str
    plugins: Sequence[str]
    modules: Sequence[str]
    opened: Sequence[str]  # the files that plugins open or source
    published: Sequence[str]
    data: Mapping[str, str]  # the checksum of each data file
    with_data: bool


def readme_text(results: Results, contents: Contents) -> str:
    """Return the README, in Markdown."""
    manifest = results.manifest
    sections = [
        f"# Replication package: {_plain(manifest['report']['title'] or manifest['name'])}",
        _about_the_study(manifest),
        "## Set up",
        f"The study was run with Python {manifest['versions']['python']}. mcsim is not on PyPI, "
        f"so `{archive.SOFTWARE}/` holds the copy that made this package. In this folder, and in "
        "a new virtual environment, the next command installs it and its pinned libraries.",
        _block(f"pip install -r {archive.REQUIREMENTS}"),
        *_about_r(contents),
        "## The one command",
        _block(_verify_command(contents)),
        "It recomputes every replication, makes the summary, tables and figures again, and "
        "compares them with those in this package, apart from times. It changes no file here, and "
        "exits with status 1 if anything differs. `--sample 20` recomputes only 20 replications "
        "of each design.",
        _about_time(results),
        *_about_plugins(contents),
        *_about_imports(manifest),
        *_about_search(manifest),
        "To write all the results afresh, into the folder `rerun`:",
        _block(_run_command(manifest, contents)),
        *_about_modules(contents),
        "## Data",
        _about_data(contents),
        "## Contents",
        _table_of_files(contents),
    ]
    return "\n\n".join(sections) + "\n"


def _plain(text: str) -> str:
    """Return a user's text on one line, with Markdown's and HTML's symbols escaped."""
    return re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", " ".join(text.split()))


def _block(command: str) -> str:
    return f"```sh\n{command}\n```"


def _argument(path: str) -> str:
    """Return a path as a command takes it, in quotation marks if it needs them."""
    return path if re.fullmatch(r"[\w./-]+", path) else f"'{path}'"


def _about_the_study(manifest: Manifest) -> str:
    designs = manifest["designs"]
    counts = sorted({replications_of(manifest, design) for design in designs})
    count = f"{counts[0]:,}" + (f" to {counts[-1]:,}" if len(counts) > 1 else "")
    labels = dict.fromkeys(_plain(each["label"]) for d in designs for each in own_methods(d))
    size = "one design" if len(designs) == 1 else f"each of {len(designs):,} designs"
    return (
        f"This is a Monte Carlo study of {in_words(list(labels))}, with {count} replications of "
        f"{size}, from seed {manifest['seed']}. `{archive.RESULTS}/report.html` shows the results."
    )


def _verify_command(contents: Contents) -> str:
    words = ["mcsim verify ."]
    if contents.plugins:
        words.append("--run-plugins")
    if not contents.with_data:
        words += [f"--data {_argument(name)}" for name in contents.data]
    return " ".join(words)


def _run_command(manifest: Manifest, contents: Contents) -> str:
    words = [f"mcsim run {archive.CONFIG} --out rerun"]
    words += [f"--plugin {_argument(name)}" for name in contents.plugins]
    words += [f"--until {name}={goal!r}" for name, goal in manifest.get("until", {}).items()]
    return " ".join(words)


def _about_time(results: Results) -> str:
    manifest = results.manifest
    seconds = sum(
        float(np.nansum(draws.seconds))
        for number in range(1, len(manifest["designs"]) + 1)
        for _, draws in stored_draws(results, number)
    )
    machine = manifest["machine"]
    return (
        f"**Expected time:** up to about {_duration(RUN_PER_FIT_TIME * seconds + SETTING_UP)} on "
        f"one core of {_plain(machine['processor'])} ({machine['system']}), where the fits alone "
        f"took {_duration(seconds)}. The rest allows for drawing the data, compiling and figures. "
        "A long study is shared among all the cores."
    )


def _duration(seconds: float) -> str:
    """Return a time, rounded up, in the unit that suits it."""
    for unit, length in (("hours", 3600), ("minutes", 60), ("seconds", 1)):
        if seconds > 2 * length:
            return f"{math.ceil(seconds / length):,} {unit}"
    return f"{seconds:.2g} seconds"


def _about_r(contents: Contents) -> list[str]:
    if not any(map(is_r_file, contents.plugins)):
        return []
    return [
        "The plugins in R also need `Rscript` on the path, with the packages that they load. "
        "The versions of R and of those packages are not pinned."
    ]


def _about_plugins(contents: Contents) -> list[str]:
    if not contents.plugins:
        return []
    code = (*contents.plugins, *contents.modules, *filter(is_r_file, contents.opened))
    files = in_words([f"`{name}`" for name in code])
    return [f"`--run-plugins` runs the authors' own code, so read it first: {files}."]


def _about_modules(contents: Contents) -> list[str]:
    if not contents.modules:
        return []
    return [f"Before that command, set the environment variable PYTHONPATH to `{archive.MODULES}`."]


def _about_imports(manifest: Manifest) -> list[str]:
    methods = [method for design in manifest["designs"] for method in design["methods"]]
    labels = sorted({_plain(method["label"]) for method in methods if method.get("imported")})
    if not labels:
        return []
    return [
        f"**Not recomputed:** the estimates of {in_words(labels)} were made by another program, "
        "and imported. This package holds them, but not the code that made them."
    ]


def _about_search(manifest: Manifest) -> list[str]:
    if "power" not in manifest:
        return []
    return [
        "**Not repeated:** the designs are those that a search by `mcsim power` tried. Their fits "
        "and rates of rejection are recomputed, but the answers in `power.csv` are not."
    ]


def _about_data(contents: Contents) -> str:
    if not contents.data:
        return "The study reads no data file: all its data are simulated."
    opening = "The study reads these files, which are included."
    if not contents.with_data:
        opening = (
            "The study reads these files, which are **not included**, since they may be "
            "confidential. Get them from the authors, and put them at these paths in this folder."
        )
    lines = [f"- `{name}`, with SHA-256 `{checksum}`" for name, checksum in contents.data.items()]
    return "\n".join([opening, "", *lines])


def _table_of_files(contents: Contents) -> str:
    rows = {
        archive.CONFIG: "The study's config, with the seed and the replications as run",
        **dict.fromkeys(contents.plugins, "A plugin: the authors' own code"),
        **dict.fromkeys(contents.modules, "A module that the plugins import"),
        **dict.fromkeys(contents.opened, "A file that the plugins read"),
        **dict.fromkeys(contents.published, "Published figures, or the designs behind them"),
        f"{archive.RESULTS}/": "The summary, tables and figures, and every replication's estimates",
        archive.REQUIREMENTS: "The pinned versions",
        contents.wheel: "mcsim itself. The file is a zip archive of its source",
        archive.INDEX: "The package's format version, and the SHA-256 of every other file",
    }
    lines = [f"| `{name}` | {about} |" for name, about in rows.items()]
    return "\n".join(["| File | Holds |", "|---|---|", *lines])
