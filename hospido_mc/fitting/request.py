"""What a user asks of a fit, checked as far as it can be without the data."""

import functools
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hospido_mc.core import resources
from hospido_mc.errors import InputError, as_list, canonical, check_text
from hospido_mc.estimators import get_estimator
from hospido_mc.estimators.description import Estimator, Options, reserved_names
from hospido_mc.estimators.method import BOOTSTRAP, LEVEL, MAX_ITERATIONS, Method, check_bootstrap
from hospido_mc.estimators.registry import estimator_name
from hospido_mc.families import Family, family_class
from hospido_mc.fitting.aliases import about_argument, vcov_name
from hospido_mc.formula.equations import with_equation
from hospido_mc.formula.sampling import Sampling, read_sampling
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.terms import Sides, extra_columns, split_formula
from hospido_mc.inference.covariance import COVARIANCES
from hospido_mc.io.raw_table import RawTable
from hospido_mc.io.readers import read_table
from hospido_mc.options import JOBS, Option, expressions_in, read_options, spellings
from hospido_mc.solvers.settings import SOLVERS, Algorithm, Solver

TOLERANCE = 1e-10  # tighter than a study's, so that standard errors too are right to 1e-6
_SETTINGS = {
    "vcov": Option("choice", choices=COVARIANCES),
    "solver": Option("choice", Algorithm.ENR, SOLVERS),
    "level": LEVEL,
    "bootstrap": BOOTSTRAP,
    "seed": Option("integer", 0, low=0, high=2**63 - 1),
    "jobs": JOBS,
    "max_iterations": MAX_ITERATIONS,
}


@dataclass(frozen=True)
class Reading:
    """What the user said about how to read the data."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    missing: Sequence[str] = ()

    def read(self, data: Any, wanted: Sequence[str], optional: Sequence[str] = ()) -> RawTable:
        """Read the wanted columns of a file or a frame."""
        return read_table(data, list(dict.fromkeys(wanted)), optional, **vars(self))


@dataclass(frozen=True)
class Request:
    """The arguments of `fit`, but for the data."""

    sides: Sides
    sampling: Sampling
    time: str | None
    reading: Reading
    family: type[Family]
    family_options: Options
    methods: Mapping[str, Method]  # by name; they differ only in their estimators and options
    seed: int

    @property
    def extra(self) -> dict[str, Node]:
        """Return the columns outside the formula that options name."""
        named = expressions_in(self.family.options, self.family_options)
        for method in self.methods.values():
            named += expressions_in(method.estimator.options, method.options)
        return extra_columns(named)

    @property
    def reserved(self) -> str:
        """Return a regular expression for the names that the family and estimators add."""
        return reserved_names(self.family, [method.estimator for method in self.methods.values()])


def read_request(
    formula: str,
    *,
    time: str | None,
    family: Any,
    equation: str | None = None,
    estimator: Any,
    plugins: Any = (),
    reading: Mapping[str, Any],
    sampling: Mapping[str, Any],
    settings: Mapping[str, Any],
    options: Mapping[str, Any],
) -> Request:
    """Check the arguments of `fit`, and return them as a request.

    `reading`, `sampling` and `settings` hold those groups of arguments, and `options` the rest.
    """
    check_text("formula", formula)
    if not isinstance(time, str | None):
        raise InputError(
            f"time takes the name of one column, the periods', not {time!r}. "
            "The unit is named in the formula, after the '|'."
        )
    chosen = read_options(_SETTINGS, {**settings, "vcov": vcov_name(settings.get("vcov"))}, "fit")
    check_bootstrap(chosen["bootstrap"])
    kind, estimators = _find_by_name(family, estimator, as_list(plugins))
    owners = {name: (own or get_estimator(name)).options for name, own in estimators.items()}
    owners = {kind.name: kind.options} | owners
    if _is_choice_of_option("weights", sampling["weights"], owners):
        options = {**options, "weights": sampling["weights"]}
        sampling = {**sampling, "weights": None}
    shared = _share_options(options, owners)
    threads = chosen["jobs"] or _all_cores()
    solver = Solver(chosen["solver"], TOLERANCE, chosen["max_iterations"], threads)
    inference = {key: chosen[key] for key in ("vcov", "level", "bootstrap")}
    return Request(
        sides=with_equation(split_formula(formula), equation, kind.role, kind.name),
        sampling=read_sampling(**sampling),
        time=time,
        reading=_read_reading(reading),
        family=kind,
        family_options=shared[kind.name],
        methods={
            name: Method(name, name, shared[name], solver, own_estimator=own, **inference)
            for name, own in estimators.items()
        },
        seed=chosen["seed"],
    )


def _find_by_name(
    family: Any, estimator: Any, sources: list[Any]
) -> tuple[type[Family], dict[str, Estimator | None]]:
    """Return the family, and the estimators by name, with None for each built-in one.

    A family or an estimator that is given as an object is a plugin, like the `sources`.
    """
    if isinstance(family, Family):
        raise InputError("family takes the class itself, without (). Give its options as keywords.")
    if getattr(family, "__module__", "").startswith("hospido_mc."):
        family = family.name
    given = [family, *as_list(estimator)]
    objects = [each for each in given if callable(each) or isinstance(each, Estimator)]
    if not (objects or sources):
        return family_class(family), dict.fromkeys(estimator_names(estimator))

    # Few fits need these, so the others do not wait for them to load.
    from hospido_mc.plugins.estimator import as_estimator, estimator_plugins
    from hospido_mc.plugins.family import own_families
    from hospido_mc.plugins.loading import load_plugins, name_of

    plugins = load_plugins([*sources, *objects])
    family, *listed = (name_of(each) if each in objects else each for each in given)
    own = estimator_plugins(plugins)
    names = estimator_names(listed, own)
    estimators = {name: as_estimator(own[name]) if name in own else None for name in names}
    return family_class(family, own_families(plugins)), estimators


def estimator_names(estimator: str | Sequence[str], own: Collection[str] = ()) -> list[str]:
    """Return each estimator's name once, from a list or from text with commas between names."""
    for text in as_list(estimator):
        check_text("estimator", text)
    listed = [name.strip() for text in as_list(estimator) for name in text.split(",")]
    if not listed:
        raise InputError("name at least one estimator.")
    return list(dict.fromkeys(estimator_name(name, own) for name in listed))


