"""Pin the numbers that the simulator, each family and each estimator give, with their revisions.

Studies are pinned, and so are fits of a user's data with weights, clusters and period effects,
with their margins. Stored results are reused for as long as the revisions behind them stay the
same, so numbers may move only together with a revision. test_pinned_numbers.py holds the code to
that. After raising a revision, or adding a family or an estimator, run

    python tools/pin_numbers.py

It rewrites the entries that are new or that depend on a raised revision. If any other entry has
moved, it names it and writes nothing. To check only some entries, and write nothing, run

    python tools/pin_numbers.py --check "fit DJ|selection"
"""

import argparse
import json
import logging
import re
import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import hospido_mc
from hospido_mc.core.roles import Role
from hospido_mc.designs.design import Design
from hospido_mc.designs.simulate import Streams, draw_panel
from hospido_mc.errors import InputError
from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.estimators.average_effects import BOOTSTRAPPED_MARGINS_REVISION
from hospido_mc.estimators.clusters import CLUSTERS_REVISION
from hospido_mc.estimators.method import Method
from hospido_mc.families import FAMILIES, family_class, get_family
from hospido_mc.study.config.study import load_study
from hospido_mc.study.execution.batch import Batch, run_batch
from hospido_mc.study.storage.revisions import design_revisions, revisions_of

PINS = Path(__file__).resolve().parents[1] / "tests" / "data" / "pinned_numbers.json"
REPLICATIONS = (1, 2)
Entry = dict[str, Any]  # "revisions", and "numbers": a list for each quantity, with None for NaN

# With attrition, some units have a single row.
SHAPES: dict[str, dict[str, Any]] = {
    "static": {},
    "static, attrition": {"attrition": 0.12},
    "dynamic": {"dynamic": True},
    "dynamic, attrition": {"dynamic": True, "attrition": 0.12},
}
# Fits with several indices are slower, and need longer units.
SEVERAL_SHAPES: dict[str, dict[str, Any]] = {
    "static": {},
    "dynamic, attrition": {"dynamic": True, "attrition": 0.02},
}
SEVERAL_ESTIMATORS = ("MLE", "DJ", "pooled")
SEVERAL_SHORT: dict[str, dict[str, Any]] = {  # these need no long units
    "CML": {"name": "CML"},
    "RE": {"name": "RE", "nodes": 10},
    "RP": {"name": "RP", "draws": 20},
}
FAMILY_OPTIONS = {"interval": {"cuts": [-1, 0, 1]}}
# Every estimator is pinned in those of these families to which it applies.
ESTIMATOR_FAMILIES = ("probit", "gaussian")
# In a small panel these are hardly identified, and rounding decides whether a search succeeds.
ONLY_IN_OWN_DESIGN = ("mixture-probit",)
OTHER_FAMILIES = {"CML": ("logit",), "trimmed-LS": ("tobit",), "PS1": ("logit", "poisson")}
OTHER_FAMILIES["GMM"] = ("poisson",)
# Few draws keep the estimators that simulate quick.
QUICK = {"draws": 3, "max_sequences": 64}
ESTIMATOR_OPTIONS = {"PS1": QUICK, "PS2": QUICK, "PS3": QUICK, "RP": {"draws": 20}}
ESTIMATOR_OPTIONS["PB"] = {"draws": 39}
ESTIMATOR_OPTIONS["Gibbs"] = {"draws": 400, "burn_in": 100}
ESTIMATOR_OPTIONS |= {"EC": {"starts": 2}, "mixture-probit": {"starts": 1}}
OWN_DESIGNS = "heterogeneity"  # a bundled config, whose estimators need designs of their own
VARIANTS = [
    ("MLE", {"solvers": "NR"}),
    ("MLE", {"solvers": "BHHH"}),
    ("MLE", {"vcov": "cluster"}),
    ("MLE", {"vcov": "expected"}),
    ("AH", {"bandwidth": 2}),
    ("FV", {"bandwidth": 2}),
    ("DJ", {"jackknife": "likelihood"}),
    ("PS1", {"method": "simulated"}),
    ("PS2", {"method": "simulated", "control_variate": False}),
    ("PB", {"interval": "studentised"}),
    ("AB", {"steps": 2}),
    ("AB", {"predetermined": "x", "ma": 1, "max_lags": 2}),
    ("AB", {"system": True, "max_lags": 2}),
    ("GLS", {"variances": "pooled"}),
    ("within", {"white": True}),
    ("RP", {"sampler": "pseudo-random", "antithetic": True}),
]
SLOPES = {"n": 60, "T": 8, "effects": "multiple", "attrition": 0.12}
SIMULATED: dict[str, dict[str, Any]] = {
    "short form": {"n": 9, "T": 5},
    "correlated slopes": {"n": 9, "T": 5, "effects": "multiple", "heterogeneity": "correlated"},
    "dynamic, attrition": {"n": 9, "T": 5, "dynamics": "dynamic", "attrition": 0.2},
    "general form": {
        "family": "gaussian",
        "n": 9,
        "T": 6,
        "burn_in": 3,
        "redraw": "all",
        "parameters": {"b": 1, "sigma2": 2},
        "variables": {
            "a": {"unit": "normal(0, 1)"},
            "x": "uniform(1, 2) + 0.1 * t",
            "w": "0.5 * lag(w) + 0.2 * lag(y) + normal(0, 1)",
        },
        "index": "a + b * x + 0.3 * lag(y, 2) + 0.2 * w + mean(x)",
        "errors": "uniform(-1, 1)",
        "model": "y ~ x * w + log(x) + I(x^2) + lag(y, 2) + lag(x) | unit",
        "truth": dict.fromkeys(["x", "w", "x:w", "log(x)", "I(x^2)", "lag(y, 2)", "lag(x)"], 0),
    },
}

