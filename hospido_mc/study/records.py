"""The types of what a study stores and reports.

All are plain dicts when the program runs, so that they go into JSON, CSV and data frames as
they are. The columns of rows vary by study, and `summary.py` lays them out.
"""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any, NotRequired, TypedDict

Row = Mapping[str, Any]  # a row of any table, by the names of its columns
SummaryRow = Row  # a row of summary.csv: one method's statistics for one parameter of one design


class TableShape(TypedDict, total=False):
    """What a table shows, and where. A key is absent unless the config gives it."""

    rows: list[str]  # design keys, 'parameter', 'estimator', 'solver' or 'statistic'
    columns: list[str]
    statistics: list[str]
    digits: int | dict[str, int]
    mcse: list[str]  # the statistics that have their Monte Carlo standard errors
    labels: dict[str, str]
    only: dict[str, list[str]]  # the parameters, estimators or solvers that `where` chooses


class TableSettings(TypedDict):
    """A table that the config lists."""

    title: str  # '' for one that is made from the designs
    note: str
    designs: list[int]  # their numbers, from 1
    name: NotRequired[str]  # of its own file; by default it is made from the title
    shape: NotRequired[TableShape]


class PublishedCell(TypedDict):
    """One figure of a published table, and what it corresponds to in the study."""

    design: int
    parameter: str
    estimator: str
    table: str
    solver: str
    statistic: str
    published: float
    rounding: float  # half a unit of the last digit printed
    misprint: str  # the config's note, or '' if the figure stands
    replications: NotRequired[int | None]  # behind it, if that is known; None if it is exact
    published_as: NotRequired[str]  # the estimator's label in print, if it is not ours
    complement: NotRequired[bool]  # whether it is one less the statistic
    beside_only: NotRequired[bool]  # whether our estimator of this label is not the paper's


class LeftOut(TypedDict):
    """The figures of a published column that are not compared, and why."""

    table: str
    estimator: str
    statistic: str
    note: str
    figures: int


class DesignsLeftOut(TypedDict):
    """Designs of the study that are not compared with published figures, and why."""

    designs: list[int]  # their numbers, from 1
    note: str
    edited: bool  # whether they are known to differ from the paper's


class Published(TypedDict):
    """The published figures that a study is compared with."""

    replications: int | None  # for cells without their own; release 1.0.0 had only this
    beside: dict[str, str]  # for an estimator of ours, the published one to set it against
    cells: list[PublishedCell]
    unmatched: int  # how many figures have no counterpart in the study
    left_out: NotRequired[list[LeftOut]]  # those, and the ones that the config leaves out
    designs_left_out: NotRequired[list[DesignsLeftOut]]  # releases up to 1.1.0 stored none
    unchecked: NotRequired[str]  # says so if nothing shows that the designs are the paper's


class ReportSettings(TypedDict):
    """The `report` section of a config, resolved so that a report needs no other file."""

    title: str | None
    layout: str
    exhibits: str | None
    figures: bool
    chosen_figures: NotRequired[list[str]]  # instead of the usual ones
    tables: list[TableSettings]
    published: Published | None


class TargetRecord(TypedDict):
    """A term that the study follows, the name that it goes by, and its true value."""

    term: str
    name: str
    truth: float
    null: NotRequired[float]  # the value that tests are of, if it is not the truth
    function: NotRequired[str]  # the function of the parameters, if it is one
    free_of_scale: NotRequired[bool]  # whether that function is
    sample_truth_mcse: NotRequired[float]  # in a replication's own margin, if that is simulated
    truth_mcse: NotRequired[float]  # only a margin has it; its `truth` is the population's


class MethodRecord(TypedDict):
    """An estimator with its options and solver, as the manifest lists it."""

    key: str
    revisions: NotRequired[dict[str, int]]  # release 1.0.0 stored none
    label: str
    name: str
    solver: str
    options: Mapping[str, Any]
    vcov: str | None
    estimand: str
    supplementary: bool
    imported: NotRequired[bool]  # whether its estimates were made in another program
    bootstrap: NotRequired[int]
    likelihood_ratio: NotRequired[bool]  # whether it is asked for that test
    uses_null: NotRequired[bool]  # whether it has tests of its own for the design's null
    bandwidth: NotRequired[int]  # the lags in its bias term, as given or as chosen for the design


