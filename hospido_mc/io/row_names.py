"""Reading the output of R's write.table, whose rows start with a name that has no header."""

import itertools
import logging
import re
from collections.abc import Callable, Sequence

from hospido_mc.io.grid import NumberedRows, split_at_header
from hospido_mc.io.query import Query


def without_row_names(
    rows: Callable[[], NumberedRows], top: Sequence[str], query: Query, separator: str
) -> NumberedRows:
    """Return the rows without their first cells if those are clearly R's row names.

    `rows` starts a new pass over the file, and `top` holds its first lines. An extra cell can also
    come from a separator within a value, so the names must all differ and look like R's.
    """
    header, below = split_at_header(rows(), query)
    first = next(below, None)
    if first is None or len(first[1]) != len(header) + 1 or not header[0]:
        return rows()
    first_line, _ = first
    names: set[str] = set()
    others, is_last_filled = 0, False
    for _, row in itertools.chain([first], below):
        if len(row) != len(header) + 1:
            others += 1  # a faulty row, which is reported with its line
        elif row[0] in names:
            return rows()
        else:
            names.add(row[0])
            is_last_filled |= bool(row[-1].strip())

    line = top[first_line - 1].lstrip() if first_line <= len(top) else ""
    is_quoted, are_numbers = line.startswith('"'), all(map(str.isdigit, names))
    if not is_last_filled:  # each line ends in a separator, unless R's way of quoting shows
        has_bare_number = re.search(r"\d", re.sub(r'"[^"]*"', "", line))
        are_names = is_quoted and are_numbers and bool(has_bare_number)
    elif separator == ",":  # a decimal comma may have split a value
        are_names = is_quoted and are_numbers
    else:  # and a space may have split a name of two words
        are_names = is_quoted or are_numbers or separator != " "
    if not are_names or others >= len(names):
        return rows()
    if not is_quoted:
        logging.getLogger(__name__).warning(
            "%s has one more cell in each row than in its header. As in R, the first is taken as "
            "the row's name. If a different column lacks a header, add one for it.", query.name,
        )  # fmt: skip
    return _past_names(rows(), first_line)


def _past_names(rows: NumberedRows, first_line: int) -> NumberedRows:
    for line, row in rows:
        is_named = line >= first_line and len(row) > 1
        yield line, row[1:] if is_named else row


def with_doubled_quotes(text: str) -> str:
    """Return the text with the backslash-escaped quotes of R's write.table doubled, as in CSV."""
    is_escaped = '\\"' in text and re.search(r'\\"[^"\s,;|]', text)
    return text.replace('\\"', '""') if is_escaped else text
