"""A study's stored results, and their summary."""

import csv
import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hospido_mc.errors import InputError, check_path
from hospido_mc.study.execution.batch import Draws
from hospido_mc.study.statistics import between_draws, share, statistics
from hospido_mc.study.storage import store
from hospido_mc.study.storage.manifest import Manifest, read_manifest
from hospido_mc.study.storage.origin import describe_difference

Row = dict[str, Any]
_TEXT = ("parameter", "term", "estimator", "solver", "estimand", "failure_reasons", "computed")
_COUNTS = ("design", "replications", "failures", "successes", "std_errors", "any_failures")


@dataclass(frozen=True)
class Results:
    """The results in one folder.

    Attributes:
        folder: Where they are stored.
        manifest: The contents of manifest.json.
        summary: The rows of summary.csv, as dicts. `pandas.DataFrame(results.summary)` works.
    """

    folder: Path
    manifest: Manifest
    _cells: Mapping[store.Cell, Draws]

    @property
    def has_replications(self) -> bool:
        """False for a folder that kept only its summary, as a git checkout does."""
        return bool(self._cells)

    @cached_property
    def summary(self) -> list[Row]:
        if not self._cells:
            return _read_summary(self)
        numbers = range(1, len(self.manifest["designs"]) + 1)
        return [row for number in numbers for row in _summarise(self, number)]

    def replications(self) -> Iterator[Row]:
        """One dict per design, estimator, solver, replication and parameter."""
        if not self._cells:
            raise InputError(f"{self.folder} holds no replications. Run the study to make them.")
        for number, design in enumerate(self.manifest["designs"], 1):
            for method, draws in stored_draws(self, number):
                columns = zip(*(column.tolist() for column in draws.columns()), strict=True)
                for replication, estimates, errors, failure, seconds, computed in columns:
                    for target, j in _targets(design, draws):
                        yield _heading(number, design, target, method) | {
                            "replication": replication,
                            "estimate": estimates[j],
                            "std_error": errors[j],
                            "failure": failure,
                            "computed": computed,
                            "seconds": seconds,
                        }


def load_results(folder: str | Path) -> Results:
    """Open a folder that `run`, `mcsim run` or `mcsim merge` wrote."""
    check_path("folder", folder)
    folder = Path(folder)
    manifest = read_manifest(folder)
    pieces = [p for p in store.read_pieces(folder) if not describe_difference(p.origin, manifest)]
    results = Results(folder, manifest, store.collect(pieces))
    stored = sum(
        len(d.failure)
        for n in range(len(manifest["designs"]))
        for _, d in stored_draws(results, n + 1)
    )
    wanted = manifest["replications"] * sum(len(d["methods"]) for d in manifest["designs"])
    if pieces and stored < wanted:
        logging.getLogger(__name__).warning(
            "%s holds %s of the study's %s fits.", folder, f"{stored:,}", f"{wanted:,}"
        )
    return results if stored else Results(folder, manifest, {})


def stored_draws(results: Results, number: int) -> list[tuple[Row, Draws]]:
    """The methods of the design with this number, and the replications that the study asks for."""
    design, found = results.manifest["designs"][number - 1], []
    for method in design["methods"]:
        draws = results._cells.get((design["key"], method["key"]))
        if draws is not None and draws.replication[0] <= results.manifest["replications"]:
            found.append(
                (method, draws.select(draws.replication <= results.manifest["replications"]))
            )
    return found


def _targets(design: Row, draws: Draws) -> list[tuple[Row, int]]:
    return [
        (t, draws.terms.index(t["term"])) for t in design["targets"] if t["term"] in draws.terms
    ]


def _heading(number: int, design: Row, target: Row, method: Row) -> Row:
    return {
        "design": number,
        **design["columns"],
        "parameter": target["name"],
        "term": target["term"],
        "estimator": method["label"],
        "solver": method["solver"],
        "estimand": method["estimand"],
        "truth": target["truth"],
    }


def _summarise(results: Results, number: int) -> Iterator[Row]:
    design, cells = results.manifest["designs"][number - 1], stored_draws(results, number)
    failed: dict[str, set[int]] = {method["solver"]: set() for method, _ in cells}
    for method, draws in cells:
        if not method["supplementary"]:
            failed[method["solver"]].update(draws.replication[draws.failure != ""].tolist())
    design_draws = results.manifest["design_draws"]
    for target in design["targets"]:
        for method, draws in cells:
            if target["term"] not in draws.terms:
                continue
            j, good = draws.terms.index(target["term"]), draws.failure == ""
            error, std_error = draws.estimate[good, j] - target["truth"], draws.std_error[good, j]
            reasons = sorted(Counter(draws.failure[~good]).items(), key=lambda r: (-r[1], r[0]))
            listed = [f"{reason} ({count})" for reason, count in reasons[:5]]
            if reasons[5:]:
                listed.append(f"others ({sum(count for _, count in reasons[5:])})")
            rate, rate_error = share(~good)
            row = _heading(number, design, target, method) | {
                "replications": len(good),
                "failures": int((~good).sum()),
                "successes": int(good.sum()),
                "std_errors": int(np.isfinite(std_error).sum()),
                **statistics(error, std_error),
                "failure_pct": 100 * rate,
                "failure_pct_mcse": 100 * rate_error,
                "any_failures": len(failed[method["solver"]]),
                "failure_reasons": "; ".join(listed),
                "computed": "; ".join(sorted(set(draws.computed[good]) - {""})),
                "seconds": float(draws.seconds.mean()),
            }
            if design_draws > 1:
                row |= between_draws(error, (draws.replication[good] - 1) % design_draws)
            yield row


def _read_summary(results: Results) -> list[Row]:
    path, designs = results.folder / "summary.csv", results.manifest["designs"]
    if not path.is_file():
        raise InputError(f"{results.folder} holds no results yet. Run the study first.")

    def typed(row: Mapping[str, str]) -> Row:
        columns = designs[int(row["design"]) - 1]["columns"]
        values: Row = {}
        for key, text in row.items():
            if key in columns or key in _TEXT:
                values[key] = columns.get(key, text.removeprefix("'"))
            else:
                values[key] = int(text) if key in _COUNTS else float(text or "nan")
        return values

    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = [typed(row) for row in csv.DictReader(file)]
        if rows and rows[-1]["seconds"] >= 0:
            return rows
    except (OSError, ValueError, LookupError, TypeError, AttributeError, csv.Error):
        pass
    raise InputError(f"{path} is damaged or edited. Restore it, or run the study again.")
