"""A node's end of the bus: checked, logged frames in and out, and a way to be stopped."""

import time
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from cantools.database.can import Message

from hil.bus.bus_errors import SENTENCES
from hil.bus.codec import Decoder, Encoder
from hil.bus.compiled_port import CompiledPort
from hil.bus.memory import MemoryPort, MemoryRoutines
from hil.bus.port import ERROR, CanPort, Frame, Port
from hil.bus.port_routines import PortRoutines
from hil.bus.spec import BusSpec
from hil.core.clock import NS_PER_S, Clock
from hil.core.errors import RunError, StoppedError
from hil.core.kernels import Record
from hil.nodes.recorder import Recorder
from hil.rig.messages import protocol_of
from hil.rig.schema import Rig

POLL_S = 0.1
"""The longest that a node waits before it looks whether it should stop."""
_STAMPING_BUSES = ("local", "socketcan")

Handler = Callable[[dict[str, float], int], None]
"""Takes a frame's values and the time when it was received."""


class FrameReader(typing.Protocol):
    def decode(self, data: bytes) -> dict[str, float] | None:
        """None if the frame is rejected."""


@dataclass
class NodeContext:
    """All that a node has of its host."""

    bus: BusSpec
    port: Port
    recorder: Recorder
    clock: Clock = field(default_factory=Clock)
    spin_ns: int = 0
    """How long it may poll rather than sleep, around the moment that a frame or a step is due."""
    has_priority: bool = True
    """Without it, a node that polls for long is sent to the back of the queue for its core."""
    frame_s: float = 0
    """The longest that a frame takes on the wire or the serial line; 0 on a virtual bus."""
    is_alone: bool = False
    """Whether it was started without its peer, which somebody may therefore restart."""
    is_recorded: bool = True
    """Whether its frames and times are wanted. Beside a plant, an ECU's would be the same again."""
    keep_ready: Callable[[], None] = lambda: None
    """Called now and then while steps are being played. It may change `spin_ns`."""
    should_stop: bool = False
    """Set from a signal handler."""
    is_orphan: bool = False
    """Set with `should_stop` if its launcher was killed. It then leaves without a word."""


class Endpoint:
    """It sends frames, and hands each that it receives to the handler of its message."""

    def __init__(self, rig: Rig, context: NodeContext) -> None:
        self.rig, self.context, self.recorder = rig, context, context.recorder
        self.protocol = protocol_of(rig)
        self.peer_timeout_ns = round(rig.bus.peer_timeout_s * NS_PER_S)
        self.listeners: dict[int, tuple[FrameReader, Handler]] = {}
        self.own_ids: set[int] = set()
        self.counters: dict[int, Record] = {}
        """The state of each message that it sends or reads in our own protocol."""
        self.outgoing: Callable[[Frame], Frame | None] | None = None
        self.incoming: Callable[[Frame], Frame | None] | None = None
        """Where a fault injector stands in the frames' way. The log has what it leaves of them."""
        self.before_wait: Callable[[float], float] | None = None
        """A restbus. It sends what is due, and shortens the time-out to when its next frame is."""
        self._port, self._now_ns = context.port, context.clock.now_ns
        self._is_fresh = False

    @cached_property
    def routines(self) -> PortRoutines:
        """Its port, for kernels."""
        port, clock = self._port, self.context.clock
        if isinstance(port, MemoryPort):
            return MemoryRoutines(port, clock)
        return (CompiledPort if CompiledPort.suits(port, clock) else PortRoutines)(port, clock)

    def encoder(self, message: Message) -> Encoder:
        self.own_ids.add(message.frame_id)
        encoder = Encoder(message, self.recorder.warn)
        self.counters[message.frame_id] = encoder.state
        return encoder

    def listen(self, message: Message, handler: Handler) -> Decoder:
        decoder = Decoder(message, self.recorder.warn)
        self.listeners[message.frame_id] = decoder, handler
        self.counters[message.frame_id] = decoder.state
        return decoder

    def send(self, encoder: Encoder, values: Mapping[str, float]) -> int:
        return self.send_frame((encoder.frame_id, encoder.encode(values)))

    def send_frame(self, frame: Frame) -> int:
        """Returns the time when the bus had taken it, or refused it."""
        left = frame if self.outgoing is None else self.outgoing(frame)
        return self._now_ns() if left is None else self.put(*left)

    def put(self, frame_id: int, data: bytes) -> int:
        """Like `send_frame`, past any fault."""
        is_taken = self._port.send(frame_id, data)
        now_ns = self._now_ns()
        if is_taken:
            self.recorder.frame(now_ns, frame_id, data)
        return now_ns

    def receive(self, timeout_s: float) -> bool:
        """Handle at most one frame. Returns whether there was one."""
        if self.before_wait is not None:
            timeout_s = self.before_wait(timeout_s)
        frame = self._port.receive(timeout_s)
        if frame is None:
            return False
        self._is_fresh = True
        self.admit(self._now_ns(), *frame)
        self._is_fresh = False
        return True

    def admit(self, now_ns: int, frame_id: int, data: bytes) -> None:
        """Handle a frame that was read at that time."""
        frame = (frame_id, data) if self.incoming is None else self.incoming((frame_id, data))
        if frame is not None:
            self.take(now_ns, *frame)

    def came_ns(self, read_ns: int) -> int:
        """For a handler: when its frame came, if the bus has stamped it on this host."""
        is_stamped = self._is_fresh and self.context.bus.interface in _STAMPING_BUSES
        if not (is_stamped and isinstance(self._port, CanPort)):
            return read_ns
        age_ns = round((time.time() - self._port.stamp_s) * NS_PER_S)
        return min(self._now_ns() - age_ns, read_ns)  # A stall in between cannot make it earlier.

    def take(self, now_ns: int, frame_id: int, data: bytes) -> None:
        """Like `admit`, past any fault."""
        if frame_id in self.own_ids:  # A second node of this role, or a bus that echoes.
            self.recorder.warn("own_id", f"frame {frame_id:#05x} is one that this node sends")
            return
        self.recorder.frame(now_ns, frame_id, data)
        if (listener := self.listeners.get(frame_id)) is not None:
            values = listener[0].decode(data)
            if values is not None:
                listener[1](values, now_ns)
        # With a mapping the bus is not ours alone. Of an error frame the port has warned.
        elif self.rig.mapping is None and not frame_id & ERROR:
            self.recorder.warn("unknown_id", f"frame {frame_id:#05x} is not one of this rig's")

    def check_stop(self) -> None:
        if self.context.should_stop:
            raise StoppedError

    def silent_peer(self, what: str, cure: str) -> RunError:
        """The error for a peer that is not heard, with any failure of the bus that explains it."""
        latest = self.recorder.latest
        kinds = ("bitrate_differs", *SENTENCES, "adapter_silent")
        kinds += ("damaged_line", "receive_failed", "send_failed")
        failure = next((latest[kind] for kind in kinds if kind in latest), None)
        return RunError(
            f"{what} on {self.context.bus} for {self.rig.bus.peer_timeout_s:g} s"
            f"{f' ({failure})' if failure else ''}. {cure}, or raise bus.peer_timeout_s."
        )
