"""The package's exceptions, and help for misspelt names."""

import difflib
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

_MOST_LISTED = 30  # names in a message


class McsimError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(McsimError, ValueError):
    """A config, file, formula or option is wrong. The message gives the remedy."""


class FitError(McsimError):
    """A fit failed. The message names the cause."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that proposes the nearest known name, or lists the known names."""
    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), names, n=1)
    if close:
        return f"Did you mean '{names[close[0]]}'?"
    listed = list(names.values())
    if not listed:
        return "There are none to choose from."
    if len(listed) > _MOST_LISTED:
        listed = [*listed[:_MOST_LISTED], "..."]
    return f"Choose from: {', '.join(listed)}."


def canonical(word: str, known: Iterable[str], kind: str) -> str:
    """The known name that `word` spells, in any letter case and with - or _."""
    check_text(kind, word)
    names = list(known)
    for name in names:
        if name.lower().replace("_", "-") == word.strip().lower().replace("_", "-"):
            return name
    raise InputError(f"unknown {kind} '{word}'. {suggest(word, names)}")


def check_text(name: str, value: Any) -> None:
    """Refuse an argument that is not text."""
    if not isinstance(value, str):
        raise InputError(f"{name} must be text, not {type(value).__name__}: {value!r:.60}.")


def check_path(name: str, value: Any) -> None:
    """Refuse an argument that cannot name a file or a folder."""
    if not isinstance(value, str | PathLike):
        raise InputError(f"{name} must be a path, not {type(value).__name__}: {value!r:.60}.")


def as_list(value: Any) -> list[Any]:
    """The members of a collection. One value is a list of one, and None an empty list."""
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping):
        return list(value)
    return [] if value is None else [value]


def missing_extra(feature: str, extra: str) -> str:
    """A sentence that says how to install the optional packages that a feature needs."""
    return (
        f"{feature} needs the extra '{extra}'. In the project's folder, run: "
        f"pip install '.[{extra}]'"
    )
