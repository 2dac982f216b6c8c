"""Warnings about a design that runs, but may not show what the user meant.

The warnings are logged when the config is read, and stored for the notes under its tables.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hospido_mc.core.wording import in_words
from hospido_mc.designs.design import Design
from hospido_mc.designs.error_spread import Spread, compare_spread, standard_spread
from hospido_mc.designs.randomness import (
    frozen_in_errors,
    frozen_in_index,
    noise_in_index,
    replications_differ,
)
from hospido_mc.estimators.caveats import caveats
from hospido_mc.estimators.description import Estimand, Setting
from hospido_mc.estimators.method import Method
from hospido_mc.families import Family
from hospido_mc.study.config.entries import Keys, Place, entries_under
from hospido_mc.study.config.fitted_indices import FittedIndex, fitted_indices
from hospido_mc.study.config.function_targets import is_free_of_scale
from hospido_mc.study.config.methods import bandwidths
from hospido_mc.study.config.targets import true_ancillaries
from hospido_mc.study.config.variables import recursive_names


@dataclass(frozen=True)
class Caution:
    """One warning about a design."""

    subject: str  # a grid of designs logs only its first warning on each subject
    text: str  # it follows a colon
    place: Place | None = None  # of the key at fault, if it is not the design as a whole


def check_replications_differ(
    design: Design, section: Keys, design_draws: int, replications: int
) -> None:
    """Refuse a design that would fit the same data set again and again."""
    if replications_differ(design):
        return
    frozen = frozen_in_errors(design) + frozen_in_index(design)
    if frozen and design_draws >= max(replications, 2):  # each has a draw of its own
        return
    remedy = "Put a draw under 'errors', such as normal(0, 1)."
    if frozen:
        remedy = (
            f"Give {in_words(frozen)} 'redraw: always', or the design 'redraw: all'. Serially "
            "correlated errors can also be written with lag(errors)."
        )
    raise section["errors"].error(
        "nothing in this design is drawn anew in each replication, so the replications would be "
        f"copies of the same data. {remedy}"
    )


def find_cautions(
    design: Design, methods: Sequence[Method], setting: Setting, section: Keys, design_draws: int
) -> list[Caution]:
    """Return the warnings about a design, which has its targets, and about its methods."""
    found = [
        *_about_frozen_errors(design, section, design_draws),
        *_about_scale_parameters(design, section),
        *_about_bandwidths(design, methods, setting),
    ]
    if any(map(_assumes_a_scale, methods)):
        for index in fitted_indices(design, setting.panel):
            found += _about_scale_of_coefficients(design, index, section)
    for method in methods:
        for text in caveats(method.label, method.estimator, setting):
            found.append(Caution(f"the bias that {method.name} leaves", text))
    return found


def _assumes_a_scale(method: Method) -> bool:
    """Return whether the method takes the scale of its coefficients from the family's error."""
    estimator = method.estimator
    return estimator.estimand is not Estimand.DIRECTION and not estimator.fits_error_law


def _about_frozen_errors(design: Design, section: Keys, design_draws: int) -> Iterator[Caution]:
    """Warn of errors that are partly drawn once, which shows as bias where spread was meant."""
    in_errors = frozen_in_errors(design)
    if in_errors:
        times = "once" if design_draws == 1 else f"only {design_draws:,} times"
        text = (
            f"part of the error is frozen, since {_are(in_errors)} drawn {times}. That part shows "
            "as bias and not as spread, and distorts coverage. Give "
            f"{in_words(in_errors)} 'redraw: always', or the design 'redraw: all'."
        )
        yield Caution(text, text, section["errors"].place)
    # To condition on a variable that the model omits can be a choice, which these keys state.
    is_chosen = "redraw" in section or design_draws > 1
    in_index = [name for name in frozen_in_index(design) if name not in in_errors]
    if in_index and not is_chosen:
        text = (
            f"{_are(in_index)} drawn once and left out of the model, so that part of the error is "
            "frozen: it shows as bias and not as spread. Use a variable with 'redraw: always', or "
            "give the design 'redraw: all', or 'redraw: errors' to keep it fixed."
        )
        yield Caution(text, text)


def _are(names: Sequence[str]) -> str:
    return f"{in_words(names)} {'is' if len(names) == 1 else 'are'}"


def _about_scale_parameters(design: Design, section: Keys) -> Iterator[Caution]:
    """Warn of the family's own parameters that the design's errors leave without a truth."""
    settled = [*entries_under(section, "truth"), *(target.term for target in design.targets)]
    unknown = [name for name in true_ancillaries(design) if name not in settled]
    if unknown:
        text = (
            f"the errors may not have the family's own spread, so the true {_are(unknown)} "
            "unknown and not followed. Give a value, or 'skip', under 'truth'."
        )
        yield Caution(text, text, section["errors"].place)


