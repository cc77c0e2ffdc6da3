"""When a node without priority gives up polling, on a simulated clock."""

import os
import threading
from pathlib import Path

import pytest

from hil.nodes import crowding

MS = 1_000_000


def changes_s(queued_share, until_s):
    """When it changes its mind, on a host where polling costs that share of the time in a queue."""
    changes, queued_ns = [], 0
    host = crowding.Crowding(lambda: queued_ns, lambda _: changes.append(now_ns / 1e9))
    for now_ns in range(20 * MS, until_s * 1000 * MS, 20 * MS):
        if not host.is_crowded(now_ns):
            queued_ns += queued_share(now_ns / 1e9) * 20 * MS
    return changes


def test_neither_short_waits_nor_a_stall_now_and_then_add_up():
    assert changes_s(lambda _: 0.1, 100) == []
    assert changes_s(lambda time_s: 5 * (round(time_s * 50) % 3 == 0), 100) == []


def test_on_a_host_that_stays_busy_it_tries_again_ever_more_seldom():
    changes = changes_s(lambda _: 0.15, 330)
    rests_s = [end - start for start, end in zip(changes[::2], changes[1::2], strict=False)]
    assert changes[0] <= 0.1
    assert rests_s == pytest.approx([5, 10, 20, 40, 80, 80, 80])


def test_after_a_calm_time_the_rest_is_short_again():
    changes = changes_s(lambda time_s: 0.15 * (time_s < 30 or 100 < time_s < 101), 200)
    assert len(changes) == 8
    assert changes[-1] - changes[-2] == pytest.approx(5)


def test_linux_takes_the_request_for_short_turns_and_its_end():
    slices_ns = []

    def ask():
        os.nice(3)
        for is_wanted in (True, False):
            crowding.take_short_turns(is_wanted)
            lines = Path("/proc/thread-self/sched").read_text().splitlines()
            slices_ns.extend(int(each.split()[-1]) for each in lines if each.startswith("se.slice"))

    if tuple(map(int, os.uname().release.split(".")[:2])) < (6, 12):
        pytest.skip("older kernels ignore it")
    (thread := threading.Thread(target=ask)).start()
    thread.join()
    assert slices_ns[0] == 100_000 < slices_ns[1]
