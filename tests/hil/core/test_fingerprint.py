"""Whichever way a value gets into a kernel, the cache holds until that value changes."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

# No file that holds a kernel or a helper is ever edited. Only the gain in a data file is.
VALUES = """
import collections, enum, os, pathlib
import numpy as np
from hil.core.kernels import record

GAIN = int(pathlib.Path("gain.txt").read_text())
FROM_ENVIRONMENT = float(os.environ["GAIN"])
ARRAY = np.array([0.0] * 2000 + [GAIN] + [0.0] * 2000)
NESTED = (0, (1.0, GAIN))
RECORD = record(gain=GAIN)
Pair = collections.namedtuple("Pair", "gain other")
PAIR = Pair(GAIN, 0)
Shuffled = collections.namedtuple("Shuffled", "gain other" if GAIN == 2 else "other gain")
Level = enum.Enum("Level", {"GAIN": GAIN, "OTHER": 0}, module=__name__)
"""
PARTS = """
import ctypes, operator
import numba
from numba import types
from numba.extending import intrinsic, overload, overload_method, register_jitable
from hil.core.kernels import helper, kernel
from vendor import values

@helper
def inner():
    return values.GAIN

@helper
def outer():
    return inner()

@helper
def with_default(gain=values.GAIN):
    return gain

@helper
def gain_of(module):
    return module.GAIN

@kernel
def other_kernel():
    return values.GAIN

@numba.njit
def plain():
    return values.GAIN

@numba.njit("i8(i8)")
def eager(zero):
    return values.GAIN + zero

@numba.njit
def recursive(depth):
    return values.GAIN if depth == 0 else recursive(depth - 1)

@register_jitable
def jitable():
    return values.GAIN

def enclosing(gain):
    @helper
    def enclosed():
        return gain
    return enclosed

closure = enclosing(values.GAIN)

def overloaded():
    pass

@overload(overloaded)
def _():
    gain = values.GAIN
    return lambda: gain

@overload(divmod)
def _(text, other):
    if isinstance(text, types.NoneType):
        return lambda text, other: values.GAIN

@overload_method(types.Float, "gain")
def _(number):
    return lambda number: values.GAIN

@intrinsic
def generated(_):
    from numba.core.types import int64
    return int64(), lambda context, *_: context.get_constant(int64, values.GAIN)

def from_file():
    pass

@overload(from_file)
def _():
    with open("gain.txt") as file:
        gain = int(file.read())
    return lambda: gain

def from_import():
    pass

@overload(from_import)
def _():
    from vendor.values import GAIN
    return lambda: GAIN

@numba.vectorize
def vectorised(zero):
    return values.GAIN + zero

def lowered():
    pass

@numba.extending.type_callable(lowered)
def _(context):
    return lambda: types.int64

@numba.extending.lower_builtin(lowered)
def _(context, *_):
    return context.get_constant(types.int64, values.GAIN)
"""
CACHED = {
    "imported_name": "GAIN",
    "name_defined_later": "LATER",
    "module_attribute": "values.GAIN",
    "package_attribute": "vendor.values.GAIN",
    "environment": "values.FROM_ENVIRONMENT",
    "array": "values.ARRAY[2000]",
    "nested_tuple": "values.NESTED[1][1]",
    "record": "values.RECORD.gain",
    "named_tuple": "values.PAIR.gain",
    "order_of_fields": "values.Shuffled(2, 3).gain",
    "enum_member": "values.Level.GAIN.value",
    "inner_function": "(lambda: values.GAIN)()",
    "helper_of_a_helper": "parts.outer()",
    "default_argument": "parts.with_default()",
    "closure": "parts.closure()",
    "another_kernel": "parts.other_kernel()",
    "plain_njit": "parts.plain()",
    "njit_with_signature": "parts.eager(0)",
    "register_jitable": "parts.jitable()",
    "overload": "parts.overloaded()",
    "overload_of_a_builtin": "divmod(None, None)",
    "overload_of_a_method": "(1.0).gain()",
    "intrinsic": "parts.generated()",
}
NOT_CACHED = {
    "module_as_an_argument": "parts.gain_of(values)",
    "file_read_while_compiling": "parts.from_file()",
    "import_while_compiling": "parts.from_import()",
    "recursion": "parts.recursive(2)",
    "lowering": "parts.lowered()",
    "vectorize": "parts.vectorised(0)",
}
HEAD = """
import vendor.values
from hil.core.kernels import kernel
from sample import parts
from vendor import values
from vendor.values import GAIN
"""
PROGRAM = """
import json, sys, warnings
from sample import cases

found = {}
for name in sys.argv[1:]:
    with warnings.catch_warnings(record=True) as said:
        compiled = getattr(cases, name)
        value = compiled()
    is_warned = any(f"{name} is not cached" in str(each.message) for each in said)
    found[name] = value, len(compiled.stats.cache_hits), is_warned
print(json.dumps(found))
"""

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Each kernel's value, cache hits and warning: cold, warm, and with another gain."""
    folder, cases = tmp_path_factory.mktemp("project"), CACHED | NOT_CACHED
    kernels = "".join(f"@kernel\ndef {name}():\n    return {cases[name]}\n" for name in cases)
    for name, text in {
        "vendor/__init__.py": "",
        "vendor/values.py": VALUES,
        "sample/__init__.py": "",
        "sample/parts.py": PARTS,
        "sample/cases.py": f"{HEAD}{kernels}LATER = GAIN\n",
    }.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)

    def run(gain, seed, names):
        (folder / "gain.txt").write_text(gain)
        env = os.environ | {"NUMBA_CACHE_DIR": "cache", "GAIN": gain, "PYTHONHASHSEED": seed}
        command = [sys.executable, "-c", PROGRAM, *names]
        return json.loads(subprocess.check_output(command, env=env, cwd=folder))

    return run("2", "1", cases), run("2", "2", reversed(cases)), run("3", "3", cases)


@pytest.mark.parametrize("case", CACHED)
def test_a_kernel_is_loaded_until_a_value_in_it_changes(runs, case):
    assert [each[case] for each in runs] == [[2, 0, False], [2, 1, False], [3, 0, False]]


@pytest.mark.parametrize("case", NOT_CACHED)
def test_a_kernel_that_cannot_be_traced_is_compiled_each_time_and_says_so(runs, case):
    assert [each[case] for each in runs] == [[2, 0, True], [2, 0, True], [3, 0, True]]


def test_what_another_package_teaches_numba_about_its_own_types_costs_no_cache():
    Path("other.py").write_text(
        "import operator\nfrom numba.extending import overload\nclass Vector: pass\n"
        "for target in (operator.add, abs):\n    overload(target)(lambda *_: Vector and None)\n"
    )
    Path("own.py").write_text(
        "from hil.core.kernels import kernel\n@kernel\ndef f(x):\n    return abs(x) + 1\n"
    )
    env = os.environ | {"NUMBA_CACHE_DIR": "cache"}
    program = "import {}own; own.f(1.0); print(len(own.f.stats.cache_hits))"
    commands = ([sys.executable, "-c", program.format(more)] for more in ("", "other, "))
    assert [int(subprocess.check_output(each, env=env)) for each in commands] == [0, 1]