def _about_scale_of_coefficients(
    design: Design, index: FittedIndex, section: Keys
) -> Iterator[Caution]:
    """Warn where even many periods would not bring the estimates to the index's coefficients."""
    given = entries_under(section, "truth")
    fitted, coefficients = design.fitted, list(index.truths())
    terms = _changed_by_scale(design, coefficients, given)
    if not terms:
        return
    noise = noise_in_index(design) if _has_fixed_scale(design.family) else []
    if (design.errors is not None or noise) and _has_fixed_scale(fitted):
        entry = section["index" if design.errors is None else "errors"]
        with entry.blame():
            spread = compare_spread(design, fitted, noise)
        if spread is not Spread.SAME:
            terms = _changed_by_scale(design, [*coefficients, *fitted.ancillary], given)
            alternative = _what_is_free_of_scale(design, index, terms)
            errors = "the errors"
            if noise:
                errors += f", with {in_words([str(summand) for _, summand in noise])} in the index,"
            text = (
                f"{errors} have a {spread} standard deviation than the {fitted.name} family's, "
                f"which is {standard_spread(fitted):.2g}. That puts the coefficients on another "
                f"scale, so the bias of {in_words(terms)} includes the change of scale. Rescale "
                f"the errors, or give the values under 'truth'. {alternative}"
            )
            yield Caution(text, text, entry.place)
    elif _has_another_link(index):
        text = (
            f"the {fitted.name} family's coefficients are on another scale than the "
            f"{design.family.name} family's, so the bias of {in_words(terms)} includes that "
            "difference. To leave it out, give the value under 'truth'. "
            f"{_what_is_free_of_scale(design, index, terms)}"
        )
        yield Caution(text, text, section["fit_family"].place)


def _changed_by_scale(design: Design, terms: Sequence[str], given: Keys) -> list[str]:
    """Return the targets whose truth would be another if these terms were on another scale.

    A value under `truth` is taken to be on the fitted scale already.
    """
    stated = [name for name, entry in given.items() if entry.text().lower() != "skip"]
    scaled = [term for term in terms if term not in stated]
    nonzero = [target.term for target in design.targets if target.truth]
    return [term for term in scaled if term in nonzero] + [
        name
        for name, function in design.functions.items()
        if name not in stated and not is_free_of_scale(function, scaled)
    ]


def _what_is_free_of_scale(design: Design, index: FittedIndex, changed: Sequence[str]) -> str:
    """Name the design's targets that no change of scale affects, or else suggest some."""
    free = [name for name in (*design.functions, *design.margins) if name not in changed]
    if free:
        return f"This does not affect {in_words(free)}."
    parameters = [each.parameter for each in index.truths().values()]
    usable = [p for p in parameters if parameters.count(p) == 1 and design.parameters[p]]
    if len(usable) < 2:
        return "Or follow an average effect under 'margins', which is free of scale."
    return (
        f"Or follow what is free of scale: 'targets: {{ratio: {usable[1]} / {usable[0]}}}', or an "
        "average effect under 'margins'."
    )


def _has_fixed_scale(family: Family) -> bool:
    """Return whether the family has an error whose spread is assumed, and not estimated."""
    return family.latent and not family.has_units


def _has_another_link(index: FittedIndex) -> bool:
    design, alone = index.view, index.index.alone
    if design.fitted.nominal:
        return design.fitted.name != design.family.name
    drawn = index.drawn.glm if index.drawn else None
    fitted = alone.family.glm if alone else None
    return bool(drawn and fitted and drawn[1] != fitted[1])


def _about_bandwidths(
    design: Design, methods: Sequence[Method], setting: Setting
) -> Iterator[Caution]:
    """Warn of corrections that take the regressors for strictly exogenous when they are not."""
    lags = bandwidths(methods, setting)
    labels = list(dict.fromkeys(each.label for each in methods if lags.get(each.key) == 0))
    fed_back = recursive_names(design.variables, design.outcomes) - set(design.outcomes)
    terms = design.model.terms + design.model.slopes
    in_terms = [name for term in terms for factor in term for name in factor.names()]
    regressors = [*setting.outcome_lags, *(name for name in in_terms if name in fed_back)]
    if labels and regressors:
        text = (
            f"past outcomes determine part of {in_words(list(dict.fromkeys(regressors)))}, but the "
            f"bandwidth of {in_words(labels)} is 0, which leaves the bias from that feedback "
            "uncorrected. Set 'bandwidth' to 1 or more."
        )
        yield Caution(text, text)