class DesignRecord(TypedDict):
    """A design and its methods, as the manifest lists them."""

    key: str
    columns: Mapping[str, Any]
    model: str
    definition: NotRequired[dict[str, str]]  # the design in full; releases up to 1.1.0 stored none
    targets: list[TargetRecord]
    methods: list[MethodRecord]
    drawn_once: NotRequired[list[str]]  # what the replications share; absent up to release 1.1.0
    warnings: NotRequired[list[str]]  # about the design and its methods
    replications: NotRequired[int]  # its own count, in a study that ran until it was precise


class ImportRecord(TypedDict):
    """Estimates for one design that were made in another program."""

    label: str
    file: str  # the name of the file that they came from
    key: str  # under which they are stored
    design: str  # the key of the design whose data they were made on
    number: int  # that design's number at the time
    revisions: dict[str, int]  # of the code that drew the data
    replications: int


class Outcome(StrEnum):
    """How the search for one test's power ended."""

    FOUND = "found"
    NOT_REACHED = "not reached"  # anywhere within the limits
    EXCEEDED = "exceeded"  # everywhere within the limits
    TRUE_NULL = "true null"
    NO_TEST = "no test"


class PowerAnswer(TypedDict):
    """What a search found for one estimator's test of one parameter: a row of power.csv."""

    design: int  # its number among the designs that were searched
    settings: str  # those that tell it from the others
    parameter: str
    term: str
    null: float | None
    estimator: str
    solver: str
    statistic: str  # the summary's column that holds the test's power
    outcome: str  # an Outcome's value
    value: float | None  # of the key, at which the test has the target's power
    conf_low: float | None
    conf_high: float | None
    closest: float | None  # the value tried that is closest to the answer, or to having one
    power: float | None  # at that value
    power_mcse: float | None
    size: float | None  # at that value too, under a true null
    size_mcse: float | None
    obstacle: str  # what stopped the search short of its limits


class PowerRecord(TypedDict):
    """A finished search for power."""

    key: str  # n, T or a parameter's name
    target: float
    limits: list[float]
    answers: list[PowerAnswer]


class Machine(TypedDict):
    """The computer that ran a study."""

    system: str
    processor: str
    cores: int | None


class Manifest(TypedDict):
    """The contents of manifest.json."""

    format_version: int
    name: str
    seed: int
    design_draws: int
    replications: int
    shard: tuple[int, int] | None  # I and N; a list once it is read from the file
    code: str  # the fingerprint of the random streams
    versions: dict[str, str]
    machine: Machine
    config: Mapping[str, Any]
    imports: NotRequired[list[ImportRecord]]
    data_files: NotRequired[dict[str, dict[str, str]]]
    designs: list[DesignRecord]
    report: ReportSettings
    level: NotRequired[float]  # if it is not 0.95
    test_levels: NotRequired[list[float]]
    until: NotRequired[dict[str, float]]  # the Monte Carlo errors wanted, by statistic
    baseline: NotRequired[str]  # the label of the estimator that the others are compared with
    successes: NotRequired[str]  # 'common', if statistics are not over each method's own
    power: NotRequired[PowerRecord]  # if the designs are those that a search for power tried
    checked_codes: NotRequired[list[str]]  # older codes whose results came out the same again
    checksum: NotRequired[str]


def replications_of(manifest: Manifest, design: DesignRecord) -> int:
    """Return a design's number of replications, which is the study's unless it stopped early."""
    return design.get("replications", manifest["replications"])


def replications_in_words(manifest: Manifest) -> str:
    """State the designs' numbers of replications, as in '200 to 1,000 replications'."""
    counts = [replications_of(manifest, design) for design in manifest["designs"]]
    low, high = min(counts), max(counts)
    return f"{low:,} replications" if low == high else f"{low:,} to {high:,} replications"
