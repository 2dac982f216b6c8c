"""The table and the warnings of a search for power."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from hospido_mc.report.formats import as_text
from hospido_mc.report.rows import distinct, group_by
from hospido_mc.report.table import Table, blank_repeats, fixed, significant
from hospido_mc.study.records import Manifest, Outcome, PowerAnswer, PowerRecord
from hospido_mc.study.statistics import ADJUSTED_POWER, name_of_test, percent, read_rejection_column
from hospido_mc.study.storage.results import Results
from hospido_mc.study.summary import level_of

POWER_TABLE = "power"
SIZE_TOLERANCE = 0.5  # a size is far off if it misses the level by this share of it...
SIZE_ERRORS = 3  # ...and by so many Monte Carlo standard errors


@dataclass(frozen=True)
class PowerSearch:
    """What `power` found. Printing it gives the table.

    Attributes:
        answers: One dict for each design, tested parameter, estimator and test, as in power.csv.
        results: The study of every design that was tried.

    Example:
        >>> import hospido_mc
        >>> config = {"design": {"n": 30, "T": 8, "null": {"d": 0}}, "estimators": "FV"}
        >>> search = hospido_mc.power(config, "results/search", reps=50, figures=False)
        >>> [(each["term"], each["outcome"]) for each in search.answers]
        [('d', 'found')]
    """

    answers: list[PowerAnswer]
    results: Results = field(repr=False)

    def __str__(self) -> str:
        return "\n".join(map(as_text, search_tables(self.results.manifest)))


def search_tables(manifest: Manifest) -> list[Table]:
    """Return the table of a search's answers, or nothing if the study is no finished search."""
    if "power" not in manifest:
        return []
    search = manifest["power"]
    answers, key = search["answers"], search["key"]
    has_designs = len(distinct(answers, "design")) > 1
    has_sizes = not _is_adjusted(search)
    stub = [*(["Design"] if has_designs else []), "Null", "Estimator", "Test"]
    sections = []
    for group in group_by(answers, ["design"]).values():
        lines = [
            [
                *([each["settings"] or str(each["design"])] if has_designs else []),
                f"{each['parameter']} = {each['null']:g}",
                _estimator(each, answers),
                _test(each),
                *_answer_cells(each),
                *([_size_cell(each, manifest)] if has_sizes else []),
            ]
            for each in group
        ]
        sections.append(blank_repeats(lines, len(stub)))
    power = "size-adjusted power" if _is_adjusted(search) else "power"
    title = (
        f"The {key} at which a {percent(1 - level_of(manifest))} test has "
        f"{percent(search['target'])} {power}"
    )
    header = [*stub, key, "95% interval", *(["Size %"] if has_sizes else [])]
    notes = _notes(manifest, search)
    return [Table(title, header, sections, stub=len(stub), notes=notes, name=POWER_TABLE)]


def _notes(manifest: Manifest, search: PowerRecord) -> str:
    key, (low, high) = search["key"], search["limits"]
    scale = f"the square root of {key}" if key in ("n", "T") else key
    text = (
        f"Notes: {manifest['replications']:,} replications at each value tried, within the limits "
        f"{_number(low)} and {_number(high)}. Each answer comes from a line through the probits of "
        f"the nearest rates of rejection, against {scale}. Its interval is for the Monte Carlo "
        "error. Failed fits are left out."
    )
    if not _is_adjusted(search):
        text += (
            " Size is the rate of rejection under a true null, at the value tried that is closest "
            "to the answer, with its Monte Carlo error in brackets."
        )
    if any(_is_size_far_off(each, manifest) for each in search["answers"]):
        text += " A star marks a size that is far off, so that the power misleads."
    return text


def _is_adjusted(search: PowerRecord) -> bool:
    return any(each["statistic"] == ADJUSTED_POWER.name for each in search["answers"])


