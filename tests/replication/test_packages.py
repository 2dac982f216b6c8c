"""A package holds what a study needs and no more, and verifying it finds what was changed."""

import hashlib
import json
import shutil
import stat
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, figures
from hypothesis import given
from hypothesis import strategies as st

import hospido_mc
from hospido_mc import InputError, pack, verify
from hospido_mc.estimators import get_estimator
from hospido_mc.replication import archive, relocation
from hospido_mc.report.write import write_report
from hospido_mc.study.storage import store
from hospido_mc.study.storage.manifest import read_manifest, write_manifest
from hospido_mc.study.storage.outputs import Outputs

CONFIG = """# The author's comment.
replications: 500  # as in the paper
design: {n: 30, T: 6}
estimators: [MLE, AH]
"""
WITH_DATA = """design:
  family: probit
  data: '{path}'
  parameters: {{beta: 1}}
  index: beta * x
  model: y ~ x | unit
estimators: MLE
"""
PLUGIN = """import os
from pathlib import Path
Path(os.environ["MARKER"]).touch()
FACTOR = float(Path("factor.txt").read_text())

def mean(data):
    from own_tools import scaled
    return {"x": FACTOR * scaled(float(data["y"].mean()))}
"""


def run(config, out="results", **options):
    return hospido_mc.run(config, out, **{"reps": 6, "jobs": 1, "figures": False} | options)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    (folder / "own.yaml").write_text(CONFIG)
    run(folder / "own.yaml", folder / "results", seed=5)
    (folder / "results" / "notes.txt").write_text("private")
    pack(folder / "results", folder / "own.zip")
    shutil.unpack_archive(folder / "own.zip", folder)
    return folder


@pytest.fixture(autouse=True)
def project(original, tmp_path, monkeypatch):
    """Work in a copy of a study's config, its results, and its package both zipped and not."""
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def members(name):
    with zipfile.ZipFile(name) as file:
        return {each.partition("/")[2]: file.read(each) for each in file.namelist()}


