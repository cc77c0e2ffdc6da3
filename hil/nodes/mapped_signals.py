"""What both free-running links do: send by the mapping's plan, and watch each input's age."""

import math
from collections.abc import Mapping
from functools import partial

from hil.bus.mapped.codec import Reader, Writer, wire_id
from hil.bus.port import FD, Frame
from hil.nodes.endpoint import Endpoint, Handler
from hil.nodes.restbus import Restbus
from hil.rig.mapping_plan import Side


class MappedSignals:
    """A node's own steps are its only clock for the peer's frames, so every mode judges alike.

    `on_values` gets the inputs of each frame, with the ECU's state if the frame tells it.
    """

    def __init__(self, endpoint: Endpoint, sent: Side, read: Side, on_values: Handler) -> None:
        warn = endpoint.recorder.warn
        self._period_ns = endpoint.rig.timing.period_ns
        self._encoders = [endpoint.encoder(each) for each in sent.own]
        self._writers = [Writer(each, warn) for each in sent.carriers.values()]
        for each in sent.carriers.values():
            if each.channels or each.cycle_ns:
                endpoint.own_ids.add(wire_id(each.message))
        if cyclic := [each for each in self._writers if each.cycle_ns]:
            endpoint.before_wait = Restbus(endpoint, cyclic).send_due

        self.inputs = dict.fromkeys(read.max_ages_ns, math.nan) | read.constants
        """The newest value of each of the peer's signals."""
        self._max_ages_ns = read.max_ages_ns
        self._heard_in: dict[str, int] = {}
        for message in read.own:
            endpoint.listen(message, partial(_pass_on, {*read.unmapped, "ecu_state"}, on_values))
        for carrier in read.carriers.values():
            if carrier.channels:
                frame_id = wire_id(carrier.message)  # A DBC's word on FD is often wrong.
                listener = Reader(carrier, warn), on_values
                endpoint.listeners[frame_id | FD] = endpoint.listeners[frame_id & ~FD] = listener

    def update(self, values: Mapping[str, float], step: int) -> None:
        """These have come, for use in that step."""
        self.inputs.update(values)
        self._heard_in.update(dict.fromkeys(values, step))

    def overdue(self, step: int) -> list[str]:
        """The inputs that are too old to use in that step."""
        return [
            name
            for name, max_age_ns in self._max_ages_ns.items()
            if (step - self._heard_in.get(name, -math.inf)) * self._period_ns >= max_age_ns
        ]

    def frames(self, values: Mapping[str, float]) -> list[Frame]:
        """Those that carry one step's outputs."""
        theirs = [(w.frame_id, data) for w in self._writers for data in w.step_frames(values)]
        return [*theirs, *((each.frame_id, each.encode(values)) for each in self._encoders)]


def _pass_on(names: set[str], handler: Handler, values: dict[str, float], now_ns: int) -> None:
    handler({name: values[name] for name in names & values.keys()}, now_ns)
