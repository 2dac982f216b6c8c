"""Options of families and estimators, described once for configs, flags and Python."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from hospido_mc.errors import InputError, as_list, canonical

_TRUE, _FALSE = ("true", "yes", "on"), ("false", "no", "off")

# An expression is text that names a further column of the data, outside the formula.
OptionKind = Literal["integer", "number", "flag", "choice", "text", "expression"]


@dataclass(frozen=True)
class Option:
    """What one option of a `Family` or an `Estimator` accepts, from a config, a flag or Python.

    Later releases keep the attributes below, and may change the rest.

    Attributes:
        kind: "integer", "number", "flag", "choice" or "text".
        default: The value that it has unless one is given.
        choices: The words that a choice may be.
        low: The least that a number may be.
        high: The most that a number may be.
        many: True if it takes a list, which is read as a tuple.

    Example:
        >>> import hospido_mc
        >>> options = {"trim": hospido_mc.Option("number", 0.1, low=0, high=0.5)}
        >>> mine = hospido_mc.Estimator("trimmed", print, options, name="mine")
        >>> hospido_mc.fit("y ~ x | unit", "panel.csv", estimator=mine, trim=2)
        Traceback (most recent call last):
        hospido_mc.errors.InputError: 'trim' must be at most 0.5, not 2.
    """

    kind: OptionKind
    default: Any = None
    choices: tuple[str, ...] = ()
    low: float = -math.inf
    high: float = math.inf
    many: bool = False
    alias: str = ""  # another name for it
    late: bool = False  # whether it came after its owner's first release; see `for_key`

    def read(self, name: str, value: Any) -> Any:
        """Return the value, checked and in its Python type. Messages call the option `name`."""
        if not self.many:
            return self._read_one(name, value)
        values = list(value) if isinstance(value, list | tuple) else [value]
        if isinstance(value, str) and self.kind != "choice":  # as on a command line
            values = split_at_commas(value)
        return tuple(self._read_one(name, item) for item in values)

    def _read_one(self, name: str, value: Any) -> Any:
        if isinstance(value, list | tuple | dict):
            raise InputError(f"'{name}' takes one value, not a list or a mapping.")
        text = str(value).strip()
        if self.kind in ("text", "expression"):
            return text
        if self.kind == "choice":
            return canonical(text, self.choices, name)
        if self.kind == "flag":
            if text.lower() not in _TRUE + _FALSE:
                raise InputError(f"'{name}' must be true or false, not '{text}'.")
            return text.lower() in _TRUE
        number = read_number(name, text)
        if self.kind == "integer" and number != int(number):
            raise InputError(f"'{name}' must be a whole number, not {text}.")
        if number < self.low:
            raise InputError(f"'{name}' must be at least {self.low:,}, not {text}.")
        if number > self.high:
            raise InputError(f"'{name}' must be at most {self.high:,}, not {text}.")
        return int(number) if self.kind == "integer" else float(number)


JOBS = Option("integer", low=1, high=1024)


def split_at_commas(text: str) -> list[str]:
    """Return the parts of text such as a,b,lag(c, 2)."""
    return re.split(r",(?![^(]*\))", text)


def read_number(name: str, text: str) -> float:
    """Return the text as a finite decimal number, and refuse spellings that have two readings."""
    digits = text.lstrip("+-")
    if len(digits) > 1 and digits.startswith("0") and digits[1].isdigit():
        raise InputError(
            f"'{name}' is {text}, which YAML may read as octal. Remove the leading zero."
        )
    try:
        number = int(text) if digits.isdigit() and len(digits) < 30 else float(text)
    except ValueError:
        hint = "Write it like 12, 0.5 or 1e3."
        if ":" in text or ".." in text:
            hint = "There are no ranges: list the values, as in [4, 8, 12]."
        elif "," in text:
            hint = "Use a decimal point and no thousands separator; a list needs [brackets]."
        raise InputError(f"'{name}' must be a number, not '{text}'. {hint}") from None
    if not math.isfinite(number):
        raise InputError(f"'{name}' must be a finite number, not '{text}'.")
    return number


def expressions_in(known: Mapping[str, Option], values: Mapping[str, Any]) -> list[str]:
    """Return the further columns that these values of the `known` options name."""
    named = [values[key] for key, option in known.items() if option.kind == "expression"]
    return [text for value in named for text in as_list(value)]


def spellings(known: Mapping[str, Option]) -> dict[str, str]:
    """Return a mapping from each option's name and alias to its name."""
    aliases = {option.alias: name for name, option in known.items() if option.alias}
    return {name: name for name in known} | aliases


def read_options(
    known: Mapping[str, Option], given: Mapping[str, Any], owner: str
) -> dict[str, Any]:
    """Return every known option's value: the one given, or else its default."""
    values = {name: option.default for name, option in known.items()}
    names = spellings(known)
    for key, value in given.items():
        name = names[canonical(key, names, f"{owner} option")]
        if value is not None:
            values[name] = known[name].read(name, value)
    return values


def for_key(known: Mapping[str, Option], values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values that identify stored results.

    A late option counts only off its default, so adding one leaves earlier results' keys alone.
    """
    silent = {name for name, option in known.items() if option.late}
    return {k: v for k, v in values.items() if k not in silent or v != known[k].default}
