"""A config as a tree of entries that know their lines.

YAML's own typing of scalars is not used: it reads `1e3` as text, `4:12` as 252, `010` as 8 and
`no` as false. Scalars stay text until the key they belong to says what they are.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from hospido_mc.errors import InputError, canonical
from hospido_mc.estimators.description import Estimator
from hospido_mc.io.ledger import note_input
from hospido_mc.io.text import decode
from hospido_mc.options import Option

MAX_BYTES = 1_000_000
MAX_NESTING = 20
MAX_ENTRIES = 100_000  # counted with aliases expanded


class PlacedError(InputError):
    """An input error that already names its place."""


@dataclass(frozen=True)
class Place:
    """The file and line at which something was written. A config given as a dict has no lines."""

    source: str
    line: int | None = None

    def __str__(self) -> str:
        return self.source if self.line is None else f"{self.source}, line {self.line}"

    @property
    def short(self) -> str:
        """Return the line alone, for a message that has already named the file."""
        return self.source if self.line is None else f"line {self.line}"


@dataclass(frozen=True)
class Entry:
    """One value of a config, with its key and its place."""

    value: "None | str | list[Entry] | dict[str, Entry]"
    place: Place
    key: str = "config"

    def error(self, message: str) -> InputError:
        """Return an error to raise, whose message names this entry's place."""
        return PlacedError(f"{self.place}: {message}")

    @contextmanager
    def blame(self) -> Iterator[None]:
        """Give this entry's place to input errors raised inside."""
        try:
            yield
        except PlacedError:
            raise
        except InputError as error:
            raise self.error(str(error)) from None

    def plain(self) -> Any:
        """Return the value as dicts, lists and text, without places."""
        if isinstance(self.value, dict):
            return {key: entry.plain() for key, entry in self.value.items()}
        if isinstance(self.value, list):
            return [entry.plain() for entry in self.value]
        return self.value

    def read(self, option: Option) -> Any:
        """Return the value, checked and typed as `option` says."""
        if self.value is None:
            raise self.error(f"'{self.key}' has no value. Give one, or remove the line.")
        with self.blame():
            return option.read(self.key, self.plain())

    def text(self) -> str:
        """Return the value as text, and refuse a list or a mapping."""
        return self.read(Option("text"))

    def items(self) -> "list[Entry]":
        """Return the members of a list. A single value counts as a list of one."""
        if self.value == []:
            raise self.error(f"'{self.key}' is an empty list. Give at least one value.")
        return self.value if isinstance(self.value, list) else [self]

    def mapping(
        self, known: Iterable[str] | None = None, required: Iterable[str] = ()
    ) -> "dict[str, Entry]":
        """Return a mapping's entries by key. `known` keys match in any case; others are refused."""
        if not isinstance(self.value, dict):
            raise self.error(
                f"'{self.key}' must hold lines of the form 'key: value', "
                "indented alike and with a space after each colon."
            )
        if known is None:
            return dict(self.value)
        known, found = list(known), {}
        for key, entry in self.value.items():
            with entry.blame():
                name = canonical(key, known, "key")
            if name in found:
                raise entry.error(f"the key '{name}' is given twice. Keep one.")
            found[name] = entry
        for name in required:
            if name not in found:
                raise self.error(f"'{self.key}' needs the key '{name}'.")
        return found


Keys = dict[str, Entry]  # the entries of one section of a config, by key


def entries_under(section: Keys, key: str) -> Keys:
    """Return the entries of the mapping under an optional key, or none if the key is absent."""
    return section[key].mapping() if key in section else {}


def read_keys(given: Mapping[str, Entry], options: Mapping[str, Option]) -> dict[str, Any]:
    """Return each option's value, which is its default if it has no entry."""
    return {key: given[key].read(o) if key in given else o.default for key, o in options.items()}


def from_python(value: Any, place: Place, key: str = "config", depth: int = 0) -> Entry:
    """Build entries from nested dicts and lists."""
    if depth > MAX_NESTING:
        raise InputError(f"{place}: a config may nest at most {MAX_NESTING} levels.")
    if isinstance(value, Mapping):
        # Other YAML readers turn the key `null` into None.
        named = {"null" if k is None else str(k): v for k, v in value.items()}
        members = {k: from_python(v, place, k, depth + 1) for k, v in named.items()}
        return Entry(members, place, key)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return Entry([from_python(item, place, key, depth + 1) for item in value], place, key)
    if callable(value) or isinstance(value, Estimator):
        raise InputError(f"{place}: write its name under '{key}', and pass it in plugins=[...].")
    return Entry(None if value is None else str(value), place, key)


