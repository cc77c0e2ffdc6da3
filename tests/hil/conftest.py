import json
import shutil
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from hil.cli.app import app
from hil.core.errors import HilError
from tests.support.rigs import write_own_folder

STORED = Path(__file__).parents[1] / "stored" / "format-1"


@pytest.fixture
def stored():
    """A copy of a lockstep run of the first release, in which frames were dropped."""
    return Path(shutil.copytree(STORED, "stored"))


@pytest.fixture
def command():
    """`hil` in this process. The result has its `status`, any `error`, and `json` if asked for."""

    def invoke(*words):
        result = CliRunner().invoke(app, list(map(str, words)))
        error = result.exception
        if not isinstance(error, HilError | SystemExit | None):
            raise error
        result.error = str(error) if isinstance(error, HilError) else None
        result.status = error.exit_status if result.error else result.exit_code
        result.json = json.loads(result.stdout) if "--json" in words and result.stdout else None
        return result

    return invoke


@pytest.fixture
def own_folder(monkeypatch):
    """The folder `mine`, with each kind of a user's file. Its modules are forgotten afterwards."""
    home = write_own_folder()
    monkeypatch.setattr(sys, "path", list(sys.path))  # Loading a user's file adds its folder.
    yield home
    for name in [each for each in sys.modules if each.startswith(("own_parts", "own_target"))]:
        del sys.modules[name]
