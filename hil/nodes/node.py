"""What the two nodes share: checked, logged frames in and out, and a way to be stopped."""

import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from cantools.database.can import Message

from hil.bus.bus_errors import SENTENCES
from hil.bus.codec import Decoder, Encoder
from hil.bus.port import ERROR, Port
from hil.bus.spec import BusSpec
from hil.core.clock import NS_PER_S, Clock
from hil.core.errors import RunError, StoppedError
from hil.nodes.recorder import Recorder
from hil.rig.messages import protocol_of
from hil.rig.schema import Rig

POLL_S = 0.1
"""The longest that a node waits before it looks whether it should stop."""
MAX_SPIN_SHARE = 0.25
"""Of a period, for each spell of polling. Linux suspends a real-time process that never sleeps."""

Handler = Callable[[dict[str, float], int], None]
"""Takes a frame's values and the time when it was received."""


class FrameReader(typing.Protocol):
    def decode(self, data: bytes) -> dict[str, float] | None:
        """None if the frame is rejected."""


@dataclass
class NodeContext:
    """All that a node has of the world."""

    bus: BusSpec
    port: Port
    recorder: Recorder
    clock: Clock = field(default_factory=Clock)
    spin_ns: int = 0
    """How long it may poll rather than sleep, around the moment that a frame or a step is due."""
    frame_s: float = 0
    """The longest that a frame takes on the wire or the serial line; 0 on a virtual bus."""
    is_alone: bool = False
    """Whether it was started without its peer, which somebody may therefore restart."""
    should_stop: bool = False
    """Set from a signal handler."""
    is_orphan: bool = False
    """Set with `should_stop` if its launcher was killed. It then leaves without a word."""


class Node:
    """One end of the protocol."""

    _is_bus_ours = True
    """Whether a frame that is not the rig's is worth a note."""

    def __init__(self, rig: Rig, context: NodeContext) -> None:
        self.rig = rig
        self.context = context
        self.recorder = context.recorder
        self.now_ns = context.clock.now_ns
        self.protocol = protocol_of(rig)
        self._port = context.port
        self._period_ns = rig.timing.period_ns
        self._peer_timeout_ns = round(rig.bus.peer_timeout_s * NS_PER_S)
        self._listeners: dict[int, tuple[FrameReader, Handler]] = {}
        self._own_ids: set[int] = set()

    def outline(self) -> dict[str, Any]:
        """What the run folder and the progress bar need before the run."""
        return {}

    def results(self) -> dict[str, Any]:
        """What the summary needs beyond the rows."""
        return {"counts": dict(self.recorder.counts)}

    def _encoder(self, message: Message) -> Encoder:
        self._own_ids.add(message.frame_id)
        return Encoder(message, self.recorder.warn)

    def _listen(self, message: Message, handler: Handler) -> Decoder:
        decoder = Decoder(message, self.recorder.warn)
        self._listeners[message.frame_id] = decoder, handler
        return decoder

    def _send(self, encoder: Encoder, values: Mapping[str, float]) -> int:
        return self._send_frame(encoder.frame_id, encoder.encode(values))

    def _send_frame(self, frame_id: int, data: bytes) -> int:
        """Returns the time when the bus had taken it, or refused it."""
        is_taken = self._port.send(frame_id, data)
        now_ns = self.now_ns()
        if is_taken:
            self.recorder.batch.frames.append((now_ns, frame_id, data))
        return now_ns

    def receive(self, timeout_s: float) -> bool:
        """Handle at most one frame. Returns whether there was one."""
        frame = self._port.receive(timeout_s)
        if frame is None:
            return False
        self._take(*frame)
        return True

    def _take(self, frame_id: int, data: bytes) -> None:
        now_ns = self.now_ns()
        if frame_id in self._own_ids:  # A second node of this role, or a bus that echoes.
            self.recorder.warn("own_id", f"frame {frame_id:#05x} is one that this node sends")
            return
        self.recorder.batch.frames.append((now_ns, frame_id, data))
        if (listener := self._listeners.get(frame_id)) is not None:
            values = listener[0].decode(data)
            if values is not None:
                listener[1](values, now_ns)
        elif self._is_bus_ours and not frame_id & ERROR:  # The port has noted an error frame.
            self.recorder.warn("unknown_id", f"frame {frame_id:#05x} is not one of this rig's")

    def check_stop(self) -> None:
        if self.context.should_stop:
            raise StoppedError

    def _silent_peer(self, what: str, cure: str) -> RunError:
        """The error for a peer that is not heard, with any failure of the bus that explains it."""
        latest = self.recorder.latest
        kinds = ("bitrate_differs", *SENTENCES, "adapter_silent")
        kinds += ("damaged_line", "receive_failed", "send_failed")
        failure = next((latest[kind] for kind in kinds if kind in latest), None)
        return RunError(
            f"{what} on {self.context.bus} for {self.rig.bus.peer_timeout_s:g} s"
            f"{f' ({failure})' if failure else ''}. {cure}, or raise bus.peer_timeout_s."
        )