def _estimator(answer: PowerAnswer, answers: Sequence[PowerAnswer]) -> str:
    """Return the estimator's label, with its solver if it was run with several."""
    solvers = {each["solver"] for each in answers if each["estimator"] == answer["estimator"]}
    return answer["estimator"] + (f" ({answer['solver']})" if len(solvers) > 1 else "")


def _test(answer: PowerAnswer) -> str:
    rejection = read_rejection_column(answer["statistic"])
    return name_of_test(rejection[0]) if rejection else "t, adjusted"


def _number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,}" if isinstance(value, int) else significant(value)


def _answer_cells(answer: PowerAnswer) -> list[str]:
    """Return the answer and its interval, or else why there is none and how close it came."""
    if answer["outcome"] == Outcome.FOUND:
        interval = f"{_number(answer['conf_low'])} to {_number(answer['conf_high'])}"
        return [_number(answer["value"]), "unbounded" if answer["conf_low"] is None else interval]
    if answer["power"] is None:
        return [answer["outcome"], ""]
    return [answer["outcome"], f"({answer['power']:.0%} at {_number(answer['closest'])})"]


def _size_cell(answer: PowerAnswer, manifest: Manifest) -> str:
    if answer["size"] is None or answer["size_mcse"] is None:
        return ""
    star = "*" if _is_size_far_off(answer, manifest) else ""
    return f"{star}{fixed(100 * answer['size'], 1)} ({fixed(100 * answer['size_mcse'], 1)})"


def _is_size_far_off(answer: PowerAnswer, manifest: Manifest) -> bool:
    """Return whether a test's size misses its level by much, and by more than chance would."""
    if answer["size"] is None or answer["size_mcse"] is None:
        return False
    level, size, mcse = 1 - level_of(manifest), answer["size"], answer["size_mcse"]
    # So many independent replications would give that error. Failures and shared draws lower it.
    effective = size * (1 - size) / mcse**2 if mcse > 0 else manifest["replications"]
    error = math.sqrt(level * (1 - level) / effective)  # that of a test of the right size
    return abs(size - level) > max(SIZE_TOLERANCE * level, SIZE_ERRORS * error)


def search_warnings(manifest: Manifest) -> list[str]:
    """Return a warning for each answer that is missing, or that should not be taken as it is."""
    if "power" not in manifest:
        return []
    search = manifest["power"]
    warnings = []
    for answer in search["answers"]:
        place = f" with {answer['settings']}" if answer["settings"] else ""
        null = f"{answer['parameter']} = {answer['null']:g}{place}"
        test = f"{_estimator(answer, search['answers'])}'s {_test(answer)} test of {null}"
        if answer["outcome"] == Outcome.TRUE_NULL:
            warnings.append(f"the null {null} is true, so its tests have no power to reach.")
        elif problem := _problem(answer, search):
            warnings.append(f"{test} {problem}")
        if _is_size_far_off(answer, manifest):
            warnings.append(
                f"{test} rejects a true null {answer['size']:.1%} of the time, and not "
                f"{percent(1 - level_of(manifest))}, so its power misleads. Use an estimator whose "
                "test has the right size, or search for size-adjusted power with --adjusted."
            )
    return list(dict.fromkeys(warnings))


def _problem(answer: PowerAnswer, search: PowerRecord) -> str:
    """Finish a sentence about a test whose search gave no answer with an interval."""
    key, target = search["key"], percent(search["target"])
    if answer["outcome"] == Outcome.FOUND:
        is_vague = answer["conf_low"] is None
        return "has an answer with no bounded interval. Raise --reps." if is_vague else ""
    if answer["outcome"] == Outcome.NO_TEST:
        return (
            "has no rate of rejection, since too few fits succeed and have a standard error. The "
            f"study's tables show the failures; the config's {key} is where the search starts."
        )
    verb = "exceeds" if answer["outcome"] == Outcome.EXCEEDED else "does not reach"
    return (
        f"{verb} {target} power within the limits: it has {answer['power']:.1%} at {key} = "
        f"{_number(answer['closest'])}. {answer['obstacle'] or 'Widen them with --between.'}"
    )