def edit(path, old, new):
    text = Path(path).read_text(encoding="utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new, 1), encoding="utf-8")


def sign_again(folder="own"):
    """Bring a package's index up to date, as someone who hides a change would."""
    index = json.loads(Path(folder, archive.INDEX).read_text())
    Path(folder, archive.INDEX).unlink()
    archive.write_index(Path(folder), index["software"], index["plugins"], index["data_files"])


def change_fits(change, folder=Path("results")):
    """Change the first estimator's stored results, and write the report that goes with them."""
    (piece,) = store.read_pieces(folder)
    key = next(iter(piece.draws))
    piece.path.unlink()
    store.write_piece(folder, replace(piece, draws={**piece.draws, key: change(piece.draws[key])}))
    write_report(hospido_mc.load_results(folder), False)


def third_estimate_times(factor):
    factors = np.where(np.arange(6) == 2, factor, 1)[:, None]
    return lambda draws: replace(draws, estimate=draws.estimate * factors)


@pytest.mark.parametrize("source", ["own.zip", "own", "results"])
def test_whole_results_are_verified_and_not_changed(source):
    before = snapshot()
    output = cli("verify", source).stdout
    assert "Recomputed all 12 fits." in output and "identical" in output
    assert "summary.csv" in output and "tables.txt" in output and "Note" not in output
    assert snapshot() == before


def test_the_package_has_the_users_text_as_run_and_none_of_their_other_files(original):
    files = members("own.zip")
    config = files["study.yaml"].decode()
    assert "# The author's comment.\nreplications: 6  # as in the paper\n" in config
    assert "seed: 5\n" in config and "results/notes.txt" not in files
    assert not [name for name, content in files.items() if bytes(original) in content]
    listed = json.loads(files.pop(archive.INDEX))["files"]
    assert listed == {name: hashlib.sha256(each).hexdigest() for name, each in files.items()}
    requirements = files["requirements.txt"].decode().splitlines()
    assert f"numpy=={np.__version__}" in requirements and requirements[1][2:] in files
    assert not [line for line in requirements if line.startswith("hospido")]
    wheel = zipfile.ZipFile(Path("own", requirements[1])).namelist()
    assert {"hospido_mc/api.py", "hospido_mc/configs/smoke.yaml"} <= set(wheel)
    processor = read_manifest(Path("results"))["machine"]["processor"]
    assert "mcsim verify .\n" in files["README.md"].decode()
    assert processor in files["README.md"].decode()


def test_a_config_edited_since_the_run_is_not_packed():
    edit("own.yaml", "n: 30", "n: 31")
    with pytest.raises(InputError, match="is not the config"):
        pack("results", "new.zip", config="own.yaml")
    config = members(pack("results", "new.zip"))["study.yaml"].decode()
    assert "n: 30" in config and "comment" not in config


@pytest.mark.parametrize("name", ["summary.csv", "tables.txt", "tables.tex", "report.html"])
def test_an_edited_output_is_caught_even_with_new_checksums_and_a_sample(name):
    folder = Path("own/results")
    outputs = Outputs.read(folder)
    bias = hospido_mc.load_results(folder).summary[0]["bias"]
    shown = repr(bias) if name == "summary.csv" else f"{bias:.3f}"
    edited = (folder / name).read_bytes().replace(shown.encode(), b"0.001", 1)
    (folder / name).write_bytes(edited)
    assert "checksum" in verify("own", sample=1).differences[0]
    assert "changed after mcsim wrote it" in verify(folder, sample=1).differences[0]
    with pytest.raises(InputError, match="changed or removed after"):
        pack(folder, "new.zip")
    outputs.update({name: edited})
    sign_again()
    output = cli("verify", "own", "--sample", 1, status=1).stdout
    assert f"{name} does not follow from the results" in output and "0.001" in output


def test_an_output_that_is_taken_off_the_index_is_caught():
    index = json.loads(Path("own", archive.INDEX).read_text())
    del index["files"]["results/tables.txt"]
    Path("own", archive.INDEX).write_text(json.dumps(index))
    assert verify("own").differences == ["results/tables.txt was not packed with the rest."]


def test_a_removed_column_and_a_changed_config_are_caught():
    summary = Path("own/results/summary.csv").read_bytes()
    shorter = b"".join(line.rpartition(b",")[0] + b"\n" for line in summary.splitlines())
    Outputs.read(Path("own/results")).update({"summary.csv": shorter})
    edit("own/study.yaml", "seed: 5", "seed: 5\nlevel: 0.9")
    sign_again()
    config, table = verify("own").differences
    assert "study.yaml is not the config" in config and "Its columns are not" in table


def test_imported_estimates_are_packed_and_named_as_not_recomputed():
    rows = [f"1,{number},x,{1 + number / 10}" for number in range(1, 7)]
    Path("theirs.csv").write_text("\n".join(["design,replication,term,estimate", *rows]))
    cli("import", "results", "theirs.csv", "--label", "theirs", "--no-figures")
    found = verify(pack("results", "new.zip"))
    assert found and found.recomputed == 12 and "theirs were imported" in found.notes[0]
    assert b"**Not recomputed:** the estimates of theirs" in members("new.zip")["README.md"]


def test_a_changed_estimate_is_named_and_not_packed():
    change_fits(third_estimate_times(1.01))
    (difference,) = verify("results").differences
    assert difference.startswith("design 1, MLE, replication 3. ") and "estimate of x" in difference
    change_fits(lambda draws: replace(draws, estimate=draws.estimate + 1))
    with pytest.raises(InputError, match="would not verify"):
        pack("results", "new.zip")
    assert not Path("new.zip").exists()


def test_a_fit_that_was_marked_as_failed_is_caught():
    failure = np.array(["", "separation", "", "", "", ""], dtype=object)
    change_fits(lambda draws: replace(draws, failure=failure))
    assert "the stored fit fails (separation)" in verify("results").differences[0]


def test_a_changed_truth_is_caught():
    manifest = read_manifest(Path("results"))
    manifest["designs"][0]["targets"][0]["truth"] = 1.3
    write_manifest(Path("results"), manifest)
    write_report(hospido_mc.load_results("results"), False)
    assert "truth: it has 1.3, and the config gives 1.0" in verify("results").differences[0]


def test_rounding_and_times_are_no_difference():
    change_fits(lambda draws: replace(draws, seconds=draws.seconds * 50))
    assert verify("results").verdict == "identical"
    change_fits(third_estimate_times(1 + 1e-10))
    assert "up to rounding" in cli("verify", "results").stdout


def test_other_versions_are_told_from_a_real_difference():
    manifest = read_manifest(Path("results"))
    manifest["versions"]["scipy"] = "0.1"
    write_manifest(Path("results"), manifest)
    change_fits(third_estimate_times(1))
    found = verify("results")
    assert found and "scipy 0.1 then" in found.notes[0]
    change_fits(third_estimate_times(1.01))
    assert verify("results").verdict == "other versions"
    cli("verify", "results", status=1)


def test_a_revision_explains_only_its_own_estimator():
    manifest = read_manifest(Path("results"))
    change_fits(third_estimate_times(1.01))
    for position, name, verdict in [(1, "AH", "different"), (0, "MLE", "other versions")]:
        revisions = manifest["designs"][0]["methods"][position]["revisions"]
        revisions[f"estimator {name}"] = get_estimator(name).revision - 1
        write_manifest(Path("results"), manifest)
        assert verify("results").verdict == verdict
    with pytest.raises(InputError, match="revised since the run"):
        pack("results", "new.zip")


def test_a_folder_without_replications_is_verified_by_its_summary():
    shutil.copytree("results", "changed")
    change_fits(third_estimate_times(1.01), Path("changed"))
    for folder in ("results", "changed"):
        shutil.rmtree(Path(folder, "replications"))
    assert verify("results").verdict == "identical"
    assert "has bias = " in verify("changed").differences[0]
    with pytest.raises(InputError, match="without the replications"):
        pack("results", "new.zip")


def test_a_shard_and_an_unfinished_run_are_refused():
    run("own.yaml", "shard", shard="1/2")
    assert "shard 1 of 2" in cli("pack", "shard", "--out", "new.zip", status=2).stderr
    write_manifest(Path("results"), read_manifest(Path("results")) | {"replications": 8})
    assert "lacks 4 of the" in cli("pack", "results", "--out", "new.zip", status=2).stderr
    assert "exists" in cli("pack", "results", "--out", "own.zip", status=2).stderr


def test_a_study_that_stopped_at_a_precision_is_verified_to_each_designs_count():
    results = run("own.yaml", "until", reps=400, until={"bias": 1})
    count = results.summary[0]["replications"]
    found = verify(pack("until", "until.zip"))
    assert found and found.recomputed == 2 * count < 800
    assert b"--until bias=1" in members("until.zip")["README.md"]


def test_tables_are_the_same_bytes_however_the_replications_were_shared_out():
    for reps in (2, 6):
        run("own.yaml", "extended", reps=reps, seed=5)
    for number in (1, 2):
        run("own.yaml", f"shard{number}", shard=f"{number}/2", seed=5)
    cli("merge", "shard2", "shard1", "--out", "merged", "--no-figures")
    names = set(Outputs.read(Path("results")).names) - {"summary.csv"}
    assert {"tables.txt", "design.tex", "tables/results.tex"} <= names
    for folder in ("extended", "merged"):
        assert figures(folder) == figures("results")
        for name in names:
            assert Path(folder, name).read_bytes() == Path("results", name).read_bytes(), name


def write_panel(path):
    x = np.random.default_rng(0).normal(size=(20, 6))
    rows = [f"{unit},{period},{value}" for (unit, period), value in np.ndenumerate(x)]
    path.write_text("\n".join(["unit,period,x", *rows]))


def test_data_go_in_only_when_asked_and_their_path_never(tmp_path):
    write_panel(tmp_path / "secret.csv")
    Path("data.yaml").write_text(WITH_DATA.format(path=tmp_path / "secret.csv"))
    run("data.yaml", "data")
    shutil.copy("secret.csv", "data")  # where a calibration keeps its panel
    files = members(pack("data", "without.zip"))
    checksum = hashlib.sha256(Path("secret.csv").read_bytes()).hexdigest()
    assert not [name for name in files if "secret" in name]
    assert not [name for name, content in files.items() if bytes(tmp_path) in content]
    assert checksum in files["README.md"].decode()
    assert verify(pack("data", "with.zip", with_data=True)) and verify("data")
    Path("data/secret.csv").unlink()
    for source in ("without.zip", "data"):  # neither follows the config's path to the file
        assert checksum in cli("verify", source, "--data", "own.yaml", status=2).stderr
    assert verify("without.zip", data=[shutil.copy("secret.csv", "renamed.csv")])


@pytest.mark.parametrize("key", ["data", "published"])
def test_a_packages_config_cannot_name_a_file_outside(key, tmp_path):
    write_panel(tmp_path / "secret.csv")
    texts = {
        "data": WITH_DATA,
        "published": "design: {{n: 30, T: 6}}\nestimators: MLE\nreport:\n  published: '{path}'",
    }
    Path("own/study.yaml").write_text(texts[key].format(path=tmp_path / "secret.csv"))
    sign_again()
    assert "lies outside the package" in cli("verify", "own", status=2).stderr


def test_published_figures_travel_with_their_record():
    Path("printed.csv").write_text("T,estimator,parameter,bias\n6,MLE,theta1,0.3\n")
    Path("printed.designs.yaml").write_text("design: {n: 30, T: 6}\nestimators: MLE\n")
    Path("own.yaml").write_text(CONFIG + "report: {published: printed.csv}\n")
    run("own.yaml", "compared")
    assert {"printed.csv", "printed.designs.yaml"} <= set(members(pack("compared", "new.zip")))
    Path("printed.csv").unlink()
    assert "comparison.csv" in verify("new.zip").checked_files


def test_plugins_and_their_modules_are_packed_and_run_only_when_asked(tmp_path, monkeypatch):
    Path("lib/own_tools").mkdir(parents=True)
    Path("lib/own_tools/__init__.py").write_text("from .inner import scaled\n")
    Path("lib/own_tools/inner.py").write_text("def scaled(x):\n    return 2 * x\n")
    Path("lib/own_tools/unused.py").write_text("")
    Path("mine.py").write_text(PLUGIN)
    Path("factor.txt").write_text("3")
    monkeypatch.setenv("MARKER", str(tmp_path / "plugin-ran"))
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path / "lib")
        run({"design": {"n": 30, "T": 6}, "estimators": "mean"}, "mine", plugins=["mine.py"])
        with pytest.raises(InputError, match="would not verify.*factor.txt.*--include"):
            pack("mine", "mine.zip", plugins=["mine.py"])
        files = members(pack("mine", "mine.zip", plugins=["mine.py"], include=["factor.txt"]))
        edit("mine.py", '"x": ', '"x": 1 + ')
        with pytest.raises(InputError, match="plugin, or something that it uses, has changed"):
            pack("mine", "changed.zip", plugins=["mine.py"])
    del sys.modules["own_tools"], sys.modules["own_tools.inner"]
    assert [name for name in files if name.endswith(".py")] == [
        "modules/own_tools/__init__.py",
        "modules/own_tools/inner.py",
        "plugins/mine.py",
    ]
    Path("plugin-ran").unlink()
    Path("factor.txt").unlink()
    assert "--run-plugins" in cli("verify", "mine.zip", status=2).stderr
    assert not Path("plugin-ran").exists()
    assert verify("mine.zip", run_plugins=True).verdict == "identical"
    assert Path("plugin-ran").exists() and "own_tools" not in sys.modules


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_a_plugin_in_r_is_packed_with_what_it_sources():
    Path("shared.R").write_text(".twice <- function(x) 2 * x\n")
    Path("mine.R").write_text(
        'source("shared.R")\nown <- function(data) c(x = .twice(data$x[1]))\n'
    )
    run({"design": {"n": 30, "T": 6}, "estimators": "own"}, "mine", plugins=["mine.R"])
    assert b"`Rscript`" in members(pack("mine", "mine.zip", plugins=["mine.R"]))["README.md"]
    Path("shared.R").unlink()
    assert "plugins/mine.R and shared.R" in cli("verify", "mine.zip", status=2).stderr
    assert verify("mine.zip", run_plugins=True).verdict == "identical"


