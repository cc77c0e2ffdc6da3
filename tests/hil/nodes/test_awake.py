"""When a node keeps its core from idling, and how."""

import os
import threading

import pytest

from hil.nodes import awake
from tests.support.rigs import ZHU, make_rig

PINNED, FREE = {"cpu": 5}, {"cpu": None}


@pytest.fixture(autouse=True)
def _limit(tmp_path, monkeypatch):
    monkeypatch.setattr(awake, "_CPU_LIMIT", tmp_path / "cpu.max")


@pytest.mark.parametrize(
    ("keys", "core"),
    [
        ({"run.speed": 20}, 5),
        ({"run.speed": 19.9}, None),
        ({"timing.actuation_delay_s": 0.005}, 5),
        ({"run.speed": 50, "timing.keep_cores_awake": False}, None),
        ({"run.speed": 50, "timing.realtime_rights": False}, None),
        ({"timing.actuation_delay_s": 0.001, "run.mode": "lockstep"}, None),
    ],
)
def test_only_for_a_deadline_of_5_ms_or_less_that_the_rig_allows_it_for(keys, core):
    assert awake.core_to_keep_awake(make_rig(ZHU, keys), "ecu", PINNED) == core


@pytest.mark.parametrize(
    ("cores", "kept"), [({0}, [None] * 2), ({2, 6}, [6, 2]), ({0, 1, 2}, [None] * 2)]
)
def test_nodes_without_a_core_of_their_own_cover_a_host_of_two(cores, kept, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: cores)
    rig = make_rig(ZHU, {"run.speed": 50})
    assert [awake.core_to_keep_awake(rig, role, FREE) for role in ("plant", "ecu")] == kept


@pytest.mark.parametrize(
    ("limit", "core"), [("max 100000", 5), ("200000 100000", None), ("300000 100000", 5)]
)
def test_it_does_not_use_up_a_containers_quota(limit, core, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    awake._CPU_LIMIT.write_text(limit)
    assert awake.core_to_keep_awake(make_rig(ZHU, {"run.speed": 50}), "ecu", PINNED) == core


def test_the_thread_is_of_the_lowest_class_on_that_core_and_ends_with_the_block():
    core = max(os.sched_getaffinity(0))
    with awake.keep_core_awake(core, 1) as stay_awake:
        stay_awake()
        (thread,) = (each for each in threading.enumerate() if each.name == "hil awake")
        assert os.sched_getscheduler(thread.native_id) == os.SCHED_IDLE
        assert os.sched_getaffinity(thread.native_id) == {core}
    assert not thread.is_alive()
