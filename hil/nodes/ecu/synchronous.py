"""The ECU's link in our own protocol: it sets up the compiled core, and is its host."""

import math

import numpy as np

from hil.bus.codec import End, carried, make_codec
from hil.bus.compiled_port import CompiledPort
from hil.bus.frame_table import FRAME
from hil.bus.protocol import Phase
from hil.bus.spec import IN_MEMORY
from hil.core.clock import NS_PER_S
from hil.core.errors import InputError, PeerStoppedError
from hil.core.kernels import Record, record
from hil.core.routines import PythonRoutine, Routine
from hil.nodes.ecu import core, serving
from hil.nodes.ecu.calibration import Calibration
from hil.nodes.ecu.control import Control
from hil.nodes.ecu.link import EcuLink
from hil.nodes.ecu.rehearsal import Rehearsal
from hil.nodes.ecu.steps import NONE, current, steps_record
from hil.nodes.ecu.workspace import BOOKKEEPING
from hil.nodes.endpoint import Endpoint
from hil.nodes.recorder import TIMING_COLUMNS

_LOGGED_FRAMES = 4096
_AT_A_START = {"is_asked": 0, "fresh": 0, "is_watched": 0, "tick": NONE, "rehearsed": NONE}
_ROUTINES = "supervisor", "host", "clock", "port_send", "port_receive", "send", "handle", "serve"


def _link_record(endpoint: Endpoint, keeps_running: bool) -> Record:
    """The core's numbers.

    `fresh` counts the messages of this sample that have come, and marks each with the `sample`.
    `frames` and `timings` count the rows of the logs, and `end` is the plant's last phase.
    """
    protocol, context = endpoint.protocol, endpoint.context
    return record(
        period_ns=endpoint.rig.timing.period_ns,
        first_measurement=core.FIRST_COMMAND + len(protocol.commands),
        step_at=[each.name for each in carried(protocol.measurements[-1])].index("step"),
        layout_id=protocol.layout_id,
        ready_id=protocol.ready_id,
        spin_ns=context.spin_ns,
        linger_ns=serving.LONGEST_LINGER_NS,
        answered_ns=0,
        is_recorded=int(context.is_recorded),
        **dict.fromkeys(("keeps_running", "has_met_plant"), int(keeps_running)),
        **dict.fromkeys((*_ROUTINES, "rehearsal", "frames", "timings", "fresh_ns", "state"), 0),
        **dict.fromkeys(("status_phase", "status_step", "end"), NONE),
        sample=1,
        **_AT_A_START,
    )


