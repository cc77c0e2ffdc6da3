import os
from pathlib import Path

import pytest
from numba.core.compiler import CompileResult
from numba.core.cpu import CPUTargetOptions

from hil import run
from hil.core import kernels, numba_parts
from hil.core.errors import RunError
from hil.core.libraries import requirement
from tests.support.commands import hil

OWN_KERNEL = """
from hil import Controller
from hil.core.kernels import kernel

@kernel
def nothing():
    return 0.0

class Mine(Controller):
    def step(self, sample):
        return dict.fromkeys(self.actuators, nothing())
"""


@pytest.fixture(autouse=True)
def _unchecked():
    numba_parts.check.cache_clear()
    kernels._check_binding.cache_clear()


def one():
    return 1


@pytest.mark.parametrize(
    ("owner", "name"), [(CompileResult, "_reduce"), (CPUTargetOptions, "_nrt")]
)
def test_a_missing_part_is_named_when_a_kernel_is_used(monkeypatch, owner, name):
    monkeypatch.delattr(next(each for each in owner.__mro__ if name in vars(each)), name)
    compiled = kernels.kernel(one)
    for use in (compiled, kernels.helper(one), lambda: kernels.bind(compiled)):
        with pytest.raises(RunError, match=f"it has no `.*{name}`"):
            use()


def test_a_record_that_is_not_taken_by_its_address_is_a_misfit(monkeypatch):
    monkeypatch.setattr(kernels, "_bare", lambda fields: fields.copy())
    with pytest.raises(RunError, match="does not take a record by its address"):
        kernels.bind(kernels.kernel(one))


def test_a_disabled_compiler_is_not_blamed_on_the_version(monkeypatch):
    monkeypatch.setattr(kernels, "IS_INTERPRETED", True)
    with pytest.raises(RunError, match="NUMBA_DISABLE_JIT is set"):
        run(mode="model")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "command"),
    [
        ("numba.__version__ = '0.99.0'", "doctor"),
        ("numba.__version__ = '0.99.0'", "run --mode model"),
        ("numba.__version__ = '0.99.0'", "run --mode lockstep"),
        ("del numba.core.compiler.CompileResult._rebuild", "run --mode lockstep"),
        ("numba.__version__ = '0.99.0'", "run --mode model --controller mine.py:Mine"),
    ],
)
def test_a_command_ends_with_one_error_before_a_run_starts(change, command, channel):
    Path("mine.py").write_text(OWN_KERNEL)
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(f"import numba\n{change}\n")
    options = ["--bus", f"local:{channel}", "--out", "run"] if command != "doctor" else []
    done = hil(*command.split(), *options, env=os.environ | {"PYTHONPATH": f"{Path.cwd()}/site"})
    assert done.returncode == 3
    (line,) = done.stderr.splitlines()
    assert line.startswith("Error: numba 0.")
    assert ("_rebuild" if "del" in change else "0.99.0") in line
    assert line.endswith(f'Run `pip install "{requirement("numba")}"`.')
    assert not Path("run").exists()
