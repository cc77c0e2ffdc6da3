"""A run's frames as BLF or ASC."""

import io
from datetime import datetime
from importlib import resources
from typing import BinaryIO

import can

from hil.bus.logs.bus_log import BusLog, read_log
from hil.bus.port import ERROR
from hil.results.run import Run
from hil.results.verdicts.stored import rig_of

Account = tuple[dict[str, int], list[str]]
"""How many of what were written, and what the user should know."""


class _AscWriter(can.ASCWriter):
    """Dated by the run. python-can would give the time of writing, and write 7 ms as 0.7 s."""

    def __init__(self, file: BinaryIO, started: datetime) -> None:
        self._date = started.strftime(self.FORMAT_DATE.format(f"{started.microsecond // 1000:03}"))
        super().__init__(io.TextIOWrapper(file, "ascii", newline="\n"))

    def _format_header_datetime(self, dt: datetime) -> str:
        return self._date


def write_blf(run: Run, file: BinaryIO) -> Account:
    log = read_log(run.folder)
    with can.BLFWriter(file) as writer:
        for index, time_us in enumerate(log.times_us):
            writer.on_message_received(log.message(index, time_us / 1e6))
    return _account(run, log)


def write_asc(run: Run, file: BinaryIO) -> Account:
    log = read_log(run.folder)
    started = datetime.fromtimestamp(log.times_us[0] / 1e6) if log else datetime.now()
    with _AscWriter(file, started) as writer:
        for index in range(len(log)):
            writer.on_message_received(log.message(index, max(log.elapsed_s(index), 0)))
    counts, remarks = _account(run, log)
    if counts["error_frames"]:
        remarks.append("ASC keeps only the time of an error frame. BLF keeps its class too.")
    return counts, remarks


def _account(run: Run, log: BusLog) -> Account:
    errors = sum(bool(frame_id & ERROR) for frame_id in log.ids)
    own = run.folder / "bus.dbc"  # An older folder has none, and only the project's messages.
    files = [str(own if own.exists() else resources.files("btms_hil_dbc") / "btms.dbc")]
    files += [mapping.dbc] if (mapping := rig_of(run).mapping) else []
    remarks = [*log.damage_remarks(), f"To decode the frames, load {' and '.join(files)}."]
    return {"frames": len(log), "error_frames": errors}, remarks
