"""The description of a whole study: its sections, the grids of values, and the replications."""

from collections.abc import Hashable, Iterator, Sequence

from hospido_mc.report.description import fitted, process
from hospido_mc.report.description.document import Block, Code, Kind, Line, listed, say
from hospido_mc.report.description.maths import EQUALS, number, set_of
from hospido_mc.report.description.notation import IS_IN, Symbol
from hospido_mc.report.description.statements import Product, Statement, merge, products
from hospido_mc.report.description.stored_design import Level, StoredDesign
from hospido_mc.report.rows import SIZES
from hospido_mc.study.records import Manifest, replications_in_words
from hospido_mc.study.statistics import percent
from hospido_mc.study.summary import level_of

# The keys of a definition that some statement puts in words. Any other is stated as it is stored.
_DESCRIBED = {
    *SIZES,
    *("family", "parameters", "variables", "data", "generator", "index", "indices", "errors"),
    *("initial", "initial_outcome", "burn_in", "attrition", "observed", "redraw"),
    *("model", "fit_family", "subset", "weights", "cluster"),
}
# A folder without definitions has a few settings, which are all listed apart from these.
_DESCRIBED_IN_OLD_FOLDERS = {*SIZES, "family", "parameters", "redraw", "model", "fit_family"}
_DESCRIBED_IN_OLD_FOLDERS |= {"subset", "weights", "cluster", "equation", "null"}


def describe_study(manifest: Manifest) -> list[Block]:
    """Return the description of a study's designs, estimators and replications."""
    designs = [StoredDesign(n, record) for n, record in enumerate(manifest["designs"], 1)]
    sections = _sections(designs)
    legend: dict[Line, None] = {}
    blocks = []
    for section in sections:
        if len(sections) > 1:
            blocks.append(Block(Kind.HEADING, [(_heading(section),)]))
        blocks += _describe_section(manifest, section, legend)
    if len(sections) > 1:
        blocks.append(Block(Kind.HEADING, [("Estimators and replications",)]))
    blocks += merge(designs, [list(fitted.about_estimators(design)) for design in designs])
    blocks.append(Block(Kind.PARAGRAPH, list(_about_replications(manifest))))
    if any(design.is_complete and "generator" not in design.definition for design in designs):
        blocks.append(Block(Kind.PARAGRAPH, list(_about_notation(designs, list(legend)))))
    return blocks


def _sections(designs: Sequence[StoredDesign]) -> list[list[StoredDesign]]:
    """Group the designs that are best described together.

    These have the same label and the same variables, or come from the short form. Groups that
    differ only in their labels and values are joined.
    """
    groups: dict[Hashable, list[StoredDesign]] = {}
    for design in designs:
        is_short_form = bool(design.record["columns"].get("dynamics"))
        variables = None if is_short_form else tuple(design.variables)
        source = [key for key in ("generator", "data") if key in design.definition]
        indices = tuple(design.under("indices"))
        groups.setdefault((design.label, variables, indices, *source), []).append(design)
    joined: dict[Hashable, list[StoredDesign]] = {}
    for group in groups.values():
        joined.setdefault(frozenset(design.structure for design in group), []).extend(group)
    return list(joined.values())


def _heading(section: Sequence[StoredDesign]) -> str:
    """Return a section's heading, such as 'Designs 1 to 4 and 9: stationary'."""
    runs: list[list[int]] = []
    for design_number in sorted(design.number for design in section):
        if runs and runs[-1][-1] == design_number - 1:
            runs[-1].append(design_number)
        else:
            runs.append([design_number])
    numbers = ", ".join(f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in runs)
    labels = "; ".join(dict.fromkeys(design.label for design in section if design.label))
    return f"Design{'s' * (len(section) > 1)} {numbers}{f': {labels}' if labels else ''}"


