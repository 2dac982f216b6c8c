"""A study's stored results, and their summary."""

import csv
import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

from hospido_mc.errors import InputError, check_path
from hospido_mc.io.paths import expand_home
from hospido_mc.study.draws import TEXTS, Draws
from hospido_mc.study.inference import Inference
from hospido_mc.study.paired import VERDICT_COLUMNS
from hospido_mc.study.records import (
    Manifest,
    MethodRecord,
    Row,
    SummaryRow,
    replications_in_words,
    replications_of,
)
from hospido_mc.study.storage import store
from hospido_mc.study.storage.manifest import read_manifest
from hospido_mc.study.storage.origin import describe_difference
from hospido_mc.study.successes import COMMON_SUCCESSES, common_successes, is_counted
from hospido_mc.study.summary import replication_rows, summary_rows

_TEXT = ("parameter", "term", "estimator", "solver", "estimand", "failure_reasons", "computed")
MOST_SHOWN = 120  # rows, in a notebook
_SHOWN = ("parameter", "estimator", "truth", "bias", "rmse", "coverage", "failure_pct")
_COUNTS = {"design", "replications", "failures", "successes", "std_errors", "any_failures"}
_COUNTS |= {"intervals", "unbounded_intervals", "pairs", COMMON_SUCCESSES}


@dataclass(frozen=True)
class Results:
    """The results in one folder, as `run` and `load_results` return them.

    Attributes:
        folder: Where they are stored.
        manifest: The contents of manifest.json.

    Example:
        >>> import hospido_mc
        >>> config = {"design": {"n": 100, "T": 8}, "estimators": "MLE"}
        >>> results = hospido_mc.run(config, "results/example", reps=20, figures=False)
        >>> [(row["term"], round(row["bias"], 2)) for row in results.summary]
        [('x', 0.25), ('d', 0.09)]
    """

    folder: Path
    manifest: Manifest = field(repr=False)
    _stored: Mapping[store.DrawsKey, Draws] = field(repr=False)

    @property
    def has_replications(self) -> bool:
        """False for a folder that kept only its summary, as a git checkout does."""
        return bool(self._stored)

    @cached_property
    def summary(self) -> list[SummaryRow]:
        """Return the rows of summary.csv as dicts. `pandas.DataFrame(results.summary)` works."""
        if not self._stored:
            return _read_summary(self)
        return list(self._rows(summary_rows))

    def replications(self) -> Iterator[Row]:
        """Yield every replication's estimates, as `mcsim export` writes them.

        Yields:
            One dict per design, estimator, solver, replication and parameter.

        Raises:
            InputError: The folder kept only its summary; see `has_replications`.

        Example:
            >>> import hospido_mc
            >>> config = {"design": {"n": 100, "T": 8}, "estimators": "MLE"}
            >>> results = hospido_mc.run(config, "results/example", reps=20, figures=False)
            >>> first = next(results.replications())
            >>> first["replication"], first["term"], round(first["estimate"], 2)
            (1, 'x', 1.18)
        """
        if not self._stored:
            raise InputError(f"{self.folder} holds no replications. Run the study to make them.")
        yield from self._rows(replication_rows)

    def _rows(self, of_design: Callable[..., Iterator[Row]]) -> Iterator[Row]:
        numbers = range(1, len(self.manifest["designs"]) + 1)
        tests = {t for n in numbers for _, draws in stored_draws(self, n) for t in draws.tests}
        for number in numbers:
            yield from of_design(self.manifest, number, stored_draws(self, number), sorted(tests))

    def _repr_html_(self) -> str:
        """Return the main columns of the summary as HTML, for a notebook."""
        import pandas as pd

        frame = pd.DataFrame(self.summary)
        keys = [key for design in self.manifest["designs"] for key in design["columns"]]
        varying = [key for key in (*keys, "solver") if frame[key].astype(str).nunique() > 1]
        shown = frame[list(dict.fromkeys(["design", *varying, *_SHOWN]))]
        table = shown.to_html(
            index=False, na_rep="n/a", float_format="{:.3g}".format, max_rows=MOST_SHOWN, border=0
        )
        about = (
            f"{self.manifest['name']}: {replications_in_words(self.manifest)}. "
            f"The summary has {len(frame):,} rows and more columns."
        )
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}<p>{escape(about)}</p></div>'


