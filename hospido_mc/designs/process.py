"""Running a design's process: its variables, its outcome, and which rows are seen."""

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.core.roles import Role
from hospido_mc.designs.design import BY_PERIOD, ERRORS, OUTCOME, Variable
from hospido_mc.designs.scope import Generators, Scope, Source
from hospido_mc.designs.shared_draws import Groups
from hospido_mc.errors import InputError
from hospido_mc.families import Family
from hospido_mc.families.core.joint import Joint
from hospido_mc.formula.arithmetic import current_names
from hospido_mc.formula.syntax import Node


class DesignError(InputError):
    """An error in one part of a design. `path` is the sequence of config keys that leads to it."""

    def __init__(self, message: str, path: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.path = path


def draw_process(scope: Scope, fixed: Generators, fresh: Source) -> None:
    """Draw the design's variables and outcomes, and store them in `scope`.

    Variables take their random numbers from `fixed`, which replications may share. The outcome, and
    any variable that is always redrawn, takes them from `fresh`, which has a generator for each
    replication.
    """
    feedback: list[Variable] = []  # those that depend on past outcomes, directly or not
    for variable in scope.design.variables:
        if {*scope.design.outcomes, *(v.name for v in feedback)} & set(variable.expression.names()):
            feedback.append(variable)
        else:
            _draw_variable(scope, variable, _generators_of(variable, fixed, fresh))
    _draw_outcomes(scope, feedback, fixed, fresh)


def _generators_of(variable: Variable, fixed: Generators, fresh: Source) -> Generators:
    return fresh.generators if variable.always_redrawn else fixed


def _is_valid(scope: Scope, values: Floats, at: int | None = None) -> bool:
    """Return whether the values at position `at`, or in all periods, are finite where they must be.

    They may be missing in a design with a data file, and before period 1 in one that uses of().
    """
    if scope.design.data:
        return not np.isinf(values).any()
    if scope.design.reads_other_units:
        is_excused = np.isnan(values) & scope.before_period_one(values, at)
        return bool((np.isfinite(values) | is_excused).all())
    return bool(np.isfinite(values).all())


def _evaluate(
    scope: Scope,
    node: Node,
    source: Source,
    path: tuple[str, ...],
    *,
    at: int | None = None,
    may_be_missing: bool = False,
) -> Floats:
    """Return the value of `node`, raising any fault as a DesignError for the config key `path`."""
    try:
        values = scope.evaluate(node, source, at)
    except InputError as error:
        raise DesignError(str(error), path) from None
    is_valid = not np.isinf(values).any() if may_be_missing else _is_valid(scope, values, at)
    if not is_valid:
        raise DesignError(
            f"'{node}' is undefined or infinite in some draws. {_likely_causes(scope)}", path
        )
    return values


def _likely_causes(scope: Scope) -> str:
    """Return what to check when one of the design's expressions is undefined."""
    causes = (
        "Check for the log or root of a negative number, an argument out of range, or an "
        "explosive recursion."
    )
    if not scope.design.reads_other_units:
        return causes
    return (
        f"{causes} In of(u, t), t must be a whole number from 1 to n = {scope.design.n}, so T "
        "cannot exceed n, and there is no value before period 1 for a lag to use. A unit's pair "
        "with itself is drawn even if it is not observed: guard it with where(i == t, 0, ...)."
    )


def _draw_variable(scope: Scope, variable: Variable, generators: Generators) -> None:
    """Draw a variable into `scope`, period by period if it depends on its own past."""
    name, path = variable.name, ("variables", variable.name)
    groups = _groups_of(scope, variable, generators)
    source = Source(generators, variable.per_unit, groups)
    if variable.initial is None and name not in variable.expression.names():
        scope.values[name] = _evaluate(scope, variable.expression, source, path)
    else:
        # Even if its own draws are fixed, it may use a variable that each replication redraws.
        used = {each for node in variable.nodes for each in node.names()} - {name}
        replications = max([len(generators), *(scope.values[each].shape[1] for each in used)])
        scope.values[name] = np.zeros((scope.periods, replications, scope.design.n))
        for at in range(scope.periods):
            _advance(scope, variable, source, at)
    if variable.per_unit and len(scope.values[name]) > 1:
        raise DesignError(
            f"'{name}' is a unit's variable, but it changes over time. "
            "Use mean(v) or at(v, period) on variables that do.",
            path,
        )
    if groups and not groups.have_one_value(scope.values[name]):
        group = "period" if variable.by == BY_PERIOD else f"group of {variable.by}"
        raise DesignError(
            f"'{name}' must have one value in each {group}, but it uses something that varies "
            "there. Move that part to a row's variable.",
            path,
        )


def _groups_of(scope: Scope, variable: Variable, generators: Generators) -> Groups | None:
    if variable.by is None:
        return None
    path = ("variables", variable.name)
    source = Source(generators)
    values = {each: _evaluate(scope, each, source, path) for each in variable.by.factors}
    try:
        return Groups.of(variable.by, values, scope.design.early_periods)
    except InputError as error:
        raise DesignError(str(error), path) from None


def _advance(scope: Scope, variable: Variable, source: Source, at: int) -> None:
    """Draw a variable in the period at position `at`."""
    node = variable.initial if scope.starts_at(at) and variable.initial else variable.expression
    values = _evaluate(scope, node, source, ("variables", variable.name), at=at)
    scope.values[variable.name][at] = values[0]


def _draw_outcomes(
    scope: Scope, feedback: list[Variable], fixed: Generators, fresh: Source
) -> None:
    """Draw the outcomes into `scope`, period by period if anything depends on past outcomes.

    `feedback` lists the variables that depend on past outcomes, which are drawn along with them.
    """
    design, family, outcomes = scope.design, scope.design.family, set(scope.design.outcomes)
    phi = family.internal(np.array([[design.parameters[name] for name in family.ancillary]]))[0]
    noise = scope.random_numbers(family.noise, fresh) if design.errors is None else np.empty(0)
    nodes = [node for node in (*design.all_indices, design.errors) if node]
    uses_outcome = any(outcomes & set(node.names()) for node in nodes)
    has_start = bool(design.initial or design.initial_outcome)
    recursive = uses_outcome or has_start or design.has_lagged_errors or bool(feedback)
    positions = range(scope.periods) if recursive else [None]  # None is all periods at once
    # If one index has the other equation's current outcome, a first round settles that outcome.
    rounds = 2 if any(outcomes & current_names(node) for node in design.all_indices) else 1
    unknown = np.full((scope.periods, 1, 1), np.nan)
    given = {name: scope.values.get(name, unknown) for name in outcomes}
    shape = (scope.periods, len(fresh.generators), design.n)
    for name in (*outcomes, *(variable.name for variable in feedback)):
        scope.values[name] = np.zeros(shape)
    if design.errors is not None:
        scope.errors = np.zeros(shape)
    if design.has_lagged_errors:
        scope.values[ERRORS] = np.zeros(shape)

    for at in positions:
        now = slice(None) if at is None else slice(at, at + 1)
        for variable in feedback:
            _advance(scope, variable, Source(_generators_of(variable, fixed, fresh)), now.start)
        if scope.starts_at(at) and design.initial_outcome is not None:
            if design.has_lagged_errors:  # the next period's errors need this one's
                _draw_errors(scope, fresh, at)
            scope.values[OUTCOME][now] = _first_outcome(scope, design.initial_outcome, fresh, at)
            continue
        for _ in range(rounds):
            eta = _indices(scope, Source(fixed), at)
            error = noise[now] if design.errors is None else _draw_errors(scope, fresh, at)
            for name, values in zip(design.outcomes, _draw(family, eta, phi, error), strict=True):
                scope.values[name][now] = values
        if design.data or design.reads_other_units:
            _keep_given(scope, eta, {name: values[now] for name, values in given.items()}, now)
    _check_outcomes(scope)


def _indices(scope: Scope, source: Source, at: int | None) -> list[Floats]:
    """Return the family's indices at position `at`, or in all periods."""
    design = scope.design
    if scope.starts_at(at) and design.initial is not None:
        return [_evaluate(scope, design.initial, source, ("initial",), at=at)]
    paths = [("index",), *(("indices", label) for label in design.indices)]
    return [
        _evaluate(scope, node, source, path, at=at)
        for node, path in zip(design.all_indices, paths, strict=True)
    ]


@np.errstate(all="ignore")  # an outcome that overflows is refused afterwards
def _draw(family: Family, eta: list[Floats], phi: Floats, error: Floats) -> list[Floats]:
    if isinstance(family, Joint):
        return family.draw_jointly(eta, phi, error)
    return [family.draw(eta[0], phi, error)]


def _check_outcomes(scope: Scope) -> None:
    """Refuse outcomes that overflow. Only an outcome that was not selected may be missing."""
    family = scope.design.family
    for name in scope.design.outcomes:
        values = scope.values[name]
        may_be_unseen = name == OUTCOME and family.role is Role.SELECTS
        if _is_valid(scope, values) or (may_be_unseen and not np.isinf(values).any()):
            continue
        if family.multi_index:
            raise DesignError(f"{name} overflows. Make its index smaller.", ("indices",))
        raise DesignError("the outcome overflows. Make the index smaller.", ("index",))


def _draw_errors(scope: Scope, fresh: Source, at: int | None) -> Floats:
    """Draw, store and return the design's own errors at position `at`, or in all periods."""
    design, now = scope.design, slice(None) if at is None else slice(at, at + 1)
    assert design.errors is not None and scope.errors is not None
    errors = _evaluate(scope, design.errors, fresh, ("errors",), at=at)
    scope.errors[now] = errors
    if design.has_lagged_errors:
        # Where a data file leaves an error missing, its lag counts as 0, as before the start.
        scope.values[ERRORS][now] = np.nan_to_num(errors)
    return errors


def _keep_given(scope: Scope, eta: list[Floats], given: dict[str, Floats], now: slice) -> None:
    """Restore the data file's `given` outcomes in the rows of `now` where any index is missing.

    Without a data file, the outcomes in those rows are missing too.
    """
    design, missing = scope.design, np.isnan(np.broadcast_arrays(*eta))
    second = design.outcomes[-1]
    if (
        design.family.role is Role.SELECTS
        and (missing[0] & ~missing[1] & (given[second] == 0)).any()
    ):
        raise DesignError(
            f"the index is missing in rows where the file's {second} is 0. They could never be "
            "selected, which would bias every estimator. Fill in their variables.",
            ("index",),
        )
    for name, values in given.items():
        np.copyto(scope.values[name][now], values, where=missing.any(axis=0))


def _first_outcome(scope: Scope, node: Node, fresh: Source, at: int | None) -> Floats:
    """Return the initial outcome that `node` gives, with new draws in each replication."""
    family, path = scope.design.family, ("initial_outcome",)
    outcome = _evaluate(scope, node, fresh, path, at=at)
    if not family.accepts(outcome.ravel()).all():
        raise DesignError(
            f"the {family.name} family's outcomes are {family.support}, but '{node}' takes other "
            "values. To set the first period's index instead, use the key 'initial'.",
            path,
        )
    return outcome


def seen_rows(scope: Scope, fresh: Source) -> Mask | None:
    """Return whether each row of each replication is seen, or None if the design hides no row.

    The rows are chosen after the whole process is drawn, so it runs on through those not seen.
    """
    design, seen = scope.design, None
    if design.attrition is not None:
        seen = _still_present(scope, design.attrition, fresh)
    if design.observed_rows is not None:
        holds = _is_observed(scope, design.observed_rows, fresh)
        seen = holds if seen is None else seen & holds
    return seen


def _is_observed(scope: Scope, condition: Node, fresh: Source) -> Mask:
    """Return where the condition holds. It does not hold where it is missing."""
    values = _evaluate(scope, condition, fresh, ("observed",), may_be_missing=True)
    if not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise DesignError(
            f"'observed' is a condition, such as y > 0, but '{condition}' takes other values than "
            f"0 and 1. If it is the probability that a row is seen, write bernoulli({condition}).",
            ("observed",),
        )
    return values == 1


def _still_present(scope: Scope, attrition: Node, fresh: Source) -> Mask:
    """Return whether each unit is still observed in each period of each replication.

    From period 2 on, a unit leaves for good with the probability that `attrition` gives.
    """
    chance = _evaluate(scope, attrition, fresh, ("attrition",))
    if ((chance < 0) | (chance > 1)).any():
        raise DesignError(
            "attrition is a probability per period, so it must lie from 0 to 1.", ("attrition",)
        )
    leaves = scope.random_numbers(lambda rng, shape: rng.random(shape), fresh) < chance
    return ~np.logical_or.accumulate(leaves & (scope.values["t"] >= 2), axis=0)
