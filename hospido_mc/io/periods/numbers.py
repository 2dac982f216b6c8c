"""Periods that are numbers, with or without a word before them: 3, 2001, 2001.25, wave3, FY97."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hospido_mc.io.periods.formats import ADVICE, Unreadable, century_start, full_year

COUNTED = re.compile(r"(?:(?P<word>[^\W\d_]+)[ _]?)?(?P<number>[-+]?\d{1,15}(?:[.,]\d+)?)")
_YEAR_WORDS = {"fy", "ay", "cy", "sy", "y", "yr", "year"}
_FRACTIONS = {1: "", 2: "half-year", 4: "quarter", 12: "month"}
_MONTH, _DAY, _YEAR = "(0?[1-9]|1[0-2])", r"(0?[1-9]|[12]\d|3[01])", r"(19|20)\d\d"


@dataclass(frozen=True)
class Numbers:
    """A format of periods that are numbers, either bare or after one word."""

    word: str = ""
    hyphen: bool = False  # whether a hyphen joins the word to the number, as in wave-3
    parts: int = 1  # the number of periods in one whole, such as 4 for 2001.25
    century: int | None = None  # the first year that two digits can stand for, if these are years
    named_unit: str = ""

    @property
    def unit(self) -> str:
        """Return the unit of time that the numbers count, or "" if it is not known."""
        return self.named_unit or _FRACTIONS[self.parts]

    def count(self, text: str) -> int:
        """Return the number in `text` as a whole count of periods, so that 2001.25 gives 8005."""
        match = COUNTED.fullmatch(text)
        if not match or (match["word"] or "").lower() != self.word:
            raise ValueError(text)
        digits = match["number"].removeprefix("-") if self.hyphen else match["number"]
        if self.century is not None:
            if not digits.isdigit():
                raise ValueError(text)
            return full_year(digits, self.century)
        number = float(digits.replace(",", "."))
        if not _is_whole(number, self.parts):
            raise ValueError(text)
        return round(number * self.parts)


def recognise_numbers(texts: Sequence[str]) -> Numbers | None:
    """Return the format of `texts` if all are numbers, bare or after one word, or else None."""
    matches = [match for match in map(COUNTED.fullmatch, texts) if match]
    words = {(match["word"] or "").lower() for match in matches}
    if len(matches) < len(texts) or len(words) > 1:
        return None
    word = words.pop()
    numbers = [float(match["number"].replace(",", ".")) for match in matches]
    hyphen = bool(word) and all(match["number"].startswith("-") for match in matches)
    if hyphen:
        if word == "t" and len(texts) > 1:
            raise Unreadable(texts[0], "may have a minus sign or a hyphen. Write just the number.")
        numbers = [-number for number in numbers]
    parts = next((n for n in _FRACTIONS if all(_is_whole(x, n) for x in numbers)), None)
    if parts is None:
        odd = next(text for text, x in zip(texts, numbers, strict=True) if not _is_whole(x, 12))
        raise Unreadable(odd, f"is not a whole period. {ADVICE}")
    if parts == 1 and min(numbers) >= 0 and max(numbers) <= 99:
        years = [round(number) for number in numbers]
        wraps = _wraps(texts, years, word)
        if wraps or (word == "fy" and min(years) >= 50):
            return Numbers(word, hyphen=hyphen, century=century_start(years), named_unit="year")
    if not word:
        _refuse_packed_dates(texts)
    return Numbers(word, hyphen=hyphen, parts=parts)


def _is_whole(number: float, parts: int) -> bool:
    tolerance = 0.05 if parts == 12 else 1e-9  # twelfths are written rounded
    return abs(number * parts - round(number * parts)) < tolerance


def _wraps(texts: Sequence[str], numbers: list[int], word: str) -> bool:
    """Return whether `numbers` below 100 are two-digit years that run on from 99 to 0.

    The values are refused if they could as well be plain numbers.
    """
    early = sorted({number for number in numbers if number >= 50})
    late = sorted({number for number in numbers if number < 50})
    if not (early and late):
        return False
    gap = early[0] - late[-1]  # between the two groups, if they are plain numbers
    turn = 100 + late[0] - early[-1]  # their gap as years, across the turn of the century
    gaps = {*np.diff(early), *np.diff(late)}
    if word == "fy":
        return gap > turn
    if gap < max(20, 3 * max(gaps, default=0)) or gap <= turn:
        return False
    even = gaps == {turn}
    if word not in _YEAR_WORDS and not even and turn > 10:
        return False
    if word in _YEAR_WORDS and turn <= 10:
        return True
    if even and (turn <= 2 or min(len(early), len(late)) > 1):
        logging.getLogger(__name__).warning(
            "the periods are taken as two-digit years from %s to %s. Write all four digits to be "
            "sure.", texts[numbers.index(early[0])], texts[numbers.index(late[-1])],
        )  # fmt: skip
        return True
    if len(early) == 1 and len(late) > 2 and turn > 5:
        return False  # such as visits on days 0, 7, 14 and 90
    raise Unreadable(
        texts[numbers.index(early[0])],
        f"may be a two-digit year before '{texts[numbers.index(late[0])]}', or a period long "
        "after it. Write years with four digits, or number the periods 1, 2, 3, ...",
    )


def _refuse_packed_dates(texts: Sequence[str]) -> None:
    """Refuse numbers that may be dates without separators, such as 31032001 or 9912.

    Read as plain numbers, such dates would have the wrong order or the wrong gaps.
    """

    def all_match(pattern: str) -> bool:
        return all(re.fullmatch(pattern, text) for text in texts)

    def both_ends_vary(digits: int) -> bool:
        heads, tails = {text[:-digits] for text in texts}, {text[-digits:] for text in texts}
        return len(heads) > 1 and len(tails) > 1

    year_last = all_match(rf"({_MONTH}|{_DAY}(0[1-9]|1[0-2])|{_MONTH}[0-3]\d){_YEAR}")
    last_digits = max(text[-2:].zfill(2) for text in texts)
    short_months = all_match(r"\d{0,2}(0[1-9]|1[0-2])|[1-9]") and last_digits == "12"
    short_days = all_match(r"\d{0,2}(0?[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])") and last_digits >= "28"
    if year_last and both_ends_vary(4):
        kind = "a date that ends in its year"
    elif all_match(_YEAR) or all_match(r"\d\d?") or not both_ends_vary(2):
        return
    elif short_months or short_days:
        kind = "a date with a two-digit year"
    else:
        return
    raise Unreadable(
        texts[0],
        f"may be a plain number or {kind}. Write dates like 2001-03 or 2001-03-31, "
        "or number the periods 1, 2, 3, ...",
    )
