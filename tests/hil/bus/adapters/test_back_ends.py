"""python-can's other back ends as they are, over mocks of their vendors' libraries."""

import json
import os
import socket
import threading
import time
from pathlib import Path
from unittest import mock

import can
import pytest
from can.interfaces.kvaser import canlib as kvaser
from can.interfaces.slcan import slcanBus
from can.interfaces.vector import canlib as vector
from can.interfaces.vector import exceptions as vector_errors

from hil import InputError, RunError
from hil.bus import spec
from hil.bus.adapters import back_ends
from hil.bus.wire import Wire
from hil.rig.resolve import command_overrides, resolve, to_toml
from hil.rig.traffic import Traffic
from hil.tools.deploy import unit
from hil.tools.doctor import buses
from tests.support.cables import Terminal
from tests.support.commands import PATIENCE_S, hil, wait_until
from tests.support.ports import WITH_FD, heard, in_time, noted, opened

FRAME = 0x100, b"data"


def options_of(*texts):
    return resolve("prius-air", command_overrides([], [], {"bus-option": texts})).bus.options


def test_options_keep_their_types_and_a_serial_number_stays_text():
    texts = "port=29536", "host=127.0.0.1", "fd=true", "a=False", "b=0.5", "c=0012", "d=12E4", "e="
    values = [29536, "127.0.0.1", True, False, 0.5, "0012", "12E4", ""]
    assert [(each, type(each)) for each in options_of(*texts).values()] == [
        (each, type(each)) for each in values
    ]
    assert options_of("app_name=my bench=1", 'serial="7"') == {
        "app_name": "my bench=1",
        "serial": "7",
    }


def test_options_of_the_rig_and_of_the_command_add_up_and_are_stored():
    Path("rig.toml").write_text('extends = "prius-air"\n[bus.options]\nhost = "a"\nport = 1\n')
    rig = resolve("rig.toml", command_overrides([], [], {"bus-option": ["port=2"]}))
    Path("stored.toml").write_text(to_toml(rig))
    assert resolve("stored.toml").bus.options == {"host": "a", "port": 2}
    with pytest.raises(InputError, match="x must be a number, a text"):
        resolve("rig.toml", command_overrides(["bus.options.x=[1]"], [], {}))


@pytest.mark.parametrize("bus", ["pcan:PCAN_USBBUS1", "slcan:/dev/ttyACM0"])
def test_a_rate_that_the_ecu_would_refuse_is_not_deployed(bus):
    rig = resolve("prius-air", command_overrides(["bus.bitrate_bps=400000"], [], {"bus": bus}))
    with pytest.raises(InputError, match=r"cannot do bus.bitrate_bps = 400000"):
        unit.link_name(rig)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("app_name", "is not KEY=VALUE"),
        ("a.b=1", "is not KEY=VALUE"),
        ("a=[1]", "a number, a text"),
        ("bitrate=250000", "Set bus.bitrate_bps instead"),
        ("timing=1", "Set bus.bitrate_bps instead"),
        ("fd=no", "must be true or false"),
        ("channel=1", "Give --bus"),
        ("single_handle=true", "two threads"),
    ],
)
def test_an_option_that_is_malformed_or_would_overrule_the_rig_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        spec.parse("kvaser:0", options_of(text))


def test_an_option_that_the_back_end_would_ignore_is_told(stack, channel):
    port = opened(stack, f"local:{channel}", receive_own_messages=True, app_nam="x")
    assert port.notes.latest == {"option_unknown": "local has no option 'app_nam', and ignores it"}
    assert port.notes["option_unknown"] == 1
    port.send(*FRAME)
    assert heard(port) == FRAME


def test_the_option_fd_brings_the_rigs_data_rate_although_our_frames_are_classic():
    rig = resolve("prius-air")
    rates = [Traffic(rig, spec.parse("kvaser:0", each)).wire for each in ({}, {"fd": True})]
    assert [each.data_bitrate_bps for each in rates] == [None, 2_000_000]


