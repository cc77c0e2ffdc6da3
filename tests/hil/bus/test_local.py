import select
import signal
import stat
import subprocess
import sys
from pathlib import Path

import can
import pytest

from hil.bus import local, runtime_dir
from tests.support.commands import PATIENCE_S, leftovers, wait_until


def join(channel, **options):
    return can.Bus(interface="local", channel=channel, ignore_config=True, **options)


def numbered(number):
    return can.Message(arbitration_id=0x123, is_extended_id=False, data=number.to_bytes(4))


@pytest.mark.parametrize(
    "message",
    [
        can.Message(arbitration_id=0x7FF, is_extended_id=False, data=range(8)),
        can.Message(arbitration_id=0x1FFFFFFF, data=b""),
        can.Message(arbitration_id=5, is_extended_id=False, is_remote_frame=True, dlc=4),
        can.Message(arbitration_id=0x40, is_error_frame=True, data=bytes(8)),
        can.Message(arbitration_id=9, is_fd=True, bitrate_switch=True, data=range(64)),
    ],
)
def test_every_other_member_gets_a_frame_unchanged(channel, message):
    with join(channel) as sender, join(channel) as one, join(channel) as two:
        sender.send(message)
        for receiver in (one, two):
            assert receiver.recv(0).equals(message, timestamp_delta=None, check_channel=False)
        assert sender.recv(0) is None


def test_buses_are_apart_and_a_member_may_join_late(channel):
    with join(channel) as sender, join(f"{channel}-other") as stranger:
        sender.send(numbered(1))
        with join(channel) as late:
            sender.send(numbered(2))
            assert select.select([late], [], [], 0)[0]
            assert [late.recv(0).data, late.recv(0)] == [numbered(2).data, None]
        sender.send(numbered(3))
        assert stranger.recv(0) is None


def test_own_frames_and_filters_work_as_in_python_can(channel):
    filters = [{"can_id": 0x123, "can_mask": 0x7FF}]
    with join(channel, receive_own_messages=True, can_filters=filters) as bus:
        bus.send(can.Message(arbitration_id=0x124, is_extended_id=False))
        bus.send(numbered(1))
        assert bus.recv(PATIENCE_S).arbitration_id == 0x123


def test_a_member_that_stops_reading_loses_frames_and_holds_nobody_up(channel):
    with join(channel) as sender, join(channel) as stalled, join(channel) as reader:
        for number in range(3000):
            sender.send(numbered(number))
            assert int.from_bytes(reader.recv(0).data) == number
        kept = [int.from_bytes(m.data) for m in iter(lambda: stalled.recv(0), None)]
        assert 100 < len(kept) < 3000
        assert kept == list(range(len(kept)))


def test_nothing_is_left_even_by_a_killed_member(channel):
    program = f"import can; bus = can.Bus('{channel}', 'local'); print(flush=True); bus.recv()"
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as victim:
        victim.stdout.readline()
        victim.kill()
    assert leftovers(channel)
    with join(channel) as survivor:
        survivor.send(numbered(1))
    assert not leftovers(channel)


def test_the_folder_is_private_and_a_public_one_is_refused(channel, tmp_path, monkeypatch):
    monkeypatch.setattr(runtime_dir, "shared_dir", lambda: tmp_path)
    folder = runtime_dir.private_dir()
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    folder.chmod(0o755)
    with pytest.raises(can.CanInitializationError, match="not a folder private"):
        join(channel)


@pytest.mark.parametrize("name", ["..", "a/b", "", "x" * 65])
def test_a_name_cannot_lead_out_of_the_folder(name):
    with pytest.raises(can.CanInitializationError, match="cannot name"):
        local.LocalBus(name)


def test_a_closed_bus_says_so(channel):
    bus = join(channel)
    bus.shutdown()
    bus.shutdown()
    with pytest.raises(can.CanOperationError):
        bus.send(numbered(1))
    with pytest.raises(can.CanOperationError):
        bus.recv(0)


def test_python_cans_logger_listens_in(channel):
    command = [sys.executable, "-u", "-m", "can.logger", "-i", "local", "-c", channel]
    with Path("heard").open("w") as heard, subprocess.Popen(command, stdout=heard) as logger:
        try:
            wait_until(lambda: "Started" in Path("heard").read_text())
            with join(channel) as bus:
                bus.send(numbered(0xDEADBEEF))
            wait_until(lambda: "de ad be ef" in Path("heard").read_text())
        finally:
            logger.send_signal(signal.SIGKILL)
    local.sweep()
    assert not leftovers(channel)
