"""A kernel's machine code does what its Python says, and gets only what it was compiled for."""

import enum
import math
import os
import pickle
import subprocess
import sys
import threading
from types import FunctionType, ModuleType
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hospido_mc.kernels.checksums import checksum
from hospido_mc.kernels.compiled import helper, kernel, reduction, uses_quick_start

POWER = 2
only_quick_start = pytest.mark.skipif(not uses_quick_start(), reason="plain numba is in use")


class Pair(NamedTuple):
    left: object
    right: object


class Swapped(NamedTuple):
    right: object
    left: object


@helper
def _weight(row, column):
    return row**POWER + 7 * column


@kernel
def _weighted_sum(table):
    total = 0.0
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            total += _weight(row, column=column) * table[row, column]
    return total


@kernel
def _difference(pair):
    return pair.left - pair.right


@kernel
def _copy_part(table, row, low, high, out):
    part = table[row, low:high]
    for t in range(len(part)):
        out[t] = part[t]
    out[-1] = table[row, row] - table[0, row]  # with and without a constant
    return len(part)


@kernel
def _arithmetic(x, n):
    return x**3 + x**-2 - n**2 + x**0 + x**n + x**0.5 + n / 2 + (n < x) * (n - 3) + (x > 1) * x


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def test_each_kind_of_array_gets_its_own_code():
    table = np.random.default_rng(1).integers(9, size=(4, 6)).astype(float)
    unaligned = np.frombuffer(b"-" + table.tobytes(), offset=1).reshape(4, 6)
    tables = [table, table.T, table[::-1, ::2], table[:, :1], table[:1].T, table[:0], unaligned]
    tables += [table.astype(np.float32), table.astype(int), table > 4, read_only(table)]
    for each in 2 * tables:
        rows, columns = np.indices(each.shape)
        assert _weighted_sum(each) == ((rows**2 + 7 * columns) * each).sum()
    assert _weighted_sum(pickle.loads(pickle.dumps(table))) == _weighted_sum(table)


def test_a_workers_copy_of_an_array_is_not_compiled_for_again(monkeypatch):
    table = np.ones((2, 2))
    total = _weighted_sum(table)
    monkeypatch.setattr("hospido_mc.kernels.checksums.reachable", None)  # every compiler needs it
    assert _weighted_sum(pickle.loads(pickle.dumps(table))) == total


def test_numbers_and_named_tuples_keep_their_meaning():
    pairs = [Pair(5, 3), Swapped(5, 3), Pair(5.5, 3), Pair(np.int32(5), np.float64(0.5))]
    for pair in 2 * [*pairs, Pair(True, 3), Pair(2**62 + 1, 1)]:
        assert _difference(pair) == pair.left - pair.right
    with pytest.raises(OverflowError):
        _difference(Pair(2**64, 1))


@given(st.integers(-3, 2), st.integers(-9, 9), st.integers(-9, 9))
def test_indexing_is_pythons(row, low, high):
    table, out = np.arange(18.0).reshape(3, 6), np.zeros(7)
    count = _copy_part(table, row, low, high, out)
    assert out[:count].tolist() == table[row, low:high].tolist()
    assert out[-1] == table[row, row] - table[0, row]


@given(st.floats(0.1, 9), st.integers(-9, 9))
def test_arithmetic_is_pythons(x, n):
    assert _arithmetic(x, n) == pytest.approx(_arithmetic.function(x, n), rel=1e-14, abs=1e-12)


@only_quick_start
def test_the_quick_start_refuses_what_it_cannot_pass():
    table = np.ones((2, 2))
    _weighted_sum(table)
    for wrong in (table.tolist(), table.astype(">f8"), table.astype(object), table + 1j, "table"):
        with pytest.raises(TypeError, match="cannot take"):
            _weighted_sum(wrong)
    with pytest.raises(TypeError, match="too many"):
        _weighted_sum(table, table)


def test_what_does_not_fit_is_refused():
    table = np.ones((2, 2))
    with pytest.raises(Exception, match="out of range"):
        _weighted_sum(table[0])
    _copy_part(table, 0, 0, 2, np.zeros(2))
    with pytest.raises(Exception, match="setitem"):
        _copy_part(table, 0, 0, 2, read_only(np.zeros(2)))
    with pytest.raises(TypeError, match="only from a kernel"):
        _weight(1, 2)


