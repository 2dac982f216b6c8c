import pytest
from helpers import cli
from hypothesis import given
from hypothesis import strategies as st

from hospido_mc.errors import InputError
from hospido_mc.study.config.study import bundled_configs, load_study

GOOD = """\
name: demo
seed: 3
replications: 1000
tolerance: 0.00000001
design:
  family: probit
  n: 30
  T: [6, 8]
  heterogeneity: normal
estimators: [MLE, DJ]
solvers: [NR, ENR]
"""


def identity(path):
    study = load_study(path)
    keys = [(case.design.key, case.columns, case.methods) for case in study.cases]
    return study.name, study.streams, study.replications, keys


@pytest.mark.parametrize(
    "raw",
    [
        GOOD.replace("1000", "1e3").replace("0.00000001", "1e-8").encode(),
        GOOD.upper().replace("DEMO", "demo").encode(),
        GOOD.lower().encode(),
        GOOD.encode("utf-8-sig"),
        GOOD.encode("utf-16"),
        GOOD.encode("utf-16-be"),
        GOOD.replace("\n", "\r\n").encode(),
        ("# Fernández-Val\n" + GOOD).encode("cp1252"),
        GOOD.replace(": ", ":\t").encode(),
        GOOD.replace("n: 30", "<<: {n: '30'}").encode(),
    ],
)
def test_spellings_that_make_no_difference(tmp_path, raw):
    (tmp_path / "a.yaml").write_text(GOOD)
    (tmp_path / "b.yaml").write_bytes(raw)
    assert identity(tmp_path / "b.yaml") == identity(tmp_path / "a.yaml")


@pytest.mark.parametrize(
    ("old", "new", "line", "remedy"),
    [
        ("seed: 3", "seed: 3\nseed: 4", 3, "already on line 2"),
        ("seed: 3", "seed: 3\nSeed: 4", 3, "twice"),
        ("replications", "replicatons", 3, "Did you mean 'replications'"),
        ("probit", "probitt", 6, "Did you mean 'probit'"),
        ("MLE", "MEL", 10, "Did you mean 'MLE'"),
        ("[MLE, DJ]", "MLE, DJ", 10, "[MLE, DJ]"),
        ("[MLE, DJ]", "[MLE, MLE]", 10, "label"),
        ("[MLE, DJ]", "[{name: AH, bandwith: 1}]", 10, "Did you mean 'bandwidth'"),
        ("[6, 8]", "4:12", 8, "list the values"),
        ("[6, 8]", "010", 8, "leading zero"),
        ("[6, 8]", "6.5", 8, "whole number"),
        ("[6, 8]", "[]", 8, "empty list"),
        ("[6, 8]", "", 8, "no value"),
        ("[6, 8]", "[6, 6]", 5, "same design twice"),
        ("[6, 8]", "[6, 8", 8, "brackets"),
        ("1000", "1,000", 3, "thousands"),
        ("1000", "yes", 3, "must be a number"),
        ("1000", ".nan", 3, "must be a number"),
        ("  n: 30", "\tn: 30", 7, "spaces"),
        ("[6, 8]", "3", 10, "at least 4 periods"),
        ("[6, 8]\n  heterogeneity: normal", "2\n  heterogeneity: correlated", 8, "Raise T"),
        ("n: 30\n  T: [6, 8]", "n: 1e9\n  T: 1000", 7, "Lower n or T"),
        ("n: 30", "n: 1e5", 5, "Use the solver ENR"),
        ("  n: 30\n", "", 5, "needs the key 'n'"),
        ("demo", "../up", 1, "folder"),
        ("demo", "!!python/object/apply:os.getcwd []", 1, "tags"),
        ("demo", "[" * 50 + "]" * 50, 1, "nest"),
    ],
)
def test_bad_configs_are_refused_with_line_and_remedy(tmp_path, old, new, line, remedy):
    path = tmp_path / "bad.yaml"
    path.write_text(GOOD.replace(old, new))
    message = cli("run", path, "--out", tmp_path / "out", status=2).stderr
    assert f"bad.yaml, line {line}:" in message
    assert remedy in message
    assert not (tmp_path / "out").exists()


def test_alias_bombs_and_huge_grids_are_refused(tmp_path):
    lines = ["a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1]"]
    lines += [f"a{j}: &a{j} [{', '.join([f'*a{j - 1}'] * 8)}]" for j in range(1, 12)]
    (tmp_path / "bomb.yaml").write_text("\n".join(lines))
    with pytest.raises(InputError, match="100,000 values"):
        load_study(tmp_path / "bomb.yaml")
    with pytest.raises(InputError, match="limit is 5,000"):
        load_study({"design": {"n": range(10, 110), "T": range(4, 104)}, "estimators": "MLE"})


@given(
    st.integers(0, len(GOOD)),
    st.integers(0, 6),
    st.text(":-[]{},#&*!|>'\"%@` \n\t0aé\0", max_size=3),
)
def test_any_typo_is_accepted_or_an_input_error(tmp_path_factory, at, cut, text):
    path = tmp_path_factory.getbasetemp() / "typo.yaml"
    path.write_text(GOOD[:at] + text + GOOD[at + cut :], encoding="utf-8")
    try:
        assert load_study(path).cases
    except InputError as error:
        assert "typo.yaml" in str(error)


DESIGN_COUNTS = {
    "advice": 25,
    "average-effects": 8,
    "beyond-hospido": 42,
    "dhaene-jochmans-2011": 8,
    "dhaene-jochmans-2015-dynamic": 24,
    "dhaene-jochmans-2015-effects": 8,
    "dhaene-jochmans-2015-linear": 23,
    "dhaene-jochmans-2015-probit": 8,
    "dhaene-jochmans-2016": 48,
    "fixed-or-random": 9,
    "greene": 6,
    "heterogeneity": 9,
    "higgins-jochmans-2024-logit": 12,
    "higgins-jochmans-2024-variance": 4,
    "hospido-2010": 14,
    "hospido-2011": 42,
    "jochmans-otsu-2018": 4,
    "jochmans-2018": 8,
    "moments": 11,
    "nickell": 8,
    "scaling": 12,
    "several-equations": 13,
    "several-random": 7,
    "smoke": 4,
    "starter": 3,
    "trending": 6,
    "two-way": 4,
}


@pytest.mark.parametrize("name", sorted({*bundled_configs(), *DESIGN_COUNTS}))
def test_bundled_configs_load(name):
    study = load_study(name)
    assert study.name == name
    assert len(study.cases) == DESIGN_COUNTS[name]
