import sys

import pytest

from tests.hil.tools.sweep.sweeping import write_users_files


@pytest.fixture
def users_files(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))  # Loading a controller adds its folder.
    write_users_files()
    yield
    sys.modules.pop("beside", None)
