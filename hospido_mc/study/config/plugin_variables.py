"""A plugin's `variables`: those of the design that it sees beside the model's."""

from dataclasses import replace

from hospido_mc.designs.design import Design
from hospido_mc.designs.further_variables import with_variables
from hospido_mc.designs.generated import GeneratorError
from hospido_mc.designs.simulate import Streams, simulate
from hospido_mc.errors import suggest
from hospido_mc.estimators.method import Method
from hospido_mc.formula.syntax import parse
from hospido_mc.plugins.loading import Plugin
from hospido_mc.plugins.tracebacks import explain
from hospido_mc.study.config.entries import Entry
from hospido_mc.study.config.trial import first_that_works, trial_design
from hospido_mc.study.config.variables import refuse_draws

VARIABLES = "variables"


def without_variables(entry: Entry, plugin: Plugin) -> tuple[Entry, tuple[str, ...]]:
    """Return a plugin's entry without its `variables`, and the expressions that are listed there.

    The key is left as it is if the plugin takes an option of that name.
    """
    given = dict(entry.mapping())
    own = plugin.parameters if plugin.is_function else plugin.resolve().options
    takes_any = plugin.is_function and any(each.kind is each.VAR_KEYWORD for each in own.values())
    if VARIABLES not in given or VARIABLES in own or takes_any:
        return entry, ()
    items = given.pop(VARIABLES).items()
    for item in items:
        with item.blame():
            refuse_draws(item, parse(item.text()))
    return replace(entry, value=given), tuple(dict.fromkeys(item.text() for item in items))


def check_variables(method: Method, design: Design, entry: Entry) -> None:
    """Refuse a plugin's variables if a trial draw of the design cannot supply them."""
    if not method.variables:
        return
    names = [name for text in method.variables for name in parse(text).names()]
    for name in () if design.generator else names:
        if name not in design.names:
            raise entry.error(
                f"{method.label} asks for '{name}', which the design lacks. "
                f"{suggest(name, design.names)}"
            )
    trial, streams = trial_design(design), Streams(0)
    replications = [first_that_works(trial)]
    simulation = simulate(trial, streams, replications)
    try:
        with entry.blame():
            with_variables(trial, streams, replications, simulation, method.variables)
    except GeneratorError as error:
        reason = explain(error.__cause__ or error, design.generator)
        raise entry.error(f"{method.label} cannot get its variables: {reason}") from None