def from_file(path: Path, name: str) -> Entry:
    """Read the entries of a YAML file, which messages call `name`."""
    note_input(path)
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{name} is too large for a config; the limit is {MAX_BYTES:,} bytes.")
    lines = decode(raw, name).replace("\xa0", " ").split("\n")
    for number, line in enumerate(lines, 1):
        if re.match(r" *\t\s*[^\s#]", line):
            raise InputError(f"{name}, line {number}: indented with a tab. Indent with spaces.")
    try:
        return _Reader("\n".join(lines).replace("\t", " "), name).document()
    except yaml.MarkedYAMLError as error:
        marks = [mark for mark in (error.context_mark, error.problem_mark) if mark]
        flow = "flow" in str(error.context) or "scanning" in str(error.context)
        mark = marks[0] if flow else marks[-1]  # an unclosed bracket is shown where it opens
        raise InputError(
            f"{name}, line {mark.line + 1}: not valid YAML ({error.problem}). "
            "Check the indentation, the brackets and the space after each colon; "
            "put a value that has ': ' or starts with a symbol in quotes."
        ) from None
    except yaml.reader.ReaderError as error:
        line_number = "\n".join(lines)[: error.position].count("\n") + 1
        raise InputError(f"{name}, line {line_number}: remove the control character.") from None


class _Reader:
    """A builder of entries from the YAML parser's events, which know their lines."""

    def __init__(self, text: str, name: str) -> None:
        self.events, self.name = yaml.parse(text, Loader=yaml.SafeLoader), name
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.count = 0

    def place(self, event: Any) -> Place:
        return Place(self.name, event.start_mark.line + 1)

    def document(self) -> Entry:
        documents = []
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                documents.append(self.entry(next(self.events), "config", 0))
        documents = [entry for entry in documents if entry.value is not None]
        if not documents:
            raise InputError(f"{self.name} is empty. `mcsim init` writes a starter config.")
        if len(documents) > 1:
            raise documents[1].error("a second YAML document starts here. Remove the '---'.")
        return documents[0]

    def entry(self, event: Any, key: str, depth: int, place: Place | None = None) -> Entry:
        place = place or self.place(event)
        before = self.count
        self.count += 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(f"{place}: nothing earlier is marked &{event.anchor}.")
            value, size = self.anchors[event.anchor]
            self.count += size
        if depth > MAX_NESTING or self.count > MAX_ENTRIES:
            raise InputError(
                f"{place}: a config may nest {MAX_NESTING} levels and hold {MAX_ENTRIES:,} values."
            )
        if isinstance(event, yaml.AliasEvent):
            return Entry(value, place, key)
        if event.tag:
            raise InputError(f"{place}: YAML tags are not allowed. Remove the '!', or add quotes.")
        if isinstance(event, yaml.ScalarEvent):
            empty = event.style is None and event.value in ("", "~", "null")
            value = None if empty else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.entry(item, key, depth + 1) for item in self.members()]
        else:
            value = self.keys(depth)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.count - before)
        return Entry(value, place, key)

    def members(self) -> Iterator[Any]:
        for event in self.events:
            if isinstance(event, yaml.CollectionEndEvent):
                return
            yield event

    def keys(self, depth: int) -> dict[str, Entry]:
        own: dict[str, Entry] = {}
        for event in self.members():
            place = self.place(event)
            if not isinstance(event, yaml.ScalarEvent):
                raise InputError(f"{place}: a key must be a plain name.")
            if event.value in own:
                first = own[event.value].place.short
                raise InputError(
                    f"{place}: the key '{event.value}' is already on {first}. "
                    "Keep one; several values go in a [list]."
                )
            own[event.value] = self.entry(next(self.events), event.value, depth + 1, place)
        if "<<" in own:  # YAML's key for merging other mappings in
            for merged in own.pop("<<").items():
                own = merged.mapping() | own
        return own