@pytest.mark.parametrize(
    ("name", "mode", "message"),
    [
        ("own/../escaped.txt", stat.S_IFREG, "outside"),
        ("{folder}/escaped.txt", stat.S_IFREG, "outside"),
        ("own\\..\\escaped.txt", stat.S_IFREG, "outside"),
        ("C:escaped.txt", stat.S_IFREG, "outside"),
        ("own/link", stat.S_IFLNK, "is a link"),
    ],
)
def test_members_that_could_leave_the_folder_are_refused(name, mode, message, tmp_path):
    member = zipfile.ZipInfo(name.format(folder=tmp_path))
    member.external_attr = mode << 16
    with zipfile.ZipFile("own.zip", "a") as file:
        file.writestr(member, "own.yaml")
    assert message in cli("verify", "own.zip", status=2).stderr
    assert not Path("escaped.txt").exists()


def test_an_unpacked_package_cannot_list_links_or_outside_files():
    Path("own/study.yaml").unlink()
    Path("own/study.yaml").symlink_to(Path("own.yaml").resolve())
    assert "by a link" in cli("verify", "own", status=2).stderr
    edit(Path("own", archive.INDEX), '"study.yaml"', '"../own.yaml"')
    assert "outside the package" in cli("verify", "own", status=2).stderr