def _describe_section(
    manifest: Manifest, section: Sequence[StoredDesign], legend: dict[Line, None]
) -> list[Block]:
    """Return a section's paragraphs, and add what its notation needs explained to `legend`."""
    variants: dict[Hashable, list[StoredDesign]] = {}  # the designs that differ only in values
    for design in section:
        variants.setdefault((design.label, design.structure), []).append(design)
    taken = {name for alike in variants.values() for name in alike[0].names}
    constants = set.intersection(*(alike[0].constants for alike in variants.values()))
    total = (
        [Statement("total", say(f"This makes {len(section):,} designs."))] if section[1:] else []
    )
    common = {
        name: value
        for name, value in section[0].values.items()
        if all(design.values.get(name) == value for design in section)
    }
    draws = min(manifest["design_draws"], manifest["replications"])
    designs, paragraphs = [], []
    for alike in variants.values():
        first = alike[0]
        notation = process.notation_of(first, taken, constants)
        redrawing = process.about_redrawing(first, notation, draws)
        own = [
            [*process.about_outcome(first, notation), *process.about_variables(first, notation)],
            [*process.about_start(first, notation), *process.about_missing_rows(first, notation)],
            [*_about_values(alike, common), *_about_other_keys(first), *total, *redrawing],
            [*fitted.about_model(first, notation), *fitted.about_targets(alike, notation)],
        ]
        designs += alike
        paragraphs += [own] * len(alike)
        legend |= notation.legend
    return [block for said in zip(*paragraphs, strict=True) for block in merge(designs, said)]


def _about_values(alike: Sequence[StoredDesign], common: dict[str, str]) -> Iterator[Statement]:
    """State the sizes and parameters of designs that differ in nothing else.

    `common` has the values that every design of their section shares.
    """
    if common:
        fixed = _values({name: (value,) for name, value in common.items()})
        yield Statement("common values", say("We set {}.", fixed))
    points = [{k: v for k, v in each.values.items() if k not in common} for each in alike]
    if not points[0]:
        return
    same = {k: (v,) for k, v in points[0].items() if all(each[k] == v for each in points)}
    opening: Line = ()
    if same and len(products(points)) > 1:
        opening = say("{}, with ", _values(same))
        points = [{k: v for k, v in each.items() if k not in same} for each in points]
    grids = []
    for grid in products(points):
        is_crossed = sum(len(values) > 1 for values in grid.values()) > 1
        grids.append(say("every combination of {}" if is_crossed else "{}", _values(grid)))
    whole = say("{}" + "; or ".join(["{}"] * len(grids)), opening, *grids)
    yield Statement("grid", say("The designs have {}.", whole))


def _values(grid: Product) -> Line:
    """Return each name with its value, or with the set of its values."""
    parts = []
    for name, values in grid.items():
        symbol = Symbol.of(name, Level.STUDY).bare
        numbers = [number(value) for value in sorted(values, key=float)]
        if len(numbers) == 1:
            parts.append(symbol + EQUALS + numbers[0])
        else:
            parts.append(symbol + IS_IN + set_of(numbers))
    return listed(parts)


def _about_other_keys(design: StoredDesign) -> Iterator[Statement]:
    """State the settings that no other statement has, so that none is ever dropped."""
    described = _DESCRIBED if design.is_complete else _DESCRIBED_IN_OLD_FOLDERS
    for key, value in design.definition.items():
        if key.partition(".")[0] not in described:
            yield Statement(f"key {key}", say("The setting {} is {}.", Code(key), Code(value)))


def _about_replications(manifest: Manifest) -> Iterator[Line]:
    yield say(
        "Each design has {}, and the seed is {}.",
        replications_in_words(manifest),
        str(manifest["seed"]),
    )
    if goals := manifest.get("until"):
        wanted = listed(
            [say("{} for {}", number(str(goal)), Code(name)) for name, goal in goals.items()]
        )
        template = (
            "Replications were added, up to {}, until the Monte Carlo errors were at most {}."
        )
        yield say(template, f"{manifest['replications']:,}", wanted)
    if search := manifest.get("power"):
        template = "The values of {} are those that a search for a power of {} tried."
        yield say(template, Symbol.of(search["key"], Level.STUDY).bare, percent(search["target"]))
    yield say("Confidence intervals have a nominal level of {}.", percent(level_of(manifest)))
    yield say("A fit that fails is counted and left out, and its data are not drawn again.")
    if manifest.get("successes") == "common":
        yield say(
            "Statistics are over the replications in which all of a design's estimators succeed."
        )
    if baseline := manifest.get("baseline"):
        yield say("Each estimator is compared with {}, replication by replication.", str(baseline))


def _about_notation(designs: Sequence[StoredDesign], legend: Sequence[Line]) -> Iterator[Line]:
    has_groups = any(each.groups for design in designs for each in design.variables.values())
    yield say(
        "Random draws are independent of each other and across their subscripts, given the "
        "arguments of their laws{}.",
        ", unless a group is said to share one" if has_groups else "",
    )
    if legend:
        yield say("In the equations, {}.", listed(legend, ", and "))
