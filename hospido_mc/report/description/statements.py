"""Statements about designs, and the naming of the designs in which each one holds."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hospido_mc.report.description.document import Block, Kind, Line, Piece, listed, plain, say
from hospido_mc.report.description.maths import Maths
from hospido_mc.report.description.stored_design import StoredDesign
from hospido_mc.report.rows import SIZES, phrase, short_key, show

LONGEST_ALTERNATIVES = 110  # characters in all, beyond which they are set as a list
_GAP = Maths("   ", r"\qquad ", "&emsp;&emsp;")
Product = dict[str, tuple[Any, ...]]  # every combination of these values, by key


@dataclass(frozen=True)
class Statement:
    """One sentence, equation or item about a design."""

    topic: str  # the statements of several designs on one topic are alternatives
    line: Line
    kind: Kind = Kind.PARAGRAPH
    key: str = ""  # the design key that the line spells out, if there is just one


def products(points: Sequence[Mapping[str, Any]]) -> list[Product]:
    """Write points with the same keys as a few full grids, which have just those points."""
    keys = list(points[0])
    grids = list(dict.fromkeys(tuple((point[key],) for key in keys) for point in points))
    for at in reversed(range(len(keys))):
        merged: dict[tuple[Any, ...], tuple[Any, ...]] = {}  # this key's values, by the others'
        for grid in grids:
            others = grid[:at] + grid[at + 1 :]
            merged[others] = merged.get(others, ()) + grid[at]
        grids = [(*others[:at], values, *others[at:]) for others, values in merged.items()]
    return [dict(zip(keys, grid, strict=True)) for grid in grids]


def where(designs: Sequence[StoredDesign], outcomes: Sequence[Hashable], wanted: Hashable) -> str:
    """Name the designs whose outcome is `wanted`, by as few of the tables' keys as will do."""
    columns = [design.record["columns"] for design in designs]
    is_wanted = [outcome == wanted for outcome in outcomes]

    def decide(keys: Sequence[str]) -> bool:
        points = [tuple(each[key] for key in keys) for each in columns]
        return len(set(zip(points, is_wanted, strict=True))) == len(set(points))

    keys = [key for key in columns[0] if len({each[key] for each in columns}) > 1]
    chosen = [each for each, holds in zip(columns, is_wanted, strict=True) if holds]
    if not decide(keys):
        numbers = [str(d.number) for d, holds in zip(designs, is_wanted, strict=True) if holds]
        return f"design {', '.join(numbers)}"
    for key in sorted(keys, key=lambda key: _awkwardness(key, chosen), reverse=True):
        if decide(fewer := [other for other in keys if other != key]):
            keys = fewer
    grids = products([{key: each[key] for key in keys} for each in chosen])
    return "; ".join(", ".join(_choice(*each) for each in grid.items()) for grid in grids)


def _awkwardness(key: str, columns: Sequence[Mapping[str, Any]]) -> tuple[bool, bool, int]:
    """Rank a key as a name for designs: plain words are best, and long expressions worst."""
    is_plain = all(each[key] != "" and "=" not in phrase(each, [key]) for each in columns)
    return not is_plain, key not in (*SIZES, "label"), max(len(show(each[key])) for each in columns)


def _choice(key: str, values: Sequence[Any]) -> str:
    """Return a key's values as a phrase, such as 'T = 6 or 8'."""
    if list(values) == [""]:
        return f"no {short_key(key)}"
    text = plain(listed([show(value) or "none" for value in values], " or "))
    return phrase({key: text}, [key])


def merge(designs: Sequence[StoredDesign], said: Sequence[Sequence[Statement]]) -> list[Block]:
    """Return one paragraph from each design's statements, with its equations and lists."""
    by_topic = [{statement.topic: statement for statement in each} for each in said]
    blocks: list[Block] = []
    for topic in _topics_in_order(by_topic):
        for kind, line in _lines(designs, [each.get(topic) for each in by_topic]):
            if kind is Kind.PARAGRAPH and blocks and blocks[-1].kind is not Kind.PARAGRAPH:
                kind = Kind.CONTINUATION
            if not blocks or blocks[-1].kind is not kind:
                blocks.append(Block(kind, []))
            blocks[-1].lines.append(line)
    return blocks


