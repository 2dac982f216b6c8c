"""Periods that are names: months, weekdays, or any labels in a declared order."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hospido_mc.io.periods.formats import Unreadable
from hospido_mc.io.raw_table import folded

# In English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_CYCLES = {"month": _MONTHS, "day": _WEEKDAYS}
_SUNDAY = 6


@dataclass(frozen=True)
class Listed:
    """A format of periods that are labels, which follow one another in a given order."""

    labels: tuple[str, ...]
    unit: str = ""

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {label: j for j, label in enumerate(self.labels)}

    def count(self, text: str) -> int:
        """Return the position of the label `text` in the list."""
        if text not in self._positions:
            raise ValueError(text)
        return self._positions[text]


@dataclass(frozen=True)
class Names:
    """A format of periods that are the names of one year's months, or of one week's days."""

    unit: str
    first: int = 0  # the month or day with which the year or week begins

    def count(self, text: str) -> int:
        """Return the number of months or days from the first one to the one that `text` names."""
        position = position_of(text, self.unit)
        if position is None:
            raise ValueError(text)
        return (position - self.first) % len(_CYCLES[self.unit])


@lru_cache(maxsize=1024)
def position_of(word: str, unit: str) -> int | None:
    """Return the position, from 0, of the month or weekday that `word` names, or None.

    `unit` is "month" or "day". The word may be abbreviated to three letters or more.
    """
    start = folded(word.rstrip("."))
    hits = [
        j
        for j, names in enumerate(_CYCLES[unit])
        if any(name.startswith(start) for name in names.split())
    ]
    return hits[0] if len(start) >= 3 and len(hits) == 1 else None


def recognise_names(texts: Sequence[str]) -> Names | None:
    """Return the format of `texts` if all name months or all name weekdays, and otherwise None.

    `texts` must be in the order in which the rows first show them.
    """
    for unit in _CYCLES:
        named = (position_of(text, unit) for text in texts)
        positions = [at for at in named if at is not None]
        if len(positions) == len(texts):
            first = _first_name(list(dict.fromkeys(positions)), unit)
            if first is None:
                raise Unreadable(
                    texts[0],
                    f"names a {unit}, but nothing tells which {unit} comes first. "
                    "Write dates like 2001-03-31, or number the periods 1, 2, 3, ...",
                )
            return Names(unit, first)
    return None


def _first_name(in_rows: list[int], unit: str) -> int | None:
    """Return the month or weekday with which the periods begin, or None if that is unclear.

    It is 0, for January or Monday, unless both the longest gap and the order of the rows show
    another start. `in_rows` has the names' positions in the order in which the rows show them.
    """
    in_calendar, cycle = sorted(in_rows), len(_CYCLES[unit])
    gaps = np.diff(in_calendar, prepend=in_calendar[-1] - cycle)
    after_longest = [at for at, gap in zip(in_calendar, gaps, strict=True) if gap == gaps.max()]
    if in_rows == in_calendar or after_longest == [in_calendar[0]]:
        return 0
    start = in_rows[0]
    if in_rows == sorted(in_rows, key=lambda at: (at - start) % cycle):
        # The rows run round the turn of the year or week.
        certain = after_longest == [start] or (unit == "day" and start == _SUNDAY)
        return start if certain else None
    # The rows are in no order of time.
    return 0 if unit == "month" and in_calendar[0] in after_longest else None