# The arguments of `fit` in each setting. Regions hold whole units, and shifts cut across them.
SETTINGS: dict[str, dict[str, Any]] = {
    "plain": {},
    "unit weights": {"weights": "unit_weight"},
    "row weights": {"weights": "row_weight"},
    "clusters": {"cluster": "region"},
    "weights and clusters": {"weights": "unit_weight", "cluster": "region"},
    "two-way clusters": {"cluster": ["region", "shift"]},
    "period effects": {"effects": "unit + period"},
    "period effects, weights and clusters": {
        "effects": "unit + period",
        "weights": "row_weight",
        "cluster": "region",
    },
    "slopes": {"effects": "unit[z]"},
    "lag, unit weights": {"lag": "lag(y) + ", "weights": "unit_weight"},
    "bootstrap": {"bootstrap": 20, "cluster": "region"},
    "jackknife": {"vcov": "jackknife", "cluster": "region"},
}
RESAMPLED = ("bootstrap", "jackknife")
DIRECT = tuple(name for name in SETTINGS if name not in RESAMPLED)
USUAL = ("plain", "weights and clusters")
MULTI_INDEX = (*USUAL, "row weights", "two-way clusters")
# The families, estimators and settings of a user's fits. Those that do not apply are left out.
USER_FITS = [
    ("probit", "MLE FV", tuple(SETTINGS)),
    ("probit", "AH AH-concentrated HK DJ pooled", DIRECT),
    ("probit", "PS1 PB RE CRE RP", (*USUAL, "lag, unit weights")),
    ("logit", "CML", DIRECT),
    ("poisson", "MLE", DIRECT),
    ("poisson", "RE RE-gamma GMM", USUAL),
    ("gaussian", "MLE FV DJ within FD GLS AB pooled", DIRECT),
    ("gaussian", "RE CRE", USUAL),
    ("ordered-logit tobit", "MLE HK DJ RE pooled", (*USUAL, "period effects")),
    ("selection multinomial-logit zip", "MLE DJ CML pooled", MULTI_INDEX),
    ("selection multinomial-logit zip", "RE CRE RP", USUAL),
    ("bivariate-probit", "MLE DJ RE", ("weights and clusters",)),
]
EQUATIONS = {"selection": "s ~ x + z", "bivariate-probit": "s ~ x + z", "zip": "~ z"}
USER_OPTIONS: dict[str, Any] = {"draws": 20, "nodes": 6}


