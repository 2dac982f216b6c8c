"""The docs' commands and examples run, page by page, and their links and tables are current."""

import doctest
import functools
import json
import math
import re
import shlex
import shutil
import subprocess

import pytest
from helpers import DATA, ROOT, cli, read_rows

import hospido_mc
from hospido_mc.cli import mcsim
from hospido_mc.designs.distributions import DISTRIBUTIONS
from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.families import FAMILIES, family_class
from hospido_mc.solvers.settings import SOLVERS
from hospido_mc.study.config import design, report, study

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands(console):
    """Each command's arguments, and the output that is shown under it."""
    first, *entries = re.split(r"^\$ mcsim ", console.replace("\\\n", ""), flags=re.M)
    assert not first
    return [(shlex.split(each.split("\n")[0]), each.partition("\n")[2]) for each in entries]


def check_calibration(shown, output):
    """Its draws depend on the fit's last digits, so they differ between kinds of processor."""
    row = r"(\w+) +(-?\d\.\d{3}) \((\d\.\d{3})\) +\d\.\d{3} +\d\.\d{3}"
    pairs = list(zip(re.findall(row, shown), re.findall(row, output), strict=True))
    assert pairs
    for (name, bias, error), (our_name, our_bias, our_error) in pairs:
        gap, spread = float(bias) - float(our_bias), math.hypot(float(error), float(our_error))
        assert name == our_name and abs(gap) < 4 * spread, output
    for words in re.findall(r"^(?:The truth|Warning|Recommendation|Good)[^-(\n]*", shown, re.M):
        assert words in output


def check_command(arguments, shown):
    refused = shown.startswith("Error:")
    result = cli(*arguments, status=2 if refused else 0)
    output = result.stderr if refused else result.stdout
    if arguments[0] == "calibrate" and shown:
        return check_calibration(shown, output)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert not shown or doctest.OutputChecker().check_output(shown, output, flags), output


def check_paper(path, text):
    """Its inputs and labels exist. Where pdflatex is installed, it compiles and fits the page."""
    path.write_text(text, encoding="utf-8")
    inputs = [path.parent / name for name in re.findall(r"\{(results/.*?)\}", text)]
    assert inputs and all(each.is_file() for each in inputs)
    whole = text + "".join(each.read_text("utf-8") for each in inputs if each.suffix == ".tex")
    assert set(re.findall(r"\\ref\{(.*?)\}", text)) <= set(re.findall(r"\\label\{(.*?)\}", whole))
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", path.name]
        done = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, check=False)
        assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout[-2000:]
        assert path.with_suffix(".pdf").is_file()


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if {"console", "python"} & dict(blocks(p)).keys()],
    ids=lambda p: p.name,
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kind, text in blocks(page):
        if named := re.match(r"# (\w+\.(?:yaml|py))\n", text):
            (tmp_path / named[1]).write_text(text, encoding="utf-8")
        elif named := re.match(r"# (\w+\.yaml), continued\n", text):
            with (tmp_path / named[1]).open("a", encoding="utf-8") as file:
                file.write(text)
        elif named := re.match(r"% (\w+\.tex)\n", text):
            check_paper(tmp_path / named[1], text)
        elif kind == "python":
            exec(text, {"__name__": "example"})
        elif kind == "console":
            for arguments, shown in commands(text):
                check_command(arguments, shown)


def test_the_translated_tasks_give_the_figures_that_stand_beside_rs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs" / "coming-from.md"
    exec(dict(blocks(page))["python"], {})
    tasks = [commands(text)[0][0] for kind, text in blocks(page) if kind == "console"]
    rows = re.findall(r"^\|[^|]*\| \d\.\d{4} .*", page.read_text(encoding="utf-8"), re.M)
    assert tasks
    for arguments, row in zip(tasks, rows, strict=True):
        (fit,) = json.loads(cli(*arguments, "--format", "json").stdout)["fits"]
        both = fit["coefficients"] + fit.get("partial_effects", [])
        ours = [f"{e['estimate']:.4f} ({e['std_error']:.4f})" for e in both if e["term"] == "x"]
        assert re.findall(r"\S+ \(\S+\)", row)[1::2] == ours


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", readme, re.M)
    assert sorted(listed) == [page.name for page in PAGES[1:]]


