"""`replay` tells the truth about designs that release 1.0.0 ran in another way.

That release made the folder from the config in its manifest.
"""

import shutil

import pytest
from helpers import DATA, cli

FOLDER = DATA / "designs-of-1.0.0"


@pytest.mark.parametrize(
    "design",
    [1, 2, 3, 4],
    ids=["early periods", "lags into the burn-in", "early periods and data file", "ready-made lag"],
)
def test_the_stored_fits_come_out_again(design, caplog):
    said = cli("replay", FOLDER, "--design", design).stderr
    assert any(words in said for words in ("identical", "up to rounding", "still matches"))
    assert "differs" not in said
    assert "design(s) 1, 2, 3, release 1.0.0 started the process earlier" in caplog.text
    assert "design(s) 4, release 1.0.0 took a ready-made lag" in caplog.text


def test_a_formula_that_is_now_read_differently_is_named():
    assert "formula as y ~ 0 + x | unit" in cli("replay", FOLDER, "--design", 5).stderr


def test_a_data_file_that_did_change_is_still_refused(tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "copy")
    header, _, *rest = (folder / "xs.csv").read_text().splitlines()
    (folder / "xs.csv").write_text("\n".join([header, "1,1,9.5", *rest]))
    assert "does not hold the data" in cli("replay", folder, status=2).stderr
