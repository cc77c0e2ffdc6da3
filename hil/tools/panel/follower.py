"""What a run's folder has said so far."""

import json
import re
from collections import deque
from pathlib import Path
from typing import Any

from hil.bus.calibration import OBSERVER_MODULUS, as_number
from hil.bus.codec import Decoder
from hil.bus.preview import SECOND_MODULUS, SIGNALS
from hil.bus.spec import IN_MEMORY
from hil.rig.messages import protocol_of
from hil.rig.schema import Rig
from hil.rig.traffic import Traffic
from hil.tools.panel.history import History
from hil.tools.panel.tail import Tail

_KEPT_EVENTS = 40
_LAST_FRAMES = 3000
_LOAD_OVER_S = 2.0


class Follower:
    def __init__(self, folder: Path, rig: Rig) -> None:
        self._period_s = rig.timing.control_period_s
        self._signals = Tail(folder / "signals.csv", has_header=True)
        self._timing = Tail(folder / "timing.csv", has_header=True)
        self._events, self._frames = Tail(folder / "events.jsonl"), Tail(folder / "bus.log")
        self.signals = History(self._signals.columns)
        self.timing = History(self._timing.columns, self._period_s)
        self.bus_load = History(["time_s", "percent"])
        self.observed: dict[int, History] = {}
        """By the ID of each name."""
        self.previews: dict[str, dict[int, float]] = {}
        """The load in W for each second from now on, by the message that brought it."""
        self.events: deque[dict[str, Any]] = deque(maxlen=_KEPT_EVENTS)
        self.accepted: dict[str, float] = {}
        """The settings that the ECU has changed."""

        ours = protocol_of(rig)
        wanted = (ours.preview, ours.traffic, ours.observer_state) if rig.mapping is None else ()
        self._decoders = {b"%03X" % each.frame_id: Decoder(each, _ignore) for each in wanted}
        self._pattern = re.compile(rb" (%s)#([0-9A-F]{16})\n" % b"|".join(self._decoders))
        traffic = Traffic(rig, IN_MEMORY)
        self._frame_s = traffic.mean_frame_s
        self._load_over_s = max(_LOAD_OVER_S, 3 / traffic.steps_per_s)
        self._counts: deque[tuple[float, int]] = deque()

    @property
    def time_s(self) -> float:
        return self.signals.last("time_s") or 0.0

    def refresh(self) -> None:
        self.signals.add_csv(self._signals.read())
        self.timing.add_csv(self._timing.read())
        for event in map(json.loads, self._events.read().splitlines()):
            if "count" in event:  # A warning that goes on stands once.
                for each in [each for each in self.events if _is_same(each, event)]:
                    self.events.remove(each)
            self.events.append(event)
            if event.get("result") == "accepted":
                self.accepted[event["key"]] = event["value"]
        frames = self._frames.read()
        if frames:
            self._count(frames)
        if self._decoders:
            self._decode(frames)

    def _count(self, frames: bytes) -> None:
        """What a wire would be busy for, by the frames' own stamps: the disk may be late."""
        counts, now_s = self._counts, float(frames.rpartition(b"(")[2].partition(b")")[0])
        counts.append((now_s, frames.count(b"\n")))
        while len(counts) > 2 and now_s - counts[1][0] >= self._load_over_s:
            counts.popleft()
        if now_s > counts[0][0]:
            rate_per_s = (sum(n for _, n in counts) - counts[0][1]) / (now_s - counts[0][0])
            self.bus_load.add([(self.time_s, 100 * rate_per_s * self._frame_s)])

    def _decode(self, frames: bytes) -> None:
        second, step = int(self.time_s), round(self.time_s / self._period_s)
        rows: dict[int, list[tuple[float, float]]] = {}
        for frame_id, data in self._pattern.findall(frames)[-_LAST_FRAMES:]:
            decoder = self._decoders[frame_id]
            if (values := decoder.decode(bytes.fromhex(data.decode()))) is None:
                continue
            if "name_id" in values:
                own_step = _nearest(int(values["step_low"]), step, OBSERVER_MODULUS)
                rows.setdefault(int(values["name_id"]), []).append((own_step, as_number(values)))
            else:
                first_s = _nearest(int(values[SIGNALS[0]]), second, SECOND_MODULUS)
                loads_w = enumerate((values[name] for name in SIGNALS[1:]), first_s)
                self.previews.setdefault(decoder.name, {}).update(loads_w)
        for name_id, new in rows.items():
            self.observed.setdefault(name_id, History(["time_s", "value"], self._period_s)).add(new)
        for name, ahead in self.previews.items():
            self.previews[name] = {each: ahead[each] for each in sorted(ahead) if each >= second}


def _is_same(one: dict[str, Any], other: dict[str, Any]) -> bool:
    return all(one[key] == other[key] for key in ("node", "kind"))


def _ignore(kind: str, detail: str) -> None:
    """The nodes count damaged frames themselves."""


def _nearest(remainder: int, near: int, modulus: int) -> int:
    return near + (remainder - near + modulus // 2) % modulus - modulus // 2