@pytest.mark.parametrize("target", ["tables", "test"])
def test_the_readme_gives_the_commands_that_make_runs(target):
    recipe = re.search(rf"^{target}:.*\n((?:\t.*\n)+)", (ROOT / "Makefile").read_text(), re.M)[1]
    assert recipe.replace("\t$(BIN)/", "") in (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_upgrading_page_names_what_has_been_revised():
    text = (ROOT / "docs" / "upgrading.md").read_text(encoding="utf-8")
    first_release = json.loads((DATA / "interface.json").read_text())
    last_release = json.loads((DATA / "revisions-1.1.0.json").read_text())
    for row, kind, find in [
        ("Estimators", "estimator", get_estimator),
        ("Families", "family", family_class),
    ]:
        then = last_release[kind]
        before = [name for name in then if f"{kind} {name}" in first_release and then[name] > 1]
        since = [name for name in then if find(name).revision > then[name]]
        for revised in (before, since):
            assert f"| {row} | {', '.join(sorted(revised))} |" in text


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for target, anchor in links:
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def live_names():
    """Every name that a user can type, by kind, as the code defines them now."""
    names = {
        "commands": mcsim.commands,
        "families": FAMILIES,
        "estimators": ESTIMATORS,
        "distributions": DISTRIBUTIONS,
        "bundled configs": study.bundled_configs(),
        "config keys": study.KEYS,
        "design keys": design.KEYS,
        "report keys": [*report.OPTIONS, *report.TABLE_OPTIONS],
        "exports": hospido_mc.__all__,
    }
    for name, command in mcsim.commands.items():
        flags = [flag for param in command.params for flag in param.opts + param.secondary_opts]
        names[f"flags of {name}"] = [flag for flag in flags if flag.startswith("--")]
    for name in ESTIMATORS:
        names[f"options of {name}"] = get_estimator(name).options
    for name in FAMILIES:
        names[f"options of {name}"] = family_class(name).options
    return {kind: list(members) for kind, members in names.items() if members}


@functools.cache
def documented_words(prose):
    """The words in the docs' code spans and blocks, or with `prose` all their words."""
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    spans = re.findall(r"^```.*?^```|`[^`\n]+`", text, re.M | re.S)
    return set(re.findall(r"[\w-]+", text if prose else " ".join(spans)))


@pytest.mark.parametrize(("kind", "names"), live_names().items(), ids=live_names())
def test_every_name_is_documented(kind, names):
    prose = kind in ("estimators", "bundled configs")  # the docs name these without backticks
    missing = set(names) - documented_words(prose)
    assert not missing, f"the docs do not mention these {kind}"


def test_the_readmes_table_is_the_committed_one():
    (shown,) = (text for kind, text in blocks(ROOT / "README.md") if kind == "text")
    committed = (ROOT / "results" / "hospido-2011" / "tables.txt").read_text().splitlines()

    def figures(line):  # times differ from run to run
        words = line.split()
        return words[-8:-5] + words[-4:-2] if {"MLE", "AH", "DJ"} & set(words) else []

    rows = [figures(line) for line in shown.splitlines() if figures(line)]
    assert len(rows) >= 3 and all(row in map(figures, committed) for row in rows)


def test_the_map_of_the_source_texts_names_what_exists():
    text = (ROOT / "docs" / "sources.md").read_text(encoding="utf-8")
    names = live_names()
    options = {
        option for kind, each in names.items() if kind.startswith("options") for option in each
    }
    known = {
        "--estimator": set(ESTIMATORS),
        "--family": set(FAMILIES),
        "--solver": set(SOLVERS),
        "--option": options,
        "mcsim run": set(names["bundled configs"]),
    }
    for word, allowed in known.items():
        named = {
            name for each in re.findall(rf"{word} ([\w,-]+)", text) for name in each.split(",")
        }
        assert named and named <= allowed, word
    assert set(re.findall(r"--[a-z][\w-]+", text)) <= set(names["flags of fit"])


@pytest.mark.parametrize(
    ("label", "folders"),
    [
        ("Hospido (2011)", "hospido-2011"),
        ("Its 2010 draft", "hospido-2010"),
        ("Dhaene and Jochmans (2011)", "dhaene-jochmans-2011"),
        ("Dhaene and Jochmans (2015)", "dhaene-jochmans-2015-*"),
        ("Dhaene and Jochmans (2016)", "dhaene-jochmans-2016"),
        ("Higgins and Jochmans (2024)", "higgins-jochmans-2024-*"),
        ("Jochmans and Otsu (2018)", "jochmans-otsu-2018"),
        ("Jochmans (2018)", "jochmans-2018"),
    ],
)
def test_the_replication_page_counts_the_committed_verdicts(label, folders):
    files = (ROOT / "results").glob(f"{folders}/comparison.csv")
    verdicts = [
        row["verdict"] for file in files for row in read_rows(file) if row["in_total"] == "True"
    ]
    counts = [verdicts.count(verdict) for verdict in ("agrees", "close", "differs")]
    text = (ROOT / "docs" / "replication.md").read_text(encoding="utf-8")
    (line,) = (each for each in text.splitlines() if each.startswith(f"| [{label}]"))
    assert line.split(" | ")[1:5] == [f"{count:,}" for count in (sum(counts), *counts)]