def small_design(family: str, dynamic: bool = False, **more: Any) -> dict[str, Any]:
    """One regressor that is correlated with the effects, and perhaps the outcome's lag."""
    options = FAMILY_OPTIONS.get(family, {})
    ancillary = get_family(family, options).ancillary
    past = "lag(y)" if family in ("probit", "logit", "gaussian") else "I(lag(y) > 0.8)"
    return {
        "family": {"name": family, **options},
        "n": 60,
        "T": 6,
        "parameters": {"b": 0.5, "r": 0.3} | {name: 1.2 + k for k, name in enumerate(ancillary)},
        "variables": {"a": {"unit": "normal(0, 0.5)"}, "x": "0.5 * a + normal(0, 1)"},
        "index": f"a + b * x + r * {past}" if dynamic else "a + b * x",
        "model": f"y ~ x + {past} | unit" if dynamic else "y ~ x | unit",
        **more,
    }


def several_design(name: str, dynamic: bool = False, **more: Any) -> dict[str, Any]:
    """The same for a family with several indices. Only the last index has a lag."""
    family = get_family(name)
    has_second = family.role not in (None, Role.SHIFTS)
    past = "lag(s)" if family.role is Role.SELECTS else "I(lag(y) > 0.8)"
    last, terms = ("g * z + r * " + past, f"z + {past}") if dynamic else ("g * z", "z")
    design = small_design("probit", **more) | {"family": name, "T": 16}
    design["parameters"] |= {"g": 0.7} | dict.fromkeys(family.ancillary, 0.4)
    design["variables"]["z"] = "normal(0, 1)"
    if family.relative:
        indices = {1: design.pop("index"), 2: f"-a + {last}"}
        truth = {f"1 ~ {term}": 0 for term in terms.split(" + ")} | {"2 ~ x": 0}
        return design | {"indices": indices, "model": f"y ~ x + {terms} | unit", "truth": truth}
    if has_second:
        return design | {"indices": {"s": f"-a + {last}"}, "equation": f"s ~ {terms}"}
    design["index"] += " + 1"
    return design | {"indices": {"zero": f"-b + {last}"}, "equation": f"~ {terms}"}


def fits() -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    """The name, design and estimator of each fit to pin."""
    chosen: list[tuple[str, str, dict[str, Any]]] = []
    for family in FAMILIES:
        names = SEVERAL_ESTIMATORS if family_class(family).multi_index else ("MLE", "AH")
        chosen += [(family, name, {}) for name in names]
    for name in (each for each in ESTIMATORS if each not in ONLY_IN_OWN_DESIGN):
        chosen += [(f, name, {}) for f in (*ESTIMATOR_FAMILIES, *OTHER_FAMILIES.get(name, ()))]
    for name, options in VARIANTS:
        chosen += [(family, name, options) for family in ESTIMATOR_FAMILIES]
    for family, name, options in chosen:
        method = {"name": name, **ESTIMATOR_OPTIONS.get(name, {}), **options}
        label = " ".join([name, *(f"{key}={value}" for key, value in options.items())])
        several = family_class(family).multi_index
        design_of = several_design if several else small_design
        for shape, settings in (SEVERAL_SHAPES if several else SHAPES).items():
            yield f"{label}: {family}, {shape}", design_of(family, **settings), method
    only_the_lag = small_design("logit", index="a + r * lag(y)", model="y ~ lag(y) | unit")
    yield "CML: logit, only the lag", only_the_lag, {"name": "CML"}
    yield "max-score: probit", {"n": 60, "T": 6}, {"name": "max-score", "draws": 19}
    for family in (name for name in FAMILIES if family_class(name).multi_index):
        for label, method in SEVERAL_SHORT.items():
            yield f"{label}: {family}, short", several_design(family) | {"T": 6}, method
    for name in ("MLE", "AH", "AH-concentrated", "AH-intercept", "DJ", "FV"):
        yield f"{name}: probit, slopes", SLOPES, {"name": name}
    for shape, settings in SHAPES.items():  # the frontier's fits mostly fail in short panels
        design = small_design("frontier", **settings) | {"n": 20, "T": 40}
        if "attrition" in design:
            design["attrition"] = 0.01
        yield f"MLE: frontier, long, {shape}", design, {"name": "MLE"}


