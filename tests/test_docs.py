"""The docs' commands and examples run, page by page, and their links and tables are current."""

import json
import re
import shlex

import pytest
from helpers import DATA, ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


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
        elif kind == "python":
            exec(text, {"__name__": "example"})
        elif kind == "console":
            for line in text.splitlines():
                assert line.startswith("$ mcsim ")
                assert cli(*shlex.split(line)[2:]).exit_code == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for target, anchor in links:
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_option_and_config_key_is_documented():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for kind, names in json.loads((DATA / "interface.json").read_text()).items():
        if kind.split()[0] in ("estimator", "family", "config", "design", "report"):
            assert all(f"`{name}`" in text for name in names), kind


def test_the_readmes_table_is_the_committed_one():
    (shown,) = (text for kind, text in blocks(ROOT / "README.md") if kind == "text")
    committed = (ROOT / "results" / "hospido-2011" / "tables.txt").read_text().splitlines()

    def figures(line):  # times differ from run to run
        words = line.split()
        return words[-8:-5] + words[-4:-2] if {"MLE", "AH", "DJ"} & set(words) else []

    rows = [figures(line) for line in shown.splitlines() if figures(line)]
    assert len(rows) >= 3 and all(row in map(figures, committed) for row in rows)
