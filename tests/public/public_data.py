"""Other packages' fits of public data sets, which are not part of the project."""

import json
import os
from pathlib import Path

import pytest


def peer_case(name):
    """Another package's stored fit, and the path of the public data set behind it."""
    folder = Path(os.environ.get("PUBLIC_DATA", ""))
    if not (folder / "peers.json").exists():
        pytest.fail(
            f"no peers.json in {folder.resolve()}: run make test-public PUBLIC_DATA=FOLDER",
            pytrace=False,
        )
    files = folder.glob("*peers.json")
    cases = {case["id"]: case for file in files for case in json.loads(file.read_text())}
    return cases[name], folder / cases[name]["data"]