def _read_reading(given: Mapping[str, Any]) -> Reading:
    texts = {name: value for name, value in given.items() if name != "missing"}
    for name, value in texts.items():
        if value is not None:
            check_text(name, value)
    if isinstance(given["missing"], Mapping):
        raise InputError("missing takes a list of codes, which apply to every column.")
    codes = [str(code) for code in as_list(given["missing"])]
    for code in codes:
        if re.fullmatch(r"[-+.\d]+( *[,;] *[-+.\d]+)+|[-+.\d]+( +[-+.\d]+)+", code.strip()):
            raise InputError(
                f"the missing code '{code}' looks like several. Give each its own --missing, or in "
                "Python a list, and write decimals with a point."
            )
    return Reading(**texts, missing=codes)


def _is_choice_of_option(name: str, value: Any, owners: Mapping[str, Mapping[str, Option]]) -> bool:
    """Say whether the value is meant for an estimator's option, as in weights="bartlett"."""
    choices = [choice for each in owners.values() if name in each for choice in each[name].choices]
    return isinstance(value, str) and value.strip().lower() in choices


def _share_options(
    options: Mapping[str, Any], owners: Mapping[str, Mapping[str, Option]]
) -> dict[str, dict[str, Any]]:
    """Give each option to every owner that has one of that name."""
    known = sorted({key for each in owners.values() for key in spellings(each)})
    for key, value in options.items():
        if value is not None and key.lower() not in known and (advice := about_argument(key)):
            raise InputError(f"unknown option '{key}'. {advice}")
    try:
        given = {canonical(k, known, "option"): v for k, v in options.items() if v is not None}
    except InputError as error:
        raise InputError(f"for {', '.join(owners)}: {error}") from None
    return {
        name: read_options(each, {key: given[key] for key in spellings(each) if key in given}, name)
        for name, each in owners.items()
    }


@functools.cache
def _all_cores() -> int:
    """Count the cores once, since reading a job's limits takes a tenth as long as a small fit."""
    return resources.cores()
