"""The `estimators` and `solvers` of a config."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hospido_mc.designs.design import Design, digest
from hospido_mc.errors import canonical, suggest
from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.estimators.base import COVARIANCES, Estimates, Estimator, Problem, Setting
from hospido_mc.options import Option
from hospido_mc.solvers.newton import SOLVERS, Solver
from hospido_mc.solvers.steps import check_dense
from hospido_mc.study.design_config import KEYS as DESIGN_KEYS
from hospido_mc.study.design_config import Block, name_in
from hospido_mc.study.entries import Entry

# Keys that a study sets for all estimators, and that an estimator may set for itself.
FIT_KEYS = {
    "solvers": Option("choice", ("ENR",), SOLVERS, many=True),
    "vcov": Option("choice", "observed", COVARIANCES),
    "tolerance": Option("number", Solver.tolerance, low=1e-10, high=1e-4),
    "max_iterations": Option("integer", low=1, high=10**5),
}


@dataclass(frozen=True)
class Method:
    """An estimator with its options and one solver."""

    label: str
    name: str
    options: Mapping[str, Any]
    solver: Solver
    vcov: str
    supplementary: bool = False  # left out of a paper's layout and of its Failure rows

    @property
    def estimator(self) -> Estimator:
        return get_estimator(self.name)

    @cached_property
    def key(self) -> str:
        """Identifies everything that affects the numbers; the label does not."""
        solver = (self.solver.name, self.solver.tolerance, self.solver.limit)
        return digest([self.name, self.options, solver, self.vcov])

    def estimate(self, problem: Problem) -> Estimates:
        return self.estimator.estimate(problem, **self.options)


@dataclass(frozen=True)
class Choice:
    method: Method
    where: Mapping[str, list[str]]
    entry: Entry


def read_methods(top: Block) -> list[Choice]:
    shared = {key: top[key].read(o) if key in top else o.default for key, o in FIT_KEYS.items()}
    choices = []
    for entry in top["estimators"].items():
        detailed = isinstance(entry.value, dict)
        text = name_in(entry) if detailed else entry.text()
        if "," in text:
            raise entry.error(f"write a list in brackets: [{text}].")
        with entry.blame():
            name = canonical(text, ESTIMATORS, "estimator")
        known = get_estimator(name).options
        general = ("name", "label", "where", "supplementary", *FIT_KEYS)
        given = entry.mapping([*general, *known]) if detailed else {}
        fit = shared | {key: given[key].read(o) for key, o in FIT_KEYS.items() if key in given}
        options = {
            key: given[key].read(o) if key in given else o.default for key, o in known.items()
        }
        label = given["label"].text() if "label" in given else name
        aside = "supplementary" in given and given["supplementary"].read(Option("flag"))
        for solver_name in dict.fromkeys(fit["solvers"]):
            solver = Solver(solver_name, fit["tolerance"], fit["max_iterations"])
            method = Method(label, name, options, solver, fit["vcov"], aside)
            choices.append(Choice(method, read_where(given.get("where")), entry))
    return choices


def read_where(entry: Entry | None) -> dict[str, list[str]]:
    """A filter on designs: for some design keys, the values that pass."""
    where = {}
    for key, values in entry.mapping().items() if entry else ():
        known = {name.lower(): name for name in DESIGN_KEYS}
        if key.lower() not in known and not key.startswith("parameters."):
            raise values.error(f"'{key}' is not a design key. {suggest(key, DESIGN_KEYS)}")
        where[known.get(key.lower(), key)] = [item.text() for item in values.items()]
    return where


def same_value(a: Any, b: Any) -> bool:
    try:
        return float(a) == float(b)
    except (TypeError, ValueError):
        return str(a).strip().lower() == str(b).strip().lower()


def matches(where: Mapping[str, list[str]], settings: Mapping[str, Any]) -> bool:
    return all(any(same_value(v, settings.get(k)) for v in values) for k, values in where.items())


def select_methods(
    choices: list[Choice], design: Design, setting: Setting, point: Entry
) -> tuple[Method, ...]:
    """The methods for one design. One that cannot apply to it is refused."""
    methods: dict[tuple[str, str], Method] = {}
    for choice in choices:
        method = choice.method
        if not matches(choice.where, design.settings):
            continue
        if (method.label, method.solver.name) in methods:
            raise choice.entry.error(f"{method.label} is listed twice. Give each its own 'label'.")
        if objection := method.estimator.objection(setting, method.options):
            raise choice.entry.error(
                f"{method.label} does not apply to the design at "
                f"{point.place.rpartition(', ')[2]}: {objection}"
            )
        if method.solver.name == "NR":
            with point.blame():
                check_dense(design.n * (1 + len(setting.slopes)) + len(design.model.terms))
        methods[method.label, method.solver.name] = method
    if not methods:
        raise point.error("no estimator applies to this design. Check each one's 'where'.")
    return tuple(methods.values())
