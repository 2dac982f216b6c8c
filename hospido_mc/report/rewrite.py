"""Rewriting the report of stored results, in their own layout or in that of an edited config."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hospido_mc.errors import InputError, as_list, check_path
from hospido_mc.estimators.description import Estimator
from hospido_mc.io.ledger import keeping_ledger
from hospido_mc.io.paths import expand_home, folder_name
from hospido_mc.report.write import write_report
from hospido_mc.study.config.study import load_study
from hospido_mc.study.records import Manifest
from hospido_mc.study.storage import store
from hospido_mc.study.storage.manifest import read_manifest, write_manifest
from hospido_mc.study.storage.new_layout import SUMMARY_KEYS, with_layout
from hospido_mc.study.storage.results import Results, load_results


@keeping_ledger()
def rewrite_report(
    folder: str | Path | None = None,
    config: str | Path | Mapping[str, Any] | None = None,
    *,
    plugins: Iterable[str | Path | Callable[..., Any] | Estimator] = (),
    figures: bool | None = None,
) -> Results:
    """Rewrite the tables and figures of stored results without a fit, as `mcsim report` does.

    Args:
        folder: The folder of results. By default it is the config's, results/<name>.
        config: The study's config with a changed `report` section, which the folder then keeps.
        plugins: The plugins that this config names.
        figures: Whether to draw figures, instead of the config's choice.

    Returns:
        The stored results.

    Raises:
        InputError: If the config's designs or estimators are not those of the folder.

    Example:
        >>> import hospido_mc
        >>> config = {"design": {"n": 100, "T": 8}, "estimators": ["MLE", "AH"]}
        >>> results = hospido_mc.run(config, "results/example", reps=20, figures=False)
        >>> config["report"] = {"tables": [{"name": "main", "columns": ["estimator"]}]}
        >>> results = hospido_mc.rewrite_report("results/example", config, figures=False)
        >>> (results.folder / "tables" / "main.tex").exists()
        True
    """
    study = None
    if config is not None:
        if not isinstance(config, Mapping):
            check_path("config", config)
        study = load_study(config, plugins=as_list(plugins), remote=True)  # since nothing is drawn
    if folder is not None:
        check_path("folder", folder)
        folder = Path(expand_home(folder))
    elif study is not None:
        folder = _usual_folder(study.name)
    else:
        raise InputError("give a folder of results, a config, or both.")

    read_manifest(folder)  # before the lock, which would create the folder
    with store.locked(folder):
        results = load_results(folder)
        stored = results.manifest
        if study is not None:
            results = replace(results, manifest=with_layout(folder, stored, study))
            _check_summary_can_change(results, stored)
        write_report(results, figures, keep_figures=_same_figures(stored, results.manifest))
        if results.manifest != stored:  # last, so that a refused report leaves the folder as it was
            write_manifest(folder, results.manifest)
    return results


def _usual_folder(name: str) -> Path:
    """Return the folder to which a study of this name is run by default, if it has results."""
    folder = Path("results", folder_name(name))
    if not (folder / "manifest.json").is_file():
        raise InputError(
            f"there are no results in {folder}. Run the study first, or name the folder that has "
            "them: `mcsim report DIR --config FILE`."
        )
    return folder


def _check_summary_can_change(results: Results, stored: Manifest) -> None:
    """Refuse to change how the replications are summarised if the folder no longer has them."""
    for key in SUMMARY_KEYS:
        if results.manifest.get(key) != stored.get(key) and not results.has_replications:
            raise InputError(
                f"another '{key}' needs the replications, and {results.folder} kept only its "
                "summary. Run the study again."
            )


def _same_figures(before: Manifest, after: Manifest) -> bool:
    """Say whether two reports of the same results have the same figures."""
    keys = ("title", "exhibits", "chosen_figures", "published")
    if before.get("successes") != after.get("successes"):
        return False
    return all(before["report"].get(key) == after["report"].get(key) for key in keys)
