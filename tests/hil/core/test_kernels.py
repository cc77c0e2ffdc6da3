import os
import subprocess
import sys
from pathlib import Path

HELPER = "from hil.core.kernels import helper\n@helper\ndef gain():\n    return {}\n"
KERNEL = """
from hil.core.kernels import kernel
from sample.inner import gain
@kernel
def scaled(value):
    return gain() * value
"""
PROGRAM = (
    "from sample.outer import scaled; print(scaled(1.0), sum(scaled.stats.cache_hits.values()))"
)


def value_and_cache_hits(gain, cache):
    Path("sample").mkdir(exist_ok=True)
    Path("sample/__init__.py").touch()
    Path("sample/inner.py").write_text(HELPER.format(gain))
    if not Path("sample/outer.py").exists():
        Path("sample/outer.py").write_text(KERNEL)
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.check_output(
        [sys.executable, "-B", "-c", PROGRAM], env=env, text=True
    ).split()


def test_the_cache_is_used_until_a_helper_in_another_file_changes(tmp_path):
    results = [value_and_cache_hits(gain, tmp_path / "cache") for gain in (2, 2, 3)]
    assert results == [["2.0", "0"], ["2.0", "1"], ["3.0", "0"]]


def test_kernels_work_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert value_and_cache_hits(2, tmp_path / "file") == ["2.0", "0"]
