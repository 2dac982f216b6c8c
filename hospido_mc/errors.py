"""The package's exceptions, and help for misspelt names."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

_MOST_LISTED = 30  # names in a message


class McsimError(Exception):
    """The base class of every error that the package raises on purpose.

    Example:
        >>> import hospido_mc
        >>> try:
        ...     hospido_mc.load_results("nowhere")
        ... except hospido_mc.McsimError as error:
        ...     print(type(error).__name__)
        InputError
    """


class InputError(McsimError, ValueError):
    """A config, file, formula or option is wrong. The message gives the remedy.

    Example:
        >>> import hospido_mc
        >>> hospido_mc.fit("y ~ x | unit", {"unit": [1], "x": [0], "y": [0]}, family="probti")
        Traceback (most recent call last):
        hospido_mc.errors.InputError: unknown family 'probti'. Did you mean 'probit'? ...
    """


class FitError(McsimError):
    """A fit failed. The message names the cause.

    Example:
        >>> import hospido_mc
        >>> panel = {"unit": [1, 1, 2, 2], "x": [0, 1, 0, 1], "y": [0, 1, 0, 1]}
        >>> hospido_mc.fit("y ~ x | unit", panel)
        Traceback (most recent call last):
        hospido_mc.errors.FitError: MLE failed: separation...
    """


class PluginCannotRun(McsimError):
    """The program that runs a plugin is missing or was stopped, through no fault of the data."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that proposes the nearest known name, or lists the known names."""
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


@dataclass(frozen=True)
class Aliases:
    """The names that other programs use. Each key lists some, with spaces between them."""

    same: Mapping[str, str] = field(default_factory=dict)  # our name, where it is the same thing
    advice: Mapping[str, str] = field(default_factory=dict)  # otherwise, a sentence
    hint: str = ""  # a sentence that ends the message about any unknown word

    @staticmethod
    def look_up(word: str, table: Mapping[str, str]) -> str | None:
        """Return the entry for this word, whatever its letter case, spaces and punctuation."""
        for names, entry in table.items():
            if _bare(word) in map(_bare, names.split()):
                return entry
        return None


def _bare(word: str) -> str:
    return "".join(filter(str.isalnum, word.lower()))


def canonical(word: str, known: Iterable[str], kind: str, aliases: Aliases | None = None) -> str:
    """Return the known name that `word` spells, in any letter case, with - or _, or as an alias."""
    check_text(kind, word)
    names, aliases = list(known), aliases or Aliases()
    if word in names:
        return word
    for name in names:
        if name.lower().replace("_", "-") == word.strip().lower().replace("_", "-"):
            return name
    if same := aliases.look_up(word, aliases.same):
        return same
    advice = aliases.look_up(word, aliases.advice) or suggest(word, names)
    raise InputError(f"unknown {kind} '{word}'. {advice} {aliases.hint}".rstrip())


def check_text(name: str, value: Any) -> None:
    """Refuse an argument that is not text."""
    if not isinstance(value, str):
        raise InputError(f"{name} must be text, not {type(value).__name__}: {value!r:.60}.")


def check_path(name: str, value: Any) -> None:
    """Refuse an argument that cannot name a file or a folder."""
    if not isinstance(value, str | PathLike):
        raise InputError(f"{name} must be a path, not {type(value).__name__}: {value!r:.60}.")


def as_list(value: Any) -> list[Any]:
    """Return the members of a collection. One value is a list of one, and None an empty list."""
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping):
        return list(value)
    return [] if value is None else [value]


def missing_extra(feature: str, extra: str) -> str:
    """Return a sentence that says how to install the optional packages that a feature needs."""
    return (
        f"{feature} needs the extra '{extra}'. In the project's folder, run: "
        f"pip install '.[{extra}]'"
    )
