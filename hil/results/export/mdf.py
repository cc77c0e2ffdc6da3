"""A run's signals, times and events as ASAM MDF 4."""

import json
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO, Final
from xml.sax.saxutils import escape

import numpy as np
from numpy.typing import NDArray

from hil.bus.logs.bus_log import read_log
from hil.bus.protocol import STATE_NAMES
from hil.core.errors import InputError
from hil.results.columns import Columns
from hil.results.export.frames import Account
from hil.results.plant_time import end_to_end_s
from hil.results.run import Run
from hil.results.verdicts.stored import rig_of
from hil.rig.messages import protocol_of
from hil.rig.signals import STATE_COLUMNS

Group = tuple[NDArray[np.float64], Mapping[str, NDArray[Any]]]
"""Times in seconds, and the columns that have a value at each."""

_PROPERTIES: Final = ("rig", "controller", "cycle", "mode", "outcome")


def write_mf4(run: Run, file: BinaryIO) -> Account:
    """Write the run's signals, times and events.

    Raises:
        InputError: asammdf is not installed, or the folder's files are damaged.
    """
    try:
        import asammdf
    except ImportError:
        raise InputError(
            "Writing MF4 needs asammdf. Install it with `pip install 'btms-hil[mdf]'`."
        ) from None
    remarks: list[str] = []
    groups: dict[str, Group]
    if run.signals:
        columns = dict(run.signals)
        groups = {"signals": (columns.pop("time_s"), columns)}
    else:
        groups = _from_the_bus(run, remarks)
    declared = Columns(run.rig)
    period_s = run.rig["timing"]["control_period_s"]
    groups["timing"] = end_to_end_s(run.timing["step"], period_s), run.timing

    with asammdf.MDF(version="4.10") as mdf:
        mdf.header.start_time = datetime.fromisoformat(run.summary["started"])
        about = [f"{key}: {run.summary[key]}" for key in _PROPERTIES if run.summary.get(key)]
        mdf.header.description = _printable(", ".join(about))
        for name, (times_s, named) in groups.items():
            signals = [
                asammdf.Signal(
                    timestamps=times_s, name=column, **_channel(values, declared.named(column).unit)
                )
                for column, values in named.items()
            ]
            mdf.append(signals, acq_name=name, comment=name, common_timebase=True)
        mdf.events.extend(_marker(asammdf.blocks.v4_blocks.EventBlock, e) for e in run.events)
        mdf.attach((run.folder / "rig.toml").read_bytes(), Path("rig.toml"), mime="text/plain")
        mdf.save(file, compression=2)
    return {
        "channels": sum(len(named) for _, named in groups.values()),
        "steps": len(groups.get("signals", groups["timing"])[0]),
        "events": len(run.events),
    }, remarks


def _channel(values: NDArray[Any], unit: str) -> dict[str, Any]:
    if values.dtype.kind != "U":
        is_absent = np.isnan(values)
        invalid = {"invalidation_bits": is_absent} if is_absent.any() else {}
        return {"samples": np.ascontiguousarray(values), "unit": unit, **invalid}
    words, places = np.unique(values, return_inverse=True)
    labels = [*STATE_NAMES, *(word for word in words.tolist() if word not in STATE_NAMES)]
    table: dict[str, Any] = {}
    for code, label in enumerate(labels):
        table |= {f"val_{code}": code, f"text_{code}": label}
    codes = np.array([labels.index(word) for word in words], np.uint8)
    return {"samples": codes[places], "conversion": table}


def _from_the_bus(run: Run, remarks: list[str]) -> dict[str, Group]:
    """For an ECU that ran alone: a group for each message that it measures or commands by."""
    from hil.results.decoding import meanings  # It compiles.

    rig = rig_of(run)
    ours = protocol_of(rig)
    wanted = {
        frame_id: each
        for frame_id, each in meanings(rig).items()
        if each.carrier or each.message in (*ours.measurements, *ours.commands)
    }
    log = read_log(run.folder)
    rows: dict[str, list[dict[str, float]]] = defaultdict(list)
    for index, frame_id in enumerate(log.ids):
        if (meaning := wanted.get(frame_id)) and (values := meaning.decode(log.frame(index)[1])):
            rows[meaning.message.name].append(values | {"time_s": log.elapsed_s(index)})
    groups: dict[str, Group] = {}
    for name, listed in rows.items():
        names = dict.fromkeys(column for row in listed for column in row)
        columns = {key: np.array([row.get(key, np.nan) for row in listed]) for key in names}
        for key in columns.keys() & STATE_COLUMNS:
            columns[key] = np.array(STATE_NAMES)[columns[key].astype(int)]
        groups[name] = columns.pop("time_s"), columns
    remarks += log.damage_remarks()
    remarks.append(
        "This ECU ran alone, so the signals are those on the bus, timed from the first frame."
    )
    return groups


def _marker(block: Any, event: Mapping[str, Any]) -> Any:
    time_us = round(event["time_s"] * 1e6)
    # A marker at a point in time, set by a tool.
    marker = block(event_type=6, sync_type=1, range_type=0, cause=2, sync_base=time_us)
    marker.sync_factor = 1e-6
    marker.name = f"{event['node']}: {event['kind']}"
    marker.comment = f"<EVcomment><TX>{escape(_printable(event['detail']))}</TX></EVcomment>"
    return marker


def _printable(text: str) -> str:
    """XML has no place for control characters."""
    return "".join(each if each.isprintable() else json.dumps(each)[1:-1] for each in text)
