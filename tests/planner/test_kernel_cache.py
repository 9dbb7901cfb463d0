"""The cache of compiled kernels mends itself, and does not grow for ever."""

import os

import numba
import pytest

from solplan_planner.kernels import jit

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "garbage": lambda data: data[::-1],
    "a hole": lambda data: data[:100] + bytes(len(data) - 200) + data[-100:],
}


def double(number):
    return 2 * number


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "_cache_directory", jit._cache_directory.__wrapped__)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_file_is_rebuilt(tmp_path, pattern):
    assert jit.kernel(double)(1) == 2
    (file,) = tmp_path.rglob(pattern)
    for name, damage in DAMAGE.items():
        file.write_bytes(damage(file.read_bytes()))
        rebuilt = jit.kernel(double)
        assert (rebuilt(2), len(rebuilt.stats.cache_misses)) == (4, 1), name
        loaded = jit.kernel(double)
        assert (loaded(3), len(loaded.stats.cache_misses)) == (6, 0), name


def test_the_folders_unused_longest_are_removed(tmp_path):
    folders = [tmp_path / f"kernels-{age:012x}" for age in range(40)] + [tmp_path / "kernels-of-others"]
    for age, folder in enumerate(folders):
        folder.mkdir()
        os.utime(folder, (1000 - age, 1000 - age))
    jit.kernel(double)
    assert [folder for folder in folders if folder.exists()] == [*folders[:23], folders[-1]]
