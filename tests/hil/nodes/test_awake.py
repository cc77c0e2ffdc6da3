"""When a node keeps its core from idling, and how."""

import itertools
import os
import threading
from contextlib import nullcontext

import pytest

from hil.core.clock import Clock
from hil.nodes import awake, crowding
from hil.nodes.endpoint import NodeContext
from hil.nodes.readiness import Readiness
from tests.support.rigs import ZHU, make_rig


@pytest.fixture(autouse=True)
def _limit(tmp_path, monkeypatch):
    monkeypatch.setattr(awake, "_CPU_LIMIT", tmp_path / "cpu.max")


@pytest.mark.parametrize(
    ("keys", "is_wanted"),
    [
        ({"run.speed": 20}, True),
        ({"run.speed": 19.9}, False),
        ({"timing.actuation_delay_s": 0.005}, True),
        ({"run.speed": 50, "timing.keep_cores_awake": False}, False),
    ],
)
def test_only_for_a_deadline_of_5_ms_or_less_that_the_rig_allows_it_for(keys, is_wanted):
    assert awake.is_wanted(make_rig(ZHU, keys)) == is_wanted


@pytest.mark.parametrize(("quota", "is_wanted"), [("max", True), (200_000, False), (300_000, True)])
def test_it_does_not_use_up_a_containers_quota(quota, is_wanted, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    awake._CPU_LIMIT.write_text(f"{quota} 100000")
    assert awake.is_wanted(make_rig(ZHU, {"run.speed": 50})) == is_wanted


@pytest.mark.parametrize(("asks_for_rights", "own"), [(True, [{4}, {0, 4, 7}, {4}]), (False, [])])
def test_without_priority_a_node_gives_up_its_core_and_polling_while_the_host_is_busy(
    asks_for_rights, own, monkeypatch
):
    cores, awake_s, spins_ns = [], [], []
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 4, 7})
    monkeypatch.setattr(os, "sched_setaffinity", lambda _, given: cores.append(given))
    monkeypatch.setattr(crowding, "take_short_turns", lambda _: None)
    monkeypatch.setattr(crowding, "queued_ns", itertools.count(step=10**7).__next__)
    monkeypatch.setattr(awake, "keep_core_awake", lambda _: nullcontext(awake_s.append))
    clock = Clock(iter([step * 10**8 for step in (1, 2, 3, 4, 60)]).__next__)
    context = NodeContext(None, None, None, clock, spin_ns=400, has_priority=False)
    rig = make_rig(ZHU, {"run.speed": 50, "timing.realtime_rights": asks_for_rights})
    with Readiness(rig, "ecu", {"cpu": None}, context) as readiness:
        for _ in range(5):
            readiness.keep()
            spins_ns.append(context.spin_ns)
    assert (cores, spins_ns, awake_s) == (own, [400, 400, 400, 0, 400], [*3 * [1.04], 0, 1.04])
    assert readiness.keeps_awake == asks_for_rights


def test_the_thread_is_of_the_lowest_class_on_that_core_and_ends_with_the_block():
    core = max(os.sched_getaffinity(0))
    with awake.keep_core_awake(core) as stay_awake:
        stay_awake(1)
        (thread,) = (each for each in threading.enumerate() if each.name == "hil awake")
        assert os.sched_getscheduler(thread.native_id) == os.SCHED_IDLE
        assert os.sched_getaffinity(thread.native_id) == {core}
    assert not thread.is_alive()
