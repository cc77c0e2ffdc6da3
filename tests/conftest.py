import contextlib
import fcntl
import secrets
from pathlib import Path

import pytest
from hypothesis import settings

from hil.bus import links
from hil.bus.runtime_dir import shared_dir

# The same examples in every run, and no limit on their time: a flaky test is a defect.
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


def pytest_addoption(parser):
    parser.addoption("--schedules", type=int, default=50, help="The size of the fault campaign.")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def channel():
    """The name of a local bus that nothing else uses."""
    return f"test-{secrets.token_hex(4)}"


@pytest.fixture
def stack():
    with contextlib.ExitStack() as closed_at_the_end:
        yield closed_at_the_end


@pytest.fixture
def vcan0():
    """The tests that use it take turns."""
    if not links.is_up("vcan0"):
        pytest.skip("vcan0 is not up; `make test-vcan` runs this in a guest")
    with (shared_dir() / "btms-hil-tests.turn").open("a") as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)
        yield "socketcan:vcan0"


@pytest.fixture
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data is not in ../shared/data")
    return SHARED_DATA