def load_results(folder: str | Path) -> Results:
    """Open a folder that `run`, `mcsim run` or `mcsim merge` wrote. Nothing in it changes.

    Args:
        folder: The folder, which holds manifest.json.

    Returns:
        Its results. If it kept no replications, the summary is read from summary.csv.

    Raises:
        InputError: If it is not a folder of results, or its manifest is damaged.

    Example:
        >>> import hospido_mc
        >>> config = {"design": {"n": 100, "T": 8}, "estimators": "MLE"}
        >>> results = hospido_mc.run(config, "results/example", reps=20, figures=False)
        >>> hospido_mc.load_results("results/example").manifest["replications"]
        20
    """
    check_path("folder", folder)
    folder = Path(expand_home(folder))
    manifest = read_manifest(folder)
    pieces = [p for p in store.read_pieces(folder) if not describe_difference(p.origin, manifest)]
    results = Results(folder, manifest, store.collect(pieces))
    numbers = range(1, len(manifest["designs"]) + 1)
    stored = sum(len(draws.replication) for n in numbers for _, draws in stored_draws(results, n))
    wanted = sum(replications_of(manifest, d) * len(d["methods"]) for d in manifest["designs"])
    if pieces and stored < wanted:
        logging.getLogger(__name__).warning(
            "%s holds %s of the study's %s fits.", folder, f"{stored:,}", f"{wanted:,}"
        )
    return results if stored else Results(folder, manifest, {})


def stored_draws(results: Results, number: int) -> list[tuple[MethodRecord, Draws]]:
    """Return each method of a design with its results in the replications that the study has."""
    design = results.manifest["designs"][number - 1]
    last = replications_of(results.manifest, design)
    found = []
    for method in design["methods"]:
        draws = results._stored.get((design["key"], method["key"]))
        if draws is not None and draws.replication[0] <= last:
            found.append((method, draws.select(draws.replication <= last)))
    return found


def fits_behind(results: Results, row: SummaryRow) -> Inference:
    """Return the fits behind a row of the summary."""
    targets = results.manifest["designs"][row["design"] - 1]["targets"]
    target = next(each for each in targets if each["term"] == row["term"])
    by_method = stored_draws(results, row["design"])
    common = common_successes(results.manifest, (draws for _, draws in by_method))
    draws = next(
        draws
        for method, draws in by_method
        if (method["label"], method["solver"]) == (row["estimator"], row["solver"])
    )
    return Inference(draws.select(is_counted(draws, common)), target, row["level"])


def _read_summary(results: Results) -> list[SummaryRow]:
    path, designs = results.folder / "summary.csv", results.manifest["designs"]
    if not path.is_file():
        raise InputError(f"{results.folder} holds no results yet. Run the study first.")

    def typed(row: Mapping[str, str]) -> SummaryRow:
        columns = designs[int(row["design"]) - 1]["columns"]
        values: dict[str, Any] = {}
        for key, text in row.items():
            if key in columns or key in _TEXT + TEXTS + VERDICT_COLUMNS:
                values[key] = columns.get(key, text.removeprefix("'"))
            elif key in _COUNTS or key.startswith("p_values_"):
                values[key] = int(text)
            else:
                values[key] = float(text.strip() or "nan")  # a row that is cut short has None
        return values

    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = [typed(row) for row in csv.DictReader(file)]
        if rows and (rows[-1]["seconds"] >= 0 or "imports" in results.manifest):
            return rows
    except (OSError, ValueError, LookupError, TypeError, AttributeError, csv.Error):
        pass
    raise InputError(f"{path} is damaged or edited. Restore it, or run the study again.")
