"""Tables that describe a study's grid of designs, and the fits of one replication."""

import math
from collections.abc import Sequence

from hospido_mc.report.rows import phrase, short_key, show
from hospido_mc.report.table import Table, blank_repeats, fixed
from hospido_mc.study.config.case import Case
from hospido_mc.study.config.study import Study
from hospido_mc.study.draws import Draws
from hospido_mc.study.inference import Inference
from hospido_mc.study.storage.manifest import describe_target


def grid_table(study: Study) -> Table:
    """Tabulate a study's designs for `mcsim check`. What they all share goes in the notes."""
    described = [
        {"Design": str(number)}
        | {short_key(key): show(value) for key, value in case.columns.items()}
        | {
            "model": str(case.design.model),
            "truth": ", ".join(_truth(t.name, t.truth) for t in case.design.targets),
            "estimators": ", ".join(dict.fromkeys(method.label for method in case.methods)),
        }
        for number, case in enumerate(study.cases, 1)
    ]
    first = described[0]
    differing = [key for key in first if len({row[key] for row in described}) > 1]
    shown = [key for key in first if key in ("Design", "n", "T", *differing)]
    common = [f"{key}: {value}." for key, value in first.items() if key not in shown and value]
    designs = "1 design" if len(study.cases) == 1 else f"{len(study.cases)} designs"
    solvers = dict.fromkeys(method.solver_label for case in study.cases for method in case.methods)
    fits = study.replications * sum(len(case.methods) for case in study.cases)
    lines = [[row[key] for key in shown] for row in described]
    return Table(
        f"{study.name}: {designs}, "
        f"{study.replications:,} replications, {fits:,} fits, seed {study.streams.seed}",
        shown,
        [lines],
        stub=len(shown),
        notes=" ".join(["In every design,", *common, f"solvers: {', '.join(solvers)}."]),
    )


def _truth(name: str, value: float) -> str:
    return f"{name} from the design" if math.isnan(value) else f"{name} = {value:g}"


def replay_table(case: Case, number: int, results: Sequence[Draws]) -> Table:
    """Tabulate the fits of one replication of the design with this number."""
    lines = []
    for method, draws in zip(case.methods, results, strict=True):
        for target in case.design.targets:
            if target.term in draws.terms:
                fit = Inference(draws, describe_target(target), method.level)
                figures = (fit.truth[0], fit.estimate[0], fit.std_error[0])
                labels = [method.label, method.solver_label, target.name]
                lines.append([*labels, *(fixed(value, 8) for value in figures), draws.failure[0]])
    return Table(
        f"Design {number} ({phrase(dict(case.columns), case.columns)}), "
        f"replication {results[0].replication[0]}",
        ["Estimator", "Solver", "Parameter", "Truth", "Estimate", "Std. error", "Failure"],
        [blank_repeats(lines, 2)],
        stub=3,
        text_columns=[6],
    )
