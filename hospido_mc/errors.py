"""The package's exceptions, and help for misspelt names."""

import difflib
from collections.abc import Iterable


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
    return f"Choose from: {', '.join(listed[:30])}{', ...' if len(listed) > 30 else ''}."


def canonical(word: str, known: Iterable[str], kind: str) -> str:
    """The known name that `word` spells, in any letter case and with - or _."""
    names = list(known)
    for name in names:
        if name.lower().replace("_", "-") == word.strip().lower().replace("_", "-"):
            return name
    raise InputError(f"unknown {kind} '{word}'. {suggest(word, names)}")


def missing_extra(feature: str, extra: str) -> str:
    return (
        f"{feature} needs the extra '{extra}'. In the project's folder, run: "
        f"pip install '.[{extra}]'"
    )