def recipes() -> dict[str, Callable[[], Entry]]:
    """Return, for each entry's name, the function that computes it."""
    found: dict[str, Callable[[], Entry]] = {}
    for name, design in SIMULATED.items():
        found[f"data: {name}"] = partial(_data_entry, design)
    for name, design, estimator in fits():
        found[name] = partial(_fit_entry, design, estimator)
    own = load_study(OWN_DESIGNS)
    for case in own.cases:
        for method in case.methods:
            name = f"{method.label}: {case.design.fitted.name}, own design"
            found[name] = partial(_method_entry, case.design, own.streams, method)
    for families, estimators, settings in USER_FITS:
        for family, name, setting in product(families.split(), estimators.split(), settings):
            recipe = partial(_user_entry, family, name, SETTINGS[setting])
            found[f"fit {name}: {family}, {setting}"] = recipe
    return found


def compute(pattern: str = "") -> dict[str, Entry]:
    """Return the entries whose names match this regular expression, as the code gives them now."""
    entries = {}
    for name, recipe in recipes().items():
        if re.search(pattern, name):
            try:
                entries[name] = recipe()
            except InputError as error:
                if "does not apply" not in str(error):
                    raise
    return entries


def user_data(family: str) -> dict[str, Any]:
    """Return an unbalanced panel from this family, with weights and clusters to choose from."""
    rng = np.random.default_rng(0)
    units, periods = (48, 24) if family_class(family).multi_index else (60, 8)
    unit, period = np.divmod(np.arange(units * periods), periods)
    effect = rng.normal(0, 0.6, units)[unit]
    z, error, other_error = rng.normal(size=(3, unit.size))
    x = 0.5 * effect + rng.normal(size=unit.size)
    d = rng.integers(0, 2, unit.size)
    index = effect + 0.5 * x - 0.4 * d
    latent = index + error
    s = 0.3 + 0.7 * z + rng.normal(0, 0.6, units)[unit] + 0.4 * error + other_error > 0
    utilities = rng.gumbel(size=(3, unit.size)) + np.array([0 * index, index, 0.3 * x - effect])
    outcomes = {
        "gaussian": latent,
        "poisson": rng.poisson(np.exp(index)),
        "tobit": np.maximum(latent, 0),
        "ordered-logit": np.digitize(latent, [-0.5, 0.5]),
        "selection": np.where(s, latent, np.nan),
        "multinomial-logit": utilities.argmax(axis=0),
        "zip": rng.poisson(np.exp(1 + index)) * (0.8 + 0.7 * z + other_error > 0),
    }
    columns = {"unit": unit, "period": period, "x": x, "d": d, "z": z, "s": s}
    columns |= {"y": outcomes.get(family, latent > 0), "region": unit % 12}
    columns["shift"] = rng.integers(0, 9, unit.size)
    columns["unit_weight"] = rng.uniform(0.5, 2, units)[unit]
    columns["row_weight"] = rng.uniform(0.5, 2, unit.size)
    is_seen = period < periods - unit % 3
    return {name: column[is_seen] for name, column in columns.items()}


def _user_entry(family: str, estimator: str, setting: dict[str, Any]) -> Entry:
    offered = get_estimator(estimator).options
    quick = USER_OPTIONS | ESTIMATOR_OPTIONS.get(estimator, {})
    arguments = {key: value for key, value in quick.items() if key in offered} | setting
    square = "" if family_class(family).multi_index else " + I(x^2)"
    formula = f"y ~ {arguments.pop('lag', '')}x + d{square} | {arguments.pop('effects', 'unit')}"
    (found,) = hospido_mc.fit(
        formula,
        user_data(family),
        time="period",
        family=family,
        equation=EQUATIONS.get(family),
        estimator=estimator,
        jobs=1,
        **arguments,
    ).values()
    tables = {"": found.coefficients}
    if found.has_margins:
        tables["margin "] = found.margins()
    if found.has_effects:
        tables["partial effect "] = found.partial_effects()
    numbers = {
        prefix + column: _plain(table[column])
        for prefix, table in tables.items()
        for column in ("estimate", "std_error")
    }
    revisions = {
        f"family {family}": family_class(family).revision,
        f"estimator {estimator}": get_estimator(estimator).revision,
    }
    if "cluster" in setting:
        revisions["clustered inference"] = CLUSTERS_REVISION
    if "bootstrap" in setting:
        revisions["bootstrapped margins"] = BOOTSTRAPPED_MARGINS_REVISION
    return {"revisions": revisions, "numbers": numbers}


