"""`hil identify`."""

import json
from pathlib import Path

import pytest

from hil.launch.trial import Scenario
from tests.support.commands import hil


@pytest.mark.slow
def test_the_command_writes_a_rig_whose_ecu_has_the_model_and_overwrites_nothing():
    result = json.loads(hil("identify", "--parameters", 5, "--json").stdout)
    thesis = {"udds": 0.78, "us06": 1.56, "ftp75": 0.47}
    assert all(result["error_percent"][cycle] <= limit for cycle, limit in thesis.items())
    for name in ("nmpc", "nmpc-ip"):
        table = Scenario("identified.toml").under(name).rig().controller_table
        assert table.items() >= result["constants"].items()
    before = Path("identified.toml").read_text()
    assert (hil("identify").returncode, Path("identified.toml").read_text()) == (2, before)
    assert hil("identify", "identified.toml", "--out", "three.toml").returncode == 0
    assert "a4" not in Path("three.toml").read_text()


@pytest.mark.parametrize(
    ("words", "error"),
    [
        ("--parameters 4", "--parameters 4 is not possible. Choose 3 or 5."),
        ("etron", "no [controllers.nmpc] to fit. Give prius-air, or a rig that extends it."),
    ],
)
def test_what_cannot_be_identified_is_refused_and_leaves_no_file(command, words, error):
    assert error in command("identify", *words.split()).error
    assert not list(Path().iterdir())
