"""The frames that a rig puts on its bus, and the wire that has to carry them."""

from hil.bus import signals
from hil.bus.protocol import Protocol, is_fd
from hil.bus.spec import BusSpec
from hil.bus.wire import Flow, Wire
from hil.core.clock import NS_PER_S
from hil.rig.mapping_plan import MappingPlan
from hil.rig.messages import protocol_of
from hil.rig.schema import Rig

_PREVIEW_FRAMES_PER_S = 4 / 3


class Traffic:
    def __init__(self, rig: Rig, bus: BusSpec) -> None:
        ours = protocol_of(rig)
        self.flows = (
            _synchronous(rig, ours)
            if rig.mapping is None
            else _free_running(MappingPlan(rig), ours)
        )
        # The option is for a bus on which only others send CAN FD.
        has_fd = any(is_fd(each.message) for each in self.flows) or bus.options.get("fd")
        data_bitrate_bps = rig.bus.data_bitrate_bps if has_fd else None
        self.wire = Wire(rig.bus.bitrate_bps, data_bitrate_bps, bus.limiting_baud)
        speed = rig.run.speed if rig.run.mode == "realtime" else 1.0
        self.steps_per_s = speed / rig.timing.control_period_s

    @property
    def mean_frame_s(self) -> float:
        rates = [each.rate_per_s(self.steps_per_s) for each in self.flows]
        times_s = [self.wire.can_s(each.message) for each in self.flows]
        return sum(rate * each_s for rate, each_s in zip(rates, times_s, strict=True)) / sum(rates)


def _synchronous(rig: Rig, ours: Protocol) -> list[Flow]:
    return [
        *(Flow(each, "plant", 1, is_critical=True) for each in ours.measurements),
        Flow(ours.preview, "plant", _PREVIEW_FRAMES_PER_S * rig.timing.control_period_s),
        *(Flow(each, "ecu", 1, is_critical=True) for each in ours.commands),
        Flow(ours.ecu_timing, "ecu", 1),
    ]


def _free_running(plan: MappingPlan, ours: Protocol) -> list[Flow]:
    flows = [Flow(ours.ecu_timing, "ecu", 1)] if plan.has_ecu_timing else []
    for role, side in plan.sides.items():
        flows += [Flow(each, role, 1, is_critical=True) for each in side.own]
        for each in side.carriers.values():
            mapped = [channel.signal for channel in each.channels]
            per_step = len(signals.covering(signals.mux_values(each.message), mapped))
            per_s = NS_PER_S / each.cycle_ns if each.cycle_ns else 0
            if per_step or per_s:
                flows.append(Flow(each.message, role, per_step, per_s, is_critical=per_step > 0))
    return flows
