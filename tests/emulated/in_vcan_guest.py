"""What `test_vcan.py` runs in its guest, in this order. It changes the machine's interfaces."""

import json
import subprocess
from pathlib import Path

import pytest

from hil.bus import links
from hil.bus.locks import lock
from hil.bus.port import ERROR
from hil.bus.spec import BusSpec
from hil.bus.wire import Wire
from hil.core.errors import RunError
from hil.launch.launcher import launch
from hil.launch.session import ProgressListener
from hil.rig.resolve import resolve
from tests.support.commands import hil as command
from tests.support.commands import wait_until
from tests.support.ports import get_through, heard, opened

pytestmark = pytest.mark.skipif(not Path("/mnt/task").exists(), reason="only for the guest")
FRAME = 0x100, bytes(8)


def run(line):
    subprocess.run(line.split(), check=True)


def findings():
    listed = json.loads(command("doctor", "--json").stdout)["findings"]
    return [(each["level"], each["subject"], each["cure"]) for each in listed]


@pytest.fixture
def pair(stack, vcan0):
    return opened(stack, vcan0), opened(stack, vcan0)


def test_one_command_makes_vcan0_and_may_be_repeated():
    assert not links.exists("vcan0")
    assert "vcan0 is up" in command("link", "vcan0").stdout
    assert json.loads(command("link", "vcan0", "--json").stdout)["commands"] == []


def test_one_command_brings_a_controller_up_as_the_doctor_says(stack):
    assert ("warning", "can0", "Run `hil link can0 --bitrate 500000`") in findings()
    run("ip link set can1 txqueuelen 1000 up type can bitrate 125000")
    for name in ("can0", "can1"):
        assert command("link", name, "--bitrate", 250_000).returncode == 0
        shown = subprocess.check_output(["ip", "-details", "link", "show", name], text=True)
        assert all(
            each in shown for each in (",UP", "bitrate 250000", "restart-ms 100", "qlen 10\n")
        )
    assert {level for level, subject, _ in findings() if "can" in subject} == {"ok"}
    get_through(*(opened(stack, f"socketcan:can{n}", Wire(250_000)) for n in (0, 1)))


def test_a_controller_without_fd_says_so():
    refused = command("link", "can1", "--data-bitrate", 2_000_000)
    assert (refused.returncode, "and CAN FD if that is asked for" in refused.stderr) == (3, True)


def test_both_nodes_find_vcan0_and_candump_sees_what_the_log_has(stack):
    with Path("seen").open("w") as seen:
        witness = stack.enter_context(subprocess.Popen(["candump", "-L", "vcan0"], stdout=seen))
    stack.callback(witness.kill)
    wait_until(lambda: run("cansend vcan0 7FF#") or Path("seen").read_text())
    done = command("run", "--mode", "lockstep", "--duration", 200, "--out", "run")
    assert "Using the bus socketcan:vcan0." in done.stderr
    assert Path("run/signals.csv").read_bytes() == Path("/mnt/model/signals.csv").read_bytes()

    def frames(path):
        return sorted(
            line.split()[2] for line in Path(path).read_text().splitlines() if "7FF#" not in line
        )

    wait_until(lambda: len(frames("seen")) >= len(frames("run/bus.log")) > 800)
    # The ECU's answer to the last PlantStatus may come after the plant has stopped listening.
    assert [f for f in frames("seen") if f[:3] != "310"] == [
        f for f in frames("run/bus.log") if f[:3] != "310"
    ]


def test_a_second_run_on_vcan0_is_refused():
    vcan0 = BusSpec("socketcan", "vcan0")
    with lock(vcan0, "plant"), pytest.raises(RunError, match="already has a running plant"):
        launch(resolve("prius-air"), ("plant",), None, ProgressListener())


@pytest.mark.parametrize(("classes", "kind"), [(0x040, "bus_off"), (0x020, "no_ack")])
def test_the_kernels_error_frames_are_told_apart(pair, classes, kind):
    one, two = pair
    run(f"cansend vcan0 {ERROR | classes:08X}#{'00' * 8}")
    assert heard(one)[0] == ERROR | classes
    get_through(two, one)
    assert one.notes == {kind: 1, "bus_recovered": 1}


def test_a_queue_that_fills_and_then_stands_still(pair, stack):
    one, two = pair
    run("tc qdisc add dev vcan0 root tbf rate 8bit burst 100 limit 160")
    try:
        assert not all(one.send(*FRAME) for _ in range(100))
        assert set(one.notes) == {"queue_full"}
        wait_until(lambda: one.send(*FRAME) or one.notes["no_ack"])
    finally:
        run("tc qdisc del dev vcan0 root")
    get_through(two, one)
    get_through(one, two)
    assert one.notes["bus_recovered"] == 1


@pytest.mark.parametrize("loss", ["set vcan0 down", "delete vcan0"])
def test_an_interface_that_goes_away_is_taken_up_again(pair, loss):
    one, two = pair
    run(f"ip link {loss}")
    assert (one.send(*FRAME), two.receive(0)) == (False, None)
    assert command("link", "vcan0").returncode == 0
    get_through(one, two)
    assert two.notes == {"device_lost": 1, "bus_recovered": 1}
