"""Reading a file of published figures: wide, with a column per statistic, or long."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from hospido_mc.errors import InputError, suggest
from hospido_mc.io import delimited
from hospido_mc.io.ledger import note_input
from hospido_mc.io.text import decode
from hospido_mc.options import read_number
from hospido_mc.study.config.entries import Place
from hospido_mc.study.statistics import STATISTICS

MAX_BYTES = 5_000_000
LABELS = ("table", "parameter", "estimator", "solver", "statistic")  # beside the design's keys
OTHER_COLUMNS = ("value", "replications", "seconds", "failure_pct", "note")


@dataclass(frozen=True)
class Figure:
    """One printed number, and the filled cells that say what it is about, by column."""

    labels: dict[str, str]
    printed: str
    replications: str  # as the file has it, or ''
    place: Place

    @property
    def table(self) -> str:
        """Return the name of the figure's table, or empty text."""
        return self.labels.get("table", "")

    @property
    def design(self) -> dict[str, str]:
        """Return the labels that describe the figure's design."""
        return {key: text for key, text in self.labels.items() if key not in LABELS}

    def read(self) -> tuple[float, float]:
        """Return the printed number, and half a unit of its last digit."""
        try:
            value = read_number(self.labels["statistic"], self.printed)
        except InputError as error:
            raise InputError(f"{self.place}: {error} Leave a missing figure empty.") from None
        return float(value), 0.5 * 10.0 ** int(Decimal(self.printed).as_tuple().exponent)


def configs_folder() -> Path:
    """Inside the package when it is installed from a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[3]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def locate(name: str, folder: Path) -> Path:
    """Find a file beside the config, or among the bundled ones, so that a copied config works."""
    for path in (folder / name, configs_folder() / name):
        if path.is_file():
            note_input(path)
            if path.stat().st_size > MAX_BYTES:
                raise InputError(f"{name} is over the limit of {MAX_BYTES:,} bytes.")
            return path
    raise InputError(f"there is no file {folder / name}. The path is relative to the config.")


def read_figures(path: Path, holds_figures: Callable[[str], bool]) -> list[Figure]:
    """Read all of a file's figures. `holds_figures` tells the wide form's columns by name."""
    text = decode(path.read_bytes(), path.name)
    separator = max(",;\t", key=text[:2000].count)
    header: list[str] = []
    statistics: list[str] = []
    figures: dict[frozenset[tuple[str, str]], Figure] = {}
    for number, raw in delimited._rows(text, separator, path.name):
        cells, place = [cell.strip() for cell in raw], Place(path.name, number)
        if not header:  # a title may come first
            if "estimator" in map(str.lower, cells):
                statistics = [cell.lower() for cell in cells if holds_figures(cell)]
                header = _read_header(cells, statistics, place)
            continue
        for figure in _read_line(cells, header, statistics, place, separator):
            identity = frozenset((key, label.lower()) for key, label in figure.labels.items())
            if identity in figures:
                earlier = figures[identity].place.short
                raise InputError(f"{place} is about the same cell as {earlier}.")
            figures[identity] = figure
    if not header:
        raise InputError(f"{path.name} needs a header line with the column 'estimator'.")
    return list(figures.values())


def _read_header(cells: list[str], statistics: list[str], place: Place) -> list[str]:
    """Return each column's name, with those that we know spelled in our way."""
    known = {name.lower(): name for name in (*LABELS, *OTHER_COLUMNS, *statistics)}
    header = [known.get(name.lower(), name) for name in cells]
    named = [name for name in header if name]
    if len(set(named)) < len(named):
        raise InputError(f"{place}: the header has a column twice.")
    is_long, is_wide = "statistic" in header, bool(statistics)
    if is_long != ("value" in header) or (is_long and is_wide):
        raise InputError(
            f"{place}: give either the two columns 'statistic' and 'value', "
            "or a column for each statistic."
        )
    if not is_long and not is_wide:
        guesses = [suggest(name, STATISTICS) for name in named if name not in LABELS]
        hints = [each for each in guesses if each.endswith("?")]
        hint = hints[0] if hints else suggest("", STATISTICS)
        raise InputError(f"{place}: no column is a statistic. {hint}")
    return header


def _read_line(
    cells: list[str], header: list[str], statistics: list[str], place: Place, separator: str
) -> Iterator[Figure]:
    if any(cell for j, cell in enumerate(cells) if j >= len(header) or not header[j]):
        raise InputError(f"{place}: a value has no column. Use decimal points, not commas.")
    filled = {key: cell for key, cell in zip(header, cells, strict=False) if key and cell}
    printed = {name: filled.pop(name) for name in statistics if name in filled}
    if "value" in filled:
        printed[filled.get("statistic", "")] = filled["value"]
    labels = {key: cell for key, cell in filled.items() if key not in OTHER_COLUMNS}
    for name, text in printed.items():
        if not name or "estimator" not in labels:
            raise InputError(f"{place}: a figure needs its estimator and its statistic.")
        number = text.replace("\u2212", "-")  # a typeset minus sign
        if separator == ";":
            number = number.replace(",", ".")
        yield Figure(labels | {"statistic": name}, number, filled.get("replications", ""), place)
