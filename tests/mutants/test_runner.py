"""The runner of `make mutants`, on a module whose weak spots are known."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

SOURCE = """\
import functools

LIMIT, SPARE = 3, 7


@functools.wraps(len)
def count_up(number):
    while number < LIMIT:
        number += 1
    return min(number, 100)
"""
DRIVER = """
import json, pathlib
from tests.mutants.making import mutants_of
from tests.mutants.trying import survivors
print(json.dumps(sorted(survivors(list(mutants_of(pathlib.Path("small.py"))), ["test_small.py"]))))
"""


def run_with(expected):
    Path("small.py").write_text(SOURCE)
    test = f"from small import count_up\ndef test():\n    assert count_up(0) == {expected}\n"
    Path("test_small.py").write_text(test)
    env = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    return subprocess.run([sys.executable, "-c", DRIVER], env=env, capture_output=True, text=True)


def test_constants_and_decorated_functions_are_changed_and_an_endless_loop_is_killed():
    assert json.loads(run_with(3).stdout.splitlines()[-1]) == [
        "small.count_up: min(number, {100 -> 101})",
        "small.count_up: return {min(number, 100) -> number}",
        "small: = (3, {7 -> 8})",
    ]
    assert Path("small.py").read_text() == SOURCE


def test_tests_that_fail_anyway_give_no_verdict():
    result = run_with(4)
    assert (result.returncode, "must pass without a mutant" in result.stderr) == (1, True)


def test_a_living_mutant_needs_a_reason_and_a_reason_a_living_mutant():
    from tests.mutants.__main__ import complaints

    assert complaints(["a", "b", "c"], {"a", "b"}, dict.fromkeys("bcd", "why")) == [
        "Alive without a reason: a",
        "Killed, so delete its reason: c",
        "Gone, so delete its reason: d",
    ]