@pytest.mark.parametrize("limit", ["MAX_FILES", "MAX_BYTES"])
@pytest.mark.parametrize("source", ["own.zip", "own"])
def test_the_limits_hold(limit, source, monkeypatch):
    monkeypatch.setattr(archive, limit, 5)
    assert "The limits are" in cli("verify", source, status=2).stderr


def test_a_zip_file_that_has_lost_its_start_is_refused():
    Path("cut.zip").write_bytes(Path("own.zip").read_bytes()[5000:])
    assert "damaged" in cli("verify", "cut.zip", status=2).stderr


def test_other_files_and_later_formats_are_refused():
    assert "not a zip file" in cli("verify", "own.yaml", status=2).stderr
    edit(Path("own", archive.INDEX), '"format_version": 1', '"format_version": 2')
    assert "package format 2" in cli("verify", "own", status=2).stderr


class TestNames:
    @pytest.fixture(autouse=True)
    def project(self):
        """Do without the copy of the study."""

    @given(st.lists(st.text("ab./\\: ", min_size=1, max_size=6), unique=True, max_size=4))
    def test_every_file_gets_a_place_of_its_own_inside(self, names):
        places = list(relocation.places_inside(names).values())
        assert all(map(archive.stays_inside, places)) and len(set(places)) == len(names)
