"""A plant that the host holds up blames no ECU for it, and the closing lines say who was late."""

import time

import can
import pytest

from hil import run
from hil.bus.opening import open_port
from hil.bus.spec import BusSpec
from hil.bus.wire import Wire
from hil.core.clock import Clock
from hil.nodes.endpoint import NodeContext
from hil.nodes.plant.node import PlantNode
from hil.nodes.recorder import Recorder
from hil.results.report.run_summary import remarks
from tests.support.bench import MS, protected
from tests.support.rigs import MASOUDI, make_rig


@pytest.mark.parametrize("handling_ms", [0, 5])
@pytest.mark.parametrize(("sent_ms", "is_on_time"), [(99, True), (101, False)])
def test_a_command_that_is_read_late_counts_from_when_it_was_sent(
    sent_ms, is_on_time, handling_ms, channel, stack, monkeypatch
):
    now_ns = 0
    monkeypatch.setattr(time, "time", lambda: 1e9 + now_ns / 1e9)
    bus = BusSpec("local", channel)
    port = open_port(bus, Wire(500_000), print, 0, None)
    stack.callback(port.close)
    ecu = stack.enter_context(can.Bus(channel, "local"))
    context = NodeContext(bus, port, Recorder("plant", print), Clock(lambda: now_ns))
    plant = PlantNode(make_rig(MASOUDI), context)
    plant.simulation.sample()
    plant.link.encode_sample()
    plant.send_sample(allowed_ns=100 * MS)

    now_ns = sent_ms * MS
    frame_id, data = protected("FanCommand", 0)
    ecu.send(can.Message(arbitration_id=frame_id, is_extended_id=False, data=data))
    now_ns = 700 * MS

    def handle_slowly(frame):
        nonlocal now_ns
        now_ns += handling_ms * MS
        return frame

    plant.endpoint.incoming = handle_slowly
    assert plant.endpoint.receive(5)
    assert plant.link.exchange.is_on_time == is_on_time
    assert plant.link.exchange.round_trip_us == pytest.approx(sent_ms * 1000, abs=1)


def test_the_closing_lines_give_each_cause_and_the_share_of_wake_ups():
    result = run(mode="model", duration_s=3)
    result.summary["timing"] |= {
        "deadline_misses": 5,
        "misses_by": {"host": 2, "controller": 3, "fault": 0, "unanswered": 0},
        **{"overruns": 4, "slip_s": 0.25, "wakeups": 1600, "overrun_share": 0.0025},
        "overruns_by": {"host": 3, "plant": 1},
    }
    assert (
        "5 missed deadlines: 3 as the controller was late, 2 as the host or the bus was late. "
        "4 overruns of the plant's loop in 1,600 wake-ups (0.25%), which set plant time back "
        "0.250 s: 1 as the plant's own work was late, 3 as the host woke it late."
    ) in remarks(result)


def test_a_run_of_the_first_release_has_its_counts_without_causes():
    result = run(mode="model", duration_s=3)
    result.summary["timing"] |= {"deadline_misses": 1, "overruns": 2, "slip_s": 0.5}
    said = "1 missed deadline. 2 overruns of the plant's loop, which set plant time back 0.500 s."
    assert said in remarks(result)
