"""Keeps a node ready for its next step, as far as its rights and the host allow."""

import contextlib
import os
import sys
from typing import Any

from hil.core import privileges
from hil.nodes import awake, crowding
from hil.nodes.endpoint import NodeContext
from hil.rig.schema import Rig


class Readiness(contextlib.ExitStack):
    """Without priority, a node has a core, polls and stays awake only while the host has room."""

    def __init__(self, rig: Rig, role: str, granted: dict[str, Any], context: NodeContext) -> None:
        super().__init__()
        self._context, self._spin_ns = context, context.spin_ns
        self._core, self._host = granted["cpu"], None
        if not context.has_priority and self._spin_ns and sys.platform == "linux":
            self._cores = os.sched_getaffinity(0)
            if rig.timing.realtime_rights:
                self._core = privileges.core_of(role, sorted(self._cores))
            self._host = crowding.Crowding(crowding.queued_ns, self._follow_host)
            self._follow_host(is_crowded=False)
        self.keeps_awake = self._core is not None and awake.is_wanted(rig)
        awake_core = self._core if self.keeps_awake else None
        self._stay_awake = self.enter_context(awake.keep_core_awake(awake_core))
        self._lasts_s = 1 + 2 * rig.timing.control_period_s / rig.run.speed

    def keep(self) -> None:
        """Call it in each step, or many times a second. Soon after the last call the core rests."""
        is_crowded = self._host and self._host.is_crowded(self._context.clock.now_ns())
        self._stay_awake(0 if is_crowded else self._lasts_s)

    def _follow_host(self, is_crowded: bool) -> None:
        self._context.spin_ns = 0 if is_crowded else self._spin_ns
        crowding.take_short_turns(is_crowded)
        if self._core is not None:  # Two that poll on one core would wait for each other.
            with contextlib.suppress(OSError):
                os.sched_setaffinity(0, self._cores if is_crowded else {self._core})
