"""A program that was written against the first release keeps working."""

import shutil
import subprocess
import sys
from importlib import metadata, resources
from pathlib import Path

import cantools
import pytest

from tests.promises import surface
from tests.promises.released import RELEASED, assert_keeps
from tests.support.commands import PATIENCE_S

THEN = cantools.database.load_file(RELEASED / "btms.dbc")
MESSAGE = ("frame_id", "is_extended_frame", "is_fd", "length", "senders")
SIGNAL = ("start", "length", "byte_order", "is_signed", "scale", "offset", "unit")


def described(message):
    found = {key: getattr(message, key) for key in MESSAGE}
    for signal in message.signals:
        found[signal.name] = {key: getattr(signal, key) for key in SIGNAL}
        found[signal.name]["range"] = signal.minimum, signal.maximum
        found[signal.name]["choices"] = {n: str(word) for n, word in (signal.choices or {}).items()}
    return found


@pytest.fixture(scope="module")
def todays_dbc():
    return cantools.database.load_string((resources.files("btms_hil_dbc") / "btms.dbc").read_text())


@pytest.mark.parametrize("message", THEN.messages, ids=lambda message: message.name)
def test_each_can_message_keeps_its_id_and_its_signals(todays_dbc, message):
    assert_keeps(described(todays_dbc.get_message_by_name(message.name)), described(message))


@pytest.mark.parametrize(
    "part",
    [
        "interface",
        pytest.param("records", marks=pytest.mark.slow),
        pytest.param("outputs", marks=pytest.mark.slow),
    ],
)
def test_no_flag_argument_entry_point_column_or_key_is_gone(part):
    lines = (each.split("\t") for each in (RELEASED / "surface.txt").read_text().splitlines())
    then = {topic: set(words.split()) for kind, topic, words in lines if kind == part}
    now = getattr(surface, part)()
    gone = {topic: words - now.get(topic, set()) for topic, words in then.items()}
    assert then
    assert {topic: words for topic, words in gone.items() if words} == {}


@pytest.mark.slow
def test_each_entry_point_leads_somewhere():
    assert all(each.load() for each in metadata.distribution("btms-hil").entry_points)


def python(*words):
    """In a copy of the user's folder."""
    shutil.copytree(RELEASED / "program", ".", dirs_exist_ok=True)
    done = subprocess.run(
        [sys.executable, *words], capture_output=True, text=True, timeout=5 * PATIENCE_S
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_a_users_script_runs(channel):
    assert python("script.py", channel) == "All is as in release 0.1.0.\n"


@pytest.mark.slow
def test_a_users_tests_pass():
    options = "--hil-mode=model", "--hil-controller=controller.py:Mine", "--hil-out=kept"
    assert "3 passed" in python("-m", "pytest", "their_tests.py", *options, "--hil-keep")
    assert len(list(Path("kept").glob("*/summary.json"))) == 3
