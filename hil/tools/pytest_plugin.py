"""The pytest plug-in: the fixture `hil_run`, and the options that move a suite onto a bus."""

import re
import shutil
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from hil.core.errors import HilError
from hil.core.system import require_linux

if TYPE_CHECKING:
    from hil.results.run import Run

_FOLDERS = pytest.StashKey[list[Path]]()
_HAS_FAILED = pytest.StashKey[bool]()
_ARGUMENTS = ("mode", "bus", "speed", "controller")


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("btms-hil").addoption
    add("--hil-mode", choices=("model", "lockstep", "realtime"), help="Default: model.")
    add(
        "--hil-bus", metavar="SPEC", help="Run on this bus, in realtime unless --hil-mode is given."
    )
    add("--hil-bus-option", metavar="KEY=VALUE", action="append", help="For its back end.")
    add("--hil-speed", metavar="X", type=float, help="Run realtime this many times faster.")
    add("--hil-controller", metavar="NAME", help="Test this controller, or FILE.py:CLASS.")
    add(
        "--hil-external-ecu",
        action="store_true",
        help="Start only the plant, and test the ECU that is on the bus.",
    )
    add("--hil-out", metavar="DIR", default="runs", help="Where run folders go. Default: runs.")
    add("--hil-keep", action="store_true", help="Keep the run folders of passed tests too.")


def pytest_configure(config: pytest.Config) -> None:
    option = config.option
    needs_bus = option.hil_bus or option.hil_speed or option.hil_external_ecu
    if needs_bus and option.hil_mode == "model":
        raise pytest.UsageError("--hil-mode=model has no bus, no clock and no external ECU.")
    if option.hil_external_ecu and option.hil_controller:
        raise pytest.UsageError("--hil-controller cannot choose an external ECU's controller.")
    if needs_bus and option.hil_mode is None:
        option.hil_mode = "realtime"
    if option.hil_mode not in (None, "model"):
        try:
            require_linux("A test on a bus", "leave out the --hil options that ask for one")
        except HilError as error:
            raise pytest.UsageError(str(error)) from None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed and (folders := item.stash.get(_FOLDERS, [])):
        item.stash[_HAS_FAILED] = True
        report.sections.append(("run folders kept", "\n".join(map(str, folders))))
    return report


@pytest.fixture
def hil_run(request: pytest.FixtureRequest) -> Iterator[Callable[..., "Run"]]:
    """`hil.run`, in model mode by default. A --hil option overrides the argument of its name.

    The run folders are removed after the test, unless it fails.
    """
    from hil.core.settings import parse_bus_options
    from hil.launch.api import run_nodes
    from hil.launch.launcher import BOTH
    from hil.launch.session import ProgressListener
    from hil.results.folder import new_folder

    class Uncaptured(ProgressListener):
        def say_last(self, sentence: str) -> None:
            if capture := request.config.pluginmanager.getplugin("capturemanager"):
                capture.suspend_global_capture()
            super().say_last(f"\n{request.node.nodeid}: {sentence}")

    config, option = request.config, request.config.option
    start = config.invocation_params.dir
    folders = request.node.stash[_FOLDERS] = []
    chosen = {name: getattr(option, f"hil_{name}") for name in _ARGUMENTS}
    if ":" in (chosen["controller"] or ""):
        chosen["controller"] = str(start / chosen["controller"])

    def run(*rig: Any, **arguments: Any) -> "Run":
        __tracebackhide__ = True
        given = {"mode": "model"} | arguments | {k: v for k, v in chosen.items() if v is not None}
        if bus_options := parse_bus_options(option.hil_bus_option or ()):
            added = {f"bus.options.{key}": value for key, value in bus_options.items()}
            given["settings"] = dict(given.get("settings") or {}) | added
        if given.get("out") is None:
            name = re.sub(r"\W+", "-", request.node.name).strip("-")
            folders.append(new_folder(start / option.hil_out, name))
            given["out"] = folders[-1]
        try:
            roles = ("plant",) if option.hil_external_ecu else BOTH
            return run_nodes(roles, Uncaptured(), *rig, **given)
        except HilError as error:
            if folders and not any(folders[-1].iterdir()):
                folders.pop().rmdir()
            raise type(error)(str(error)) from None  # A sentence, without the bench's own frames.

    yield run
    if not (option.hil_keep or request.node.stash.get(_HAS_FAILED, False)):
        for folder in folders:
            shutil.rmtree(folder)