class SynchronousEcuLink(EcuLink):
    """The last frame of each sample is its cue."""

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        self.control = Control(self._rig, self._recorder, endpoint.context.clock)
        self._workspace = workspace = self.control.workspace
        self._port = port = endpoint.routines
        self.core = state = self._make_core()
        self._link = link = state.link
        self.serving = Routine(serving.serve, state)
        self._routines = {
            "host": PythonRoutine(self._help),
            "clock": workspace.clock,
            "port_send": port.send,
            "port_receive": port.receive,
            "send": Routine(core.send, link, state.codec, port.outgoing, state.frame_log),
            "handle": Routine(core.take, state, port.incoming),
            "serve": self.serving,
        }
        for name, routine in self._routines.items():
            link[name] = routine.handle
        self._serve = self.serving.caller()
        self._loop = None
        if endpoint.context.bus != IN_MEMORY:  # There it is called, and needs no loop of its own.
            self._routines["loop"] = Routine(serving.serve_until, link, state.steps)
            self._loop = self._routines["loop"].caller()
        may_rehearse = isinstance(port, CompiledPort) and endpoint.context.spin_ns
        self._rehearsal = Rehearsal(state, port.incoming, self.control) if may_rehearse else None
        self._join_control()

    def _make_core(self) -> core.Core:
        protocol, workspace = self._endpoint.protocol, self._workspace
        answered = *self._rig.actuators, *BOOKKEEPING
        ends = [
            *(End(getattr(protocol, name), name in core.SENT) for name in core.SENT + core.READ),
            *(End(each, True, answered) for each in protocol.commands),
            *(End(each, False, workspace.names) for each in protocol.measurements),
        ]
        codec = make_codec(ends, workspace.notebook.notes)
        if not protocol.layout_id:  # Then that message is no part of the rig.
            codec.messages["frame_id"][core.LAYOUT] = NONE
        capacity = _LOGGED_FRAMES + 2 * len(ends) if self._endpoint.context.is_recorded else 1
        preview, traffic = workspace.preview, workspace.traffic
        return core.Core(
            _link_record(self._endpoint, self._keeps_running),
            steps_record(),
            codec,
            *(workspace.decision, workspace.readings, workspace.answer, workspace.answer.copy()),
            *(preview.place, preview.slots_w, traffic.place, traffic.slots_w),
            self._port.outgoing,
            np.zeros(capacity, FRAME),
            np.full((capacity, len(TIMING_COLUMNS)), math.nan),
        )

    def _join_control(self) -> None:
        self._calibration = Calibration(self.control, self._recorder)
        self._link["supervisor"] = self.control.supervisor.routine.handle
        self._follow_controllers()

    def _follow_controllers(self) -> None:
        if self._rehearsal is not None:
            self._rehearsal.follow_controllers()

    @property
    def has_met_plant(self) -> bool:
        return bool(self._link["has_met_plant"])

    @property
    def end(self) -> Phase | None:
        """How the plant ended the run, once it has."""
        return Phase(self._link["end"]) if self.has_finished else None

    @property
    def has_finished(self) -> bool:
        return bool(self._link["end"] != NONE)

    @property
    def is_in_run(self) -> bool:
        return bool(self.core.steps["pace_ns"] and not self.core.steps["missed"])

    def check_end(self) -> None:
        if self.end == Phase.REFUSED:
            raise InputError(
                "The plant refused this ECU: its signals or its control period differ. "
                "Give both nodes the same rig."
            )
        if self.end != Phase.FINISHED:
            raise PeerStoppedError("The plant was stopped before the end of its run.")

    def read(self) -> bool:
        has_come = self._serve((serving.READ_ONLY,))
        self.empty_logs()
        return bool(has_come)

    def serve(self, timeout_s: float) -> None:
        try:
            self._serve((round(timeout_s * NS_PER_S),))
        finally:
            self.empty_logs()

    def serve_awhile(self) -> bool:
        assert self._loop is not None
        link, context = self._link, self._endpoint.context
        link["spin_ns"] = context.spin_ns
        link["linger_ns"] = serving.LONGEST_LINGER_NS * context.has_priority
        try:
            return bool(self._loop((self._recorder.due_ns,)))
        finally:
            self.empty_logs()

    def empty_logs(self) -> None:
        super().empty_logs()
        link = self._link
        if self._endpoint.context.is_recorded and (link["frames"] or link["timings"]):
            self._recorder.frames += self.core.frame_log[: link["frames"]].tobytes()
            self._recorder.timing += self.core.timing_log[: link["timings"]].tobytes()
            link["frames"] = link["timings"] = 0

    def _help(self, request: int) -> bool:
        """Do what the core asks of its host."""
        self.empty_logs()
        values, time_ns = self.core.codec.values, int(self.core.decision["time_ns"])
        if request == core.OBSERVE:
            observed = self._calibration.observe(current(self.core.steps), time_ns)
            values[: len(observed)] = observed
            return bool(observed)
        if request == core.RESTART:
            self._start_afresh()
        elif request == core.RECOVER:
            self.control.supervisor.recover(time_ns)
            self._follow_controllers()
        elif request == core.CHANGE_SETTING:
            asked = values[:3].tolist()
            values[:4] = self._calibration.change(*asked), *asked
            self._follow_controllers()
        return False

    def _start_afresh(self) -> None:
        self._recorder.event("plant_restarted", "the plant began a new run")
        self.control.start_afresh()
        self.core.steps.base[:] = steps_record().base
        for name, value in _AT_A_START.items():
            self._link[name] = value
        self._link["sample"] += 1
        self._join_control()
