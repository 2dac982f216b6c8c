"""`write_data` and `import_estimates`, which `mcsim simulate --all` and `mcsim import` call too."""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from hospido_mc.errors import InputError, as_list, check_path
from hospido_mc.io.ledger import keeping_ledger, note_output
from hospido_mc.io.paths import expand_home
from hospido_mc.io.writers import write_csv
from hospido_mc.report.write import check_room, write_report
from hospido_mc.study.exchange.all_data import AllData
from hospido_mc.study.exchange.estimates_file import read_estimates
from hospido_mc.study.exchange.importing import add_estimates, remove_estimates
from hospido_mc.study.storage import store
from hospido_mc.study.storage.manifest import read_manifest
from hospido_mc.study.storage.own_files import check_not_stored
from hospido_mc.study.storage.results import Results, load_results


@keeping_ledger()
def write_data(
    source: str | Path,
    out: str | Path,
    *,
    design: int | Iterable[int] = (),
    reps: int | None = None,
    seed: int | None = None,
    plugins: Iterable[str | Path | Callable[..., Any]] = (),
    force: bool = False,
) -> Path:
    """Write every replication's data to a CSV file, as `mcsim simulate --all` does.

    Args:
        source: A result folder, a YAML file or the name of a bundled config.
        out: The file to write.
        design: The numbers of the designs to write; all by default.
        reps: Replications, instead of the study's.
        seed: A seed, instead of the study's.
        plugins: The plugins that the config names.
        force: Overwrite a file that exists.

    Returns:
        The file's path.

    Raises:
        InputError: If the config is wrong, the file exists, or the data have too many rows.

    Example:
        >>> import hospido_mc
        >>> path = hospido_mc.write_data("smoke", "data.csv", design=1, reps=2)
        >>> path.read_text().splitlines()[0]
        'design,replication,data_id,unit,period,...'
    """
    check_path("source", source)
    check_path("out", out)
    path = Path(expand_home(out))
    data = AllData.of(
        expand_home(source),
        designs=_numbers(design),
        reps=reps,
        seed=seed,
        plugins=as_list(plugins),
    )
    check_not_stored(path)
    note_output(path)
    if os.path.isfile(path) and not force:
        raise InputError(f"{path} exists. Choose another name, or pass force=True to overwrite it.")
    write_csv(path, data.header(), data.rows())
    return path


@keeping_ledger()
def import_estimates(
    folder: str | Path,
    data: Any = None,
    *,
    label: str,
    design: int | Iterable[int] = (),
    force: bool = False,
    remove: bool = False,
    figures: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    missing: Sequence[str] = (),
) -> Results:
    """Set estimates that were made elsewhere beside a study's own, as `mcsim import` does.

    Args:
        folder: The study's result folder.
        data: A file or a data frame with the columns design, replication, term and estimate, and
            optionally std_error and data_id. A missing estimate counts as a failed fit.
        label: The estimator's name in tables and figures.
        design: The numbers of the designs that the estimates are for; all by default.
        force: Replace the estimates that were imported under this label before.
        remove: Delete the estimates that have this label, and import none.
        figures: Whether to draw figures, instead of the config's choice.
        encoding: The encoding of the file's text, such as "cp1251".
        decimal: The file's decimal mark, if it does not show.
        sheet: The worksheet or R object to read, if several fit.
        missing: Further codes for a missing value, such as "-9".

    Returns:
        The study's results, with the imported estimates among them.

    Raises:
        InputError: If any row is missing, repeated or not the study's. Nothing is then changed.

    Example:
        >>> import hospido_mc
        >>> config = {"design": {"n": 100, "T": 8}, "estimators": "MLE"}
        >>> folder = hospido_mc.run(config, "results/example", reps=2, figures=False).folder
        >>> mine = {"design": [1, 1], "replication": [1, 2], "term": ["x", "x"], "estimate": [1, 2]}
        >>> results = hospido_mc.import_estimates(folder, mine, label="mine", figures=False)
        >>> [row["bias"] for row in results.summary if row["estimator"] == "mine"]
        [0.5]
    """
    check_path("folder", folder)
    folder, designs = Path(expand_home(folder)), _numbers(design)
    if remove == (data is not None):
        raise InputError("give either a file of estimates to import, or --remove.")
    read_manifest(folder)  # before the lock, which would create the folder
    with store.locked(folder):
        results = load_results(folder)
        check_room(folder, results.manifest, figures)
        if remove:
            remove_estimates(results, label, designs)
        else:
            file = read_estimates(
                data, missing=missing, encoding=encoding, decimal=decimal, sheet=sheet
            )
            add_estimates(results, file, label, designs, force=force)
        results = load_results(folder)
        write_report(results, figures)
    return results


def _numbers(design: Any) -> list[int]:
    """Return the numbers of the designs that an argument names."""
    numbers = as_list(design)
    if not all(hasattr(number, "__index__") for number in numbers):
        raise InputError(
            f"design must be a design's number, or a list of them, not {design!r:.60}."
        )
    return [int(number) for number in numbers]