def test_a_failure_inside_is_an_error():
    count = kernel(lambda step: len(range(0, 9, step)))
    assert count(2) == 5
    with pytest.raises((RuntimeError, ValueError), match="failed|must not be zero"):
        count(0)


@only_quick_start
def test_code_that_needs_numba_to_run_is_refused():
    with pytest.raises(TypeError, match="numba's runtime"):
        kernel(lambda x: math.gamma(x))(2.5)


def test_calls_leave_the_counts_of_references_as_they_were():
    table = np.ones((2, 2))
    _weighted_sum(table.T), _weighted_sum(table)
    before = [sys.getrefcount(each) for each in (table, table.dtype, NotImplemented)]
    for _ in range(100):
        _weighted_sum(table.T), _weighted_sum(table)
    assert [sys.getrefcount(each) for each in (table, table.dtype, NotImplemented)] == before


@kernel
def _wait(flags, zero, turns):
    flags[1] = 1
    for turn in range(turns):  # noqa: SIM110 (kernels have no generators)
        if flags[turn & zero]:  # a place that the compiler cannot know, so it looks each time
            return True
    return False


def test_other_threads_run_meanwhile():
    flags = np.zeros(2, dtype=int)

    def answer():
        while not flags[1]:
            pass
        flags[0] = 1

    threading.Thread(target=answer, daemon=True).start()
    assert _wait(flags, 0, 10**10)


def with_globals(loop, decorator, **changed):
    return decorator(FunctionType(loop.function.__code__, globals() | changed))


def test_the_checksum_follows_helpers_constants_and_options():
    def scaled(factor):
        return kernel(lambda x: factor * x)

    helpers = [
        _weight,
        with_globals(_weight, helper, POWER=3),
        with_globals(_weight, helper, POWER=2.0),
        with_globals(_weight, reduction),
        helper(lambda row, column: row - column),
    ]
    kernels = [with_globals(_weighted_sum, kernel, _weight=each) for each in helpers]
    kernels += [scaled(1), scaled(2), scaled(np.zeros(2000)), scaled(np.eye(1, 2000, 900)[0])]
    assert len(set(map(checksum, kernels))) == len(kernels)
    assert checksum(kernels[0]) == checksum(_weighted_sum)


def test_the_checksum_follows_constants_inside_modules_and_classes():
    def reading(value):
        outer, inner = ModuleType("outer"), ModuleType("inner")
        outer.inner, inner.Code = inner, enum.IntEnum("Code", {"DONE": value})
        return kernel(lambda: outer.inner.Code.DONE)

    assert checksum(reading(1)) == checksum(reading(1)) != checksum(reading(2))


CHECKSUMS = """
import importlib, pathlib, hospido_mc
from hospido_mc.kernels.checksums import Loop, checksum

top = pathlib.Path(hospido_mc.__file__).parent
for path in sorted(top.rglob("*.py")):
    if "\\n@kernel" in path.read_text(encoding="utf-8"):
        parts = path.relative_to(top.parent).with_suffix("").parts
        module = importlib.import_module(".".join(parts))
        print(*(checksum(each) for each in vars(module).values() if isinstance(each, Loop)))
"""


def test_every_kernel_has_the_same_checksum_in_every_process():
    """Or it would be compiled in each run."""
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", CHECKSUMS], env=os.environ | {"PYTHONHASHSEED": seed}
        ).split()
        for seed in "12"
    )
    assert first == second and len(first) > 20


PLAIN_FIT = """
import sys
from hospido_mc.cli import mcsim

mcsim(["fit", sys.argv[1], "y ~ x | unit"], standalone_mode=False)
print(*sys.modules)
"""


@only_quick_start
def test_a_plain_fit_that_finds_its_code_loads_no_slow_library(tmp_path):
    y, x = np.random.default_rng(1).normal(size=(2, 200))
    rows = [f"{t // 8},{int(y[t] > x[t])},{x[t]}" for t in range(200)]
    (tmp_path / "panel.csv").write_text("\n".join(["unit,y,x", *rows]))
    command = [sys.executable, "-c", PLAIN_FIT, tmp_path / "panel.csv"]
    for _ in range(2):  # the first may compile
        loaded = set(subprocess.check_output(command, text=True).splitlines()[-1].split())
    assert "llvmlite" in loaded
    assert not loaded & {"numba", "scipy", "joblib", "rich", "matplotlib", "hospido_mc.study"}
