"""Sorts a log's frames into those for the ECU, those from it, and those that are skipped."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from hil.bus.logs.bus_log import BusLog
from hil.bus.port import ERROR, EXTENDED, FD, REMOTE
from hil.core.errors import InputError, unknown
from hil.results.decoding import Meaning, meanings
from hil.rig.messages import protocol_of
from hil.rig.schema import Rig

_MOSTLY = 0.95
"""An ID with this share of its frames rejected is somebody else's: noise passes a CRC-8 too."""


class Survey:
    """What each frame on one channel of a log means to a rig.

    Raises:
        InputError: The log has another layout or no such channel, or the mapping does not fit.
    """

    def __init__(self, log: BusLog, rig: Rig, channel: str | None) -> None:
        self.log = log
        self.rig = rig
        self.protocol = protocol_of(rig)
        self.meanings = meanings(rig)
        self.for_ecu = bytearray(len(log))
        """For each frame, whether it is intact and the ECU should hear it."""
        self._ids, self._channels = np.array(log.ids), np.array(log.channels)
        self._rejected: Counter[int] = Counter()
        self.channel = self._busiest_channel() if channel is None else channel
        if log and self.channel not in log.channel_names:
            raise unknown("channel", self.channel, log.channel_names)
        self._is_on_channel = self._channels == log.channel_names.get(self.channel, 0)

    def _busiest_channel(self) -> str:
        loop = (*self.protocol.measurements, *self.protocol.commands)
        ids = [key for key, each in self.meanings.items() if each.carrier or each.message in loop]
        is_of_loop = np.isin(self._ids, ids)
        counts = np.bincount(self._channels[is_of_loop] if is_of_loop.any() else self._channels)
        return list(self.log.channel_names)[counts.argmax()] if self.log else ""

    def intact(self) -> Iterator[tuple[int, Meaning, dict[str, float]]]:
        """Each frame that the rig knows, with its place in the log. Call it once.

        Raises:
            InputError: After the last, if an ECU in the log has told of another layout.
        """
        objecting: set[int] = set()
        is_known = self._is_on_channel & np.isin(self._ids, list(self.meanings))
        for index in map(int, np.flatnonzero(is_known)):
            frame_id, data = self.log.frame(index)
            meaning = self.meanings[frame_id]
            if (values := meaning.decode(data)) is None:
                self._rejected[frame_id] += 1
                continue
            self.for_ecu[index] = not meaning.is_from_ecu
            if self.is_of_another_layout(meaning.message.name, values):
                objecting.add(frame_id)
            yield index, meaning, values
        for frame_id in objecting:
            if not self._is_third_party(frame_id, (is_known & (self._ids == frame_id)).sum()):
                raise self._other_layout()

    def _other_layout(self) -> InputError:
        return InputError(
            f"The ECU in {self.log.path} has other signals than the rig {self.rig.name}, "
            "or lays them out otherwise. Name the log's own rig after the log."
        )

    def is_of_another_layout(self, message: str, values: dict[str, float]) -> bool:
        """Whether this frame of an ECU's handshake shows that its signals are not the rig's."""
        ours = self.protocol
        if message == ours.ecu_layout.name and "layout_id" in values:
            return values["layout_id"] != ours.layout_id
        if message == ours.ecu_ready.name and "command_id" in values:
            return (values["command_id"] == ours.ecu_layout.frame_id) != bool(ours.layout_id)
        return False

    def _is_third_party(self, frame_id: int, frames: int) -> bool:
        return bool(self._rejected[frame_id] >= _MOSTLY * frames > 1)

    def is_command(self, meaning: Meaning) -> bool:
        return meaning.is_from_ecu and (
            meaning.carrier is not None or meaning.message in self.protocol.commands
        )

    def account(self) -> dict[str, Any]:
        """What the log holds, once `intact` has been through it."""
        log, is_error = self.log, self._ids & ERROR != 0
        places = np.flatnonzero(self._is_on_channel & ~is_error)
        places = places[np.argsort(self._ids[places], kind="stable")]
        times_us = np.array(log.times_us)
        starts = np.flatnonzero(np.diff(self._ids[places])) + 1
        messages = [
            self._entry(int(each[0]), times_us[each])
            for each in np.split(places, starts)
            if len(each)
        ]
        known = sum(each["frames"] for each in messages if each["name"])
        counts = np.bincount(self._channels, minlength=len(log.channel_names)).tolist()
        return {
            "file": str(log.path),
            "format": log.format,
            "frames": len(log),
            "duration_s": log.elapsed_s(-1) if log else 0.0,
            "channel": self.channel,
            "channels": dict(zip(log.channel_names, counts, strict=True)),
            "foreign_frames": len(log) - known - int(is_error.sum()),
            "damaged_frames": sum(each["damaged"] for each in messages),
            "error_frames": int(is_error.sum()),
            "damaged_lines": log.damaged,
            "first_damaged": log.first_damaged,
            "messages": sorted(messages, key=lambda each: (not each["name"], -each["frames"])),
        }

    def _entry(self, first: int, times_us: Any) -> dict[str, Any]:
        frame_id, data = self.log.frame(first)
        meaning, rejected = self.meanings.get(frame_id), self._rejected[frame_id]
        if self._is_third_party(frame_id, len(times_us)):
            meaning, rejected = None, 0
        gaps_us = np.diff(times_us)
        return {
            "id": frame_id % ERROR,
            "extended": bool(frame_id & EXTENDED),
            "fd": bool(frame_id & FD),
            "remote": bool(frame_id & REMOTE),
            "name": meaning.message.name if meaning else None,
            "bytes": len(data),
            "frames": len(times_us),
            "damaged": rejected,
            "interval_ms": float(np.median(gaps_us)) / 1000 if len(gaps_us) else None,
        }
