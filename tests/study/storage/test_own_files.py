"""Only files that a folder records as mcsim's are ever replaced or removed."""

import errno
import json
import shutil
from pathlib import Path

import pytest
from helpers import DATA, cli

import hospido_mc
from hospido_mc import InputError, McsimError
from hospido_mc.study.storage import outputs, store

CONFIG = {"design": {"n": 30, "T": 5}, "estimators": "MLE", "replications": 4}


def run(out, **options):
    return hospido_mc.run(CONFIG, out, **{"jobs": 1, "figures": False} | options)


def put(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")


def snapshot(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    return run(tmp_path_factory.mktemp("drawn"), figures=True).folder


@pytest.fixture
def folder(drawn, tmp_path):
    return shutil.copytree(drawn, tmp_path / "copy")


def test_files_that_only_resemble_ours_are_left_alone(tmp_path):
    mine = ["comparison.tex", "figures/time.pdf", "figures/bias-2.png", "data/.big.zip.partial"]
    mine += [".thesis.tex.12.partial", "data/.summary.csv.1.partial", "replications/piece-a.npz"]
    leftovers = [".summary.csv.77.partial", "figures/.bias.png.77.partial"]
    put(tmp_path, *mine, *leftovers)
    run(tmp_path, figures=True)
    run(tmp_path, fresh=True)
    cli("report", tmp_path, "--no-figures")
    cli("merge", tmp_path, "--out", tmp_path, "--no-figures")
    assert {name for name, content in snapshot(tmp_path).items() if content == b"mine"} == {*mine}


@pytest.mark.parametrize(
    "name",
    ["manifest.json", "summary.csv", "report.html", "figures/bias.png", "figures", "replications"]
    + [".lock", "mcsim-files.json", "tables.tex/notes.txt"],
)
def test_a_clash_is_refused_before_any_work(drawn, tmp_path, name):
    put(tmp_path, name)
    for fresh in (False, True):
        with pytest.raises(InputError, match=name.partition("/")[0]):
            run(tmp_path, fresh=fresh, figures=True, progress=lambda *_: pytest.fail("it began"))
    cli("merge", drawn, "--out", tmp_path, "--figures", status=2)
    assert snapshot(tmp_path) | {".lock": b"mine"} == {name: b"mine", ".lock": b"mine"}
    assert (tmp_path / name).read_text() == "mine"


def test_an_edited_file_is_the_users(folder):
    put(folder, "tables.tex", "figures/rmse.pdf")
    before = snapshot(folder)
    with pytest.raises(InputError, match=r"tables.tex \(changed since\)"):
        run(folder, fresh=True)
    cli("report", folder, "--no-figures", status=2)
    assert snapshot(folder) == before
    (folder / "tables.tex").rename(folder / "paper.tex")
    run(folder, fresh=True)
    assert [path.name for path in (folder / "figures").iterdir()] == ["rmse.pdf"]


@pytest.mark.parametrize("name", ["summary.csv", "manifest.json", ".lock"])
def test_a_link_is_the_users(folder, tmp_path, name):
    (folder / ".lock").touch()  # as an earlier release leaves it
    (folder / name).rename(tmp_path / "elsewhere")
    (folder / name).symlink_to(tmp_path / "elsewhere")
    with pytest.raises(InputError, match=name):
        run(folder, fresh=True)
    assert (folder / name).is_symlink() and store.piece_paths(folder)


def test_figures_stay_for_as_long_as_they_are_true(folder):
    figures = snapshot(folder / "figures")
    cli("report", folder, "--no-figures")
    run(folder)
    assert snapshot(folder / "figures") == figures
    run(folder, reps=5)
    assert not snapshot(folder / "figures")


def test_a_checkout_with_windows_line_ends(folder):
    shutil.rmtree(folder / "replications")
    for path in [*folder.glob(".*"), folder / "report.html", *folder.glob("figures/*.pdf")]:
        path.unlink()
    for path in folder.glob("*.*"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    figures = snapshot(folder / "figures")
    cli("report", folder, "--no-figures")
    assert snapshot(folder / "figures") == figures
    run(folder, fresh=True)
    assert not (folder / "superseded").exists()


def test_a_checkout_that_puts_back_older_tables(folder):
    tracked = ["mcsim-files.json", "manifest.json", "summary.csv", *folder.glob("tables.*")]
    committed = {name: (folder / name).read_bytes() for name in tracked}
    run(folder, fresh=True, reps=6)
    for name, content in committed.items():
        (folder / name).write_bytes(content)
    run(folder, fresh=True)


@pytest.mark.parametrize("writes", range(9))
def test_a_crash_at_any_write_leaves_no_stranger(folder, monkeypatch, writes):
    real, done = Path.replace, []

    def crashing(path, target):
        real(path, target)
        if len(done) == writes:
            raise KeyboardInterrupt
        done.append(target)

    store.piece_paths(folder)[0].unlink()
    results = run(folder.parent / "other", reps=2)
    shutil.copy(store.piece_paths(results.folder)[0], folder / "replications")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", crashing)
        cli("report", folder, "--no-figures", status=130)
    assert run(folder).summary[0]["replications"] == 4


def test_a_file_that_cannot_be_removed(folder, monkeypatch):
    real = Path.unlink

    def held_open(path, missing_ok=False):
        if path.name == "summary.csv":
            raise PermissionError(errno.EACCES, "Permission denied")
        real(path, missing_ok)

    monkeypatch.setattr(Path, "unlink", held_open)
    with pytest.raises(McsimError, match="cannot remove .*summary.csv.* has it open"):
        run(folder, fresh=True)
    assert store.piece_paths(folder)


def test_a_record_cannot_point_at_other_files(folder):
    put(folder.parent, "thesis.tex")
    written = {"../thesis.tex": [outputs.checksum("thesis.tex", b"mine")]}
    (folder / "mcsim-files.json").write_text(json.dumps({"written": written, "presumed": {}}))
    run(folder, fresh=True)
    assert (folder.parent / "thesis.tex").exists()


@pytest.mark.parametrize("command", ["report", "merge", "fresh"])
def test_a_folder_without_a_record_loses_nothing(drawn, tmp_path, command):
    shutil.copytree(DATA / "format-1", tmp_path, dirs_exist_ok=True)
    put(tmp_path, "tables.tex", "comparison.tex", "figures/rmse.png")
    shutil.copy(drawn / "figures" / "bias.png", tmp_path / "figures")
    shutil.copy(drawn / "figures" / "bias.pdf", tmp_path / "figures")
    if command == "fresh":
        run(tmp_path, fresh=True)
        assert len(list(tmp_path.glob("superseded/figures/bias.*"))) == 2
    else:
        cli(command, tmp_path, *(["--out", tmp_path] if command == "merge" else []))
    kept = {name for name, content in snapshot(tmp_path).items() if content == b"mine"}
    assert kept == {"superseded/tables.tex", "comparison.tex", "figures/rmse.png"}


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(folder, monkeypatch, number):
    fcntl = pytest.importorskip("fcntl")

    def refuse(*args):
        raise OSError(number, "no locks here")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with store.locked(folder), pytest.raises(McsimError, match="another mcsim.*delete"):
        run(folder)
    run(folder)
    assert not (folder / ".mcsim-in-use").exists()


def writers(folder, panel):
    """Each command that writes one file, up to the file's name."""
    fit = ["fit", panel, "y ~ x | unit"]
    return [
        ["export", folder, "--out"],
        ["replay", folder, "--save"],
        ["simulate", folder, "--out"],
        ["init"],
        [*fit, "--predictions"],
        [*fit, "--unit-effects"],
    ]


def test_no_output_flag_writes_over_a_folders_own_files(folder, tmp_path):
    cli("simulate", folder, "--out", panel := tmp_path / "panel.csv")
    (tmp_path / "link.csv").symlink_to(folder / "manifest.json")
    before = snapshot(folder)
    targets = [folder / name for name in (*before, ".lock", "figures/../manifest.json")]
    for command in writers(folder, panel):
        for target in (*targets, tmp_path / "link.csv"):
            assert "result folder" in cli(*command, target, "--force", status=2).stderr
    assert snapshot(folder) == before


def test_force_still_overwrites_the_users_files(folder, tmp_path):
    mine = ["copy/export.csv", "copy/comparison.csv", "other/manifest.json", "other/summary.csv"]
    put(tmp_path, *mine)
    for name in mine:
        assert "add --force" in cli("export", folder, "--out", tmp_path / name, status=2).stderr
        cli("export", folder, "--out", tmp_path / name, "--force")
        assert (tmp_path / name).read_text().startswith("design,")


def test_a_folder_of_format_1_and_a_data_file_are_protected_too(drawn, tmp_path):
    old = shutil.copytree(DATA / "format-1", tmp_path / "old")
    cli("export", old, "--out", old / "manifest.json", "--force", status=2)
    cli("simulate", drawn, "--out", panel := tmp_path / "new" / "panel.csv")
    design = {"data": str(panel), "parameters": {"b": 1}, "index": "b * x", "model": "y ~ x | unit"}
    new = hospido_mc.run(CONFIG | {"design": design}, panel.parent, jobs=1, figures=False).folder
    assert "result folder" in cli("replay", new, "--save", panel, "--force", status=2).stderr