def _data_entry(design: dict[str, Any]) -> Entry:
    study = load_study({"design": design, "estimators": "MLE", "design_draws": 2})
    drawn = study.cases[0].design
    panel = draw_panel(drawn, study.streams, REPLICATIONS)
    columns = [panel.y, panel.time, panel.unit, *panel.x, *panel.z]
    weights = np.sqrt(np.arange(1, panel.n_rows + 1))  # so that the order of rows counts too
    sums = _plain([column @ weights for column in columns])
    return {"revisions": design_revisions(drawn), "numbers": {"weighted sums": sums}}


def _fit_entry(design: dict[str, Any], estimator: dict[str, Any]) -> Entry:
    study = load_study({"design": design, "estimators": [estimator]})
    (case,) = study.cases
    return _method_entry(case.design, study.streams, case.methods[0])


def _method_entry(design: Design, streams: Streams, method: Method) -> Entry:
    (draws,) = run_batch(Batch(design, streams, REPLICATIONS, (method,)))
    return {
        "revisions": revisions_of(design, method),
        "numbers": {"estimate": _plain(draws.estimate), "std_error": _plain(draws.std_error)},
    }


def _plain(values: Any) -> list[float | None]:
    return [float(f"{value:.10g}") if np.isfinite(value) else None for value in np.ravel(values)]


def has_moved(old: Entry, new: Entry) -> bool:
    """Whether the numbers differ by more than another processor's rounding."""
    for quantity, values in old["numbers"].items():
        before, after = np.array(values, float), np.array(new["numbers"].get(quantity), float)
        if before.shape != after.shape:
            return True
        if not np.allclose(before, after, rtol=1e-6, atol=1e-7, equal_nan=True):
            return True
    return False


def repin(pinned: dict[str, Entry], now: dict[str, Entry]) -> tuple[dict[str, Entry], list[str]]:
    """The entries to store, and the objections to storing them."""
    entries, objections = {}, []
    for name, new in now.items():
        old = pinned.get(name, new)
        if any(new["revisions"].get(part, 0) < n for part, n in old["revisions"].items()):
            objections.append(f"{name}: a revision was lowered")
        elif old["revisions"] != new["revisions"]:
            entries[name] = new
        elif has_moved(old, new):
            objections.append(f"{name}: moved; raise one of {', '.join(new['revisions'])}")
        else:
            entries[name] = old
    return entries, objections


def read_pins() -> dict[str, Entry]:
    """The entries as last pinned."""
    return json.loads(PINS.read_text(encoding="utf-8")) if PINS.exists() else {}


def check(pattern: str) -> None:
    """Exit with an error unless the entries that match are as pinned."""
    pinned = {name: entry for name, entry in read_pins().items() if re.search(pattern, name)}
    if not pinned:
        sys.exit(f"No pinned entry matches {pattern}.")
    entries, objections = repin(pinned, compute(pattern))
    changed = sorted(name for name in pinned | entries if pinned.get(name) != entries.get(name))
    if changed:
        sys.exit("\n".join(objections or [f"{name}: must be pinned anew" for name in changed]))
    print(f"All {len(pinned)} entries are as pinned.")


def main() -> None:
    """Pin the numbers anew, or exit with the objections."""
    parser = argparse.ArgumentParser(description="Pin the numbers that the code gives.")
    parser.add_argument("--check", metavar="REGEX", help="only check the entries that match")
    pattern = parser.parse_args().check
    logging.disable(logging.WARNING)  # such small panels earn many warnings
    if pattern is not None:
        check(pattern)
        return
    pinned = read_pins()
    entries, objections = repin(pinned, compute())
    if objections:
        sys.exit("\n".join([*objections, "Nothing was written."]))
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in sorted(entries.items())]
    PINS.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8", newline="\n")
    for name in sorted(pinned.keys() - entries.keys()):
        print(f"{name}: dropped, since it no longer applies")
    changed = sum(entry != pinned.get(name) for name, entry in entries.items())
    print(f"Pinned {changed} of {len(entries)} entries anew.")


if __name__ == "__main__":
    main()