def _lines(
    designs: Sequence[StoredDesign], statements: Sequence[Statement | None]
) -> list[tuple[Kind, Line]]:
    """Return what is said on one topic, given each design's statement on it, if it has one."""
    versions = [each for each in dict.fromkeys(statements) if each]
    kind, lines = versions[0].kind, [version.line for version in versions]
    if len(set(statements)) == 1:
        return [(kind, lines[0])]
    marks = [where(designs, statements, version) for version in versions]
    key = versions[0].key
    if key and None not in statements and _is_own_grid(designs, key, marks):
        return [(kind, lines[0]), *((kind, say("or {}", line)) for line in lines[1:])]
    shared = _shared_start(lines)
    while shared and not _ends_a_phrase(lines[0][shared - 1]):
        shared -= 1
    if kind is not Kind.PARAGRAPH or not shared:
        return [(kind, _marked(line, mark)) for line, mark in zip(lines, marks, strict=True)]
    # The sentences begin alike, so they become one, which ends in a list if they are long.
    opening, rests = lines[0][:shared], [line[shared:] for line in lines]
    if sum(len(plain(rest)) for rest in rests) > LONGEST_ALTERNATIVES:
        items = [(Kind.LIST, _marked(rest, mark)) for rest, mark in zip(rests, marks, strict=True)]
        return [(kind, say("{}:", _without_last_space(opening))), *items]
    ending = min(_shared_start([rest[::-1] for rest in rests]), 1)
    choices = [rest[: len(rest) - ending] for rest in rests]
    is_evident = all(
        plain(choice) in mark.split() for choice, mark in zip(choices, marks, strict=True)
    )
    if None in statements or not is_evident:
        choices = [say("{} [{}]", *pair) for pair in zip(choices, marks, strict=True)]
    closing = rests[0][len(rests[0]) - ending :]
    return [(kind, say("{}{}{}", opening, listed(choices, " or "), closing))]


def _is_own_grid(designs: Sequence[StoredDesign], key: str, marks: Sequence[str]) -> bool:
    """Return whether the marks would only repeat the values of the key that they stand beside."""
    columns = [design.record["columns"] for design in designs]
    return key in columns[0] and set(marks) <= {phrase(each, [key]) for each in columns}


def _shared_start(lines: Sequence[Line]) -> int:
    """Return how many of their first pieces several lines share, leaving at least one to each."""
    count = 0
    while len(lines) > 1 and all(
        count + 1 < len(each) and each[count] == lines[0][count] for each in lines
    ):
        count += 1
    return count


def _ends_a_phrase(piece: Piece) -> bool:
    """Return whether alternatives can follow this piece, as they cannot within a list."""
    return isinstance(piece, str) and piece.endswith((" is ", " the ", " have ", " by ", " if "))


def _without_last_space(line: Line) -> Line:
    *start, last = line
    return (*start, last.rstrip() if isinstance(last, str) else last)


def _marked(line: Line, designs: str) -> Line:
    """Return a line with the designs in which it holds, in square brackets at its end."""
    *start, last = line
    if isinstance(last, str) and last.endswith((".", ":")):
        return say("{} [{}]{}", (*start, last[:-1]), designs, last[-1])
    return say("{}{}[{}]", line, _GAP, designs)


def _topics_in_order(by_topic: Sequence[Mapping[str, Statement]]) -> list[str]:
    """Return all the topics, each after the one that precedes it in its own design."""
    topics: list[str] = []
    for own in dict.fromkeys(tuple(each) for each in by_topic):
        place = 0
        for topic in own:
            if topic not in topics:
                topics.insert(place, topic)
            place = topics.index(topic) + 1
    return topics
