"""Text stays text, in CSV files and on standard output."""

import csv
import io
import os
import shutil
import subprocess

from helpers import COMMAND, cli, read_rows
from hypothesis import given
from hypothesis import strategies as st

import hospido_mc
from hospido_mc.io.writers import csv_chunks, write_text

CELLS = st.text("a,;\"'\r\n\t =+-@θ\x1b\x85\u2028", max_size=5)
LABELS = ["a\r=1+1", "θ\r\nb\nc", "=cmd|", "'quoted", "\x1b[1mbold"]


@given(st.lists(st.lists(CELLS, min_size=1, max_size=3), min_size=1, max_size=4))
def test_any_cells_are_read_back(rows):
    text = "".join(csv_chunks(rows[0], rows[1:]))
    back = list(csv.reader(io.StringIO(text, newline=""), skipinitialspace=True))
    assert [[cell.removeprefix("'") for cell in row] for row in back] == rows
    assert not any(cell.startswith(tuple("=+-@\t\r")) for row in back for cell in row)


def test_labels_in_files_and_on_redirected_output(tmp_path):
    estimators = [{"name": "MLE", "label": label} for label in LABELS]
    config = {"design": {"n": 30, "T": 5}, "estimators": estimators, "replications": 2}
    folder = hospido_mc.run(config, tmp_path / "out", figures=False).folder
    cli("export", folder, "--out", tmp_path / "all.csv")
    assert {row["estimator"].removeprefix("'") for row in read_rows(tmp_path / "all.csv")} == {
        *LABELS
    }
    windows = os.environ | {"PYTHONIOENCODING": "cp1252"}
    piped = subprocess.run([*COMMAND, "export", folder], capture_output=True, env=windows)
    assert piped.stdout == (tmp_path / "all.csv").read_bytes()
    shutil.rmtree(folder / "replications")
    assert [row["estimator"] for row in hospido_mc.load_results(folder).summary[:5]] == LABELS


def test_writing_through_a_link_keeps_the_link(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "file")
    write_text(tmp_path / "link", "θ")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "file").read_bytes() == "θ".encode()