def test_nixnet_gets_its_data_rate_under_its_own_name():
    arguments = back_ends.arguments(spec.parse("nixnet:CAN1"), WITH_FD, pytest.fail)
    assert arguments == {"bitrate": 500_000, "fd": True, "fd_bitrate": 2_000_000}


@pytest.mark.parametrize("bus", ["usb2can:ED000200", "seeedstudio:/dev/null"])
def test_a_rate_that_would_be_cut_or_unknown_is_refused(stack, bus):
    with pytest.raises(InputError, match=r"cannot do bus.bitrate_bps = 83333"):
        opened(stack, bus, Wire(83_333))


@pytest.fixture
def socketcand(stack):
    """A server on loopback that passes each client's frames to the others. Returns its port."""
    server, clients = stack.enter_context(socket.create_server(("127.0.0.1", 0))), []

    def serve(client):
        with client, client.makefile("rb", 0) as stream:
            client.sendall(b"< hi >")
            while command := b"".join(iter(lambda: stream.read(1).strip(b">"), b"")).split():
                if command[1] != b"send":
                    client.sendall(b"< ok >")
                    if command[1] == b"rawmode":
                        time.sleep(0.2)  # The client takes that answer only by itself.
                        clients.append(client)
                    continue
                data = b"".join(each.rjust(2, b"0") for each in command[4:])
                for other in set(clients) - {client}:
                    other.sendall(b"< frame %s 1.5 %s >" % (command[2], data))
            clients.remove(client)

    def accept():
        for _ in range(2):
            threading.Thread(target=serve, args=(server.accept()[0],), daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    return server.getsockname()[1]


def test_socketcand_says_what_it_lacks(stack):
    with pytest.raises(InputError, match=r"needs options: .*'host' and 'port'.*--bus-option"):
        opened(stack, "socketcand:can0")


@pytest.mark.slow
def test_the_commands_options_take_both_nodes_to_a_socketcand_server(socketcand):
    bus = "--bus", "socketcand:can0", "--set", f"bus.peer_timeout_s={PATIENCE_S}"
    bus += "--bus-option", "host=127.0.0.1", "--bus-option", f"port={socketcand}"
    bus += "--bus-option", "tcp_tune=true"
    for mode in ("lockstep", "model"):
        done = hil("run", "--mode", mode, "--duration", 20, "--out", mode, "--json", *bus)
        assert done.returncode == 0, done.stderr
    assert Path("lockstep/signals.csv").read_bytes() == Path("model/signals.csv").read_bytes()
    counts = json.loads(Path("lockstep/summary.json").read_text())["counts"]
    assert counts["plant"]["bitrate_unchecked"] == 1


def test_seeedstudio_ignores_time_outs_but_the_node_does_not_wait(stack):
    cable = Terminal("adapter")
    port = opened(stack, "seeedstudio:adapter", timeout=10 * PATIENCE_S)
    assert in_time(lambda: port.receive(0) or "nothing") == "nothing"
    os.write(cable.descriptor, b"\xaa\xc4\x00\x01data\x55")
    assert heard(port) == FRAME
    cable.unplug()
    noted(port, "device_lost", doing=lambda: port.send(*FRAME))


def test_a_back_end_without_can_fd_is_refused_at_the_start(stack):
    stack.callback(Terminal("adapter").unplug)
    with pytest.raises(InputError, match="needs CAN FD, and seeedstudio has none"):
        opened(stack, "seeedstudio:adapter", WITH_FD)


@pytest.fixture
def canlib(monkeypatch):
    """Kvaser's library, with no frame to read."""
    library = mock.Mock()
    library.canReadWait.side_effect = lambda *arguments: time.sleep(arguments[-1] / 1000) or -2
    names = "canGetNumberOfChannels canOpenChannel canIoCtlInit canSetBusParams canSetBusParamsFd "
    names += (
        "canSetBusOutputControl canSetAcceptanceFilter canBusOn canBusOff canClose kvReadTimer "
    )
    names += "canReadWait canWrite canWriteSync canGetErrorText"
    for name in names.split():
        monkeypatch.setattr(kvaser, name, getattr(library, name), raising=False)
    return library


def test_kvaser_gets_its_preset_and_options_and_never_waits_for_the_wire(canlib, stack):
    port = opened(stack, "kvaser:1", Wire(83_333), accept_virtual=False)
    assert canlib.canOpenChannel.call_args.args == (1, 0)
    assert canlib.canSetBusParams.call_args.args[1] == kvaser.canstat.canBITRATE_83K
    port.send(*FRAME)
    port.send(*FRAME)
    wait_until(lambda: canlib.canWrite.call_count == 2)
    assert (canlib.canWriteSync.called, port.notes) == (False, {})


@pytest.mark.parametrize(
    ("name", "kind"), [("canERR_TXBUFOFL", "queue_full"), ("canERR_NOCARD", "device_lost")]
)
def test_kvasers_errors_are_told_apart(canlib, stack, name, kind):
    port = opened(stack, "kvaser:0")
    code = getattr(kvaser.canstat, name)
    canlib.canWrite.side_effect = kvaser.CANLIBOperationError(print, code, ())
    port.send(*FRAME)
    noted(port, kind)
    assert set(port.notes) == {kind}


@pytest.fixture
def xldriver(monkeypatch):
    """Vector's library, with no frame to read. python-can then needs `_testing` off Windows."""
    library = mock.Mock()
    library.xlGetChannelIndex.return_value = 0
    library.xlReceive.side_effect = vector_errors.VectorOperationError(10, "empty", "xlReceive")
    monkeypatch.setattr(vector, "xldriver", library)
    return library


@pytest.mark.parametrize(
    ("name", "kind"),
    [("XL_ERR_QUEUE_IS_FULL", "queue_full"), ("XL_ERR_HW_NOT_PRESENT", "device_lost")],
)
def test_vector_gets_its_application_and_its_errors_are_told_apart(xldriver, stack, name, kind):
    port = opened(stack, "vector:0", Wire(250_000), app_name="bench", _testing=True)
    assert xldriver.xlOpenPort.call_args.args[1] == b"bench"
    assert xldriver.xlCanSetChannelBitrate.call_args.args[2] == 250_000
    code = vector.xldefine.XL_Status[name]
    xldriver.xlCanTransmit.side_effect = vector_errors.VectorOperationError(code, name, "send")
    port.send(*FRAME)
    noted(port, kind)
    assert set(port.notes) == {kind}


def test_kvaser_says_that_its_library_is_missing(stack, monkeypatch):
    monkeypatch.delattr(kvaser, "canGetNumberOfChannels", raising=False)
    with pytest.raises(RunError, match="CANlib is missing"):
        opened(stack, "kvaser:0")


def test_vector_says_that_its_driver_is_for_windows(stack):
    with pytest.raises(RunError, match=r"only supported on Windows.*The nodes need Linux"):
        opened(stack, "vector:0", app_name="bench")


def test_a_wall_clock_that_steps_back_does_not_lengthen_a_wait(stack, channel, monkeypatch):
    port = opened(stack, f"local:{channel}")
    readings_s = iter([10 * PATIENCE_S])
    monkeypatch.setattr(can.bus, "time", lambda: next(readings_s, 0))
    assert in_time(lambda: [port.receive(0.001)]) == [None]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda patch: patch.setattr(can, "__version__", "4.7.0"), "4.7.0 does not fit"),
        (lambda patch: patch.delattr(slcanBus, "_read"), "it has no `_read`"),
    ],
)
def test_a_python_can_that_does_not_fit_is_refused(stack, channel, monkeypatch, change, words):
    assert list(buses.library()) == []
    change(monkeypatch)
    with pytest.raises(RunError, match=rf'{words}.*pip install "python-can>=4.6,<4.7"'):
        opened(stack, f"local:{channel}")
    (finding,) = buses.library()
    assert (finding.level, words in finding.detail) == ("problem", True)
