"""`hil dbc`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli.options import Json
from hil.cli.terminal import console, table

if TYPE_CHECKING:
    from cantools.database.can import Message, Signal


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A DBC file.")],
    shown: Annotated[
        list[str] | None, typer.Argument(metavar="[MESSAGE]...", help="Show their signals.")
    ] = None,
    as_json: Json = False,
) -> None:
    """List the messages of a DBC file, and name those that cannot be used."""
    from hil.bus.dbc_file import UnusableError, read_dbc

    dbc = read_dbc(file)
    messages, skipped = [dbc.message(name) for name in shown or ()], []
    for name in () if shown else dbc.names:
        try:
            messages.append(dbc.message(name))
        except UnusableError as error:
            skipped.append({"name": name, "reason": error.reason})
    if as_json:
        listing = {"messages": [_message(each) for each in messages], "skipped": skipped}
        print(json.dumps(listing, indent=2, ensure_ascii=not console().encoding.startswith("utf")))
        return
    out = console()
    if shown:
        for message in messages:
            out.print(_signal_table(message), "")
        return
    out.print(_message_table(messages), "")
    for each in skipped:
        out.print(f"Unusable: {each['name']}: {each['reason']}.", style="yellow", soft_wrap=True)
    out.print(f"{len(messages)} usable, {len(skipped)} not. Name a message to see its signals.")


def _message(message: "Message") -> dict[str, Any]:
    from hil.bus.protocol import is_fd

    return {
        "name": message.name,
        "id": message.frame_id,
        "extended": message.is_extended_frame,
        "fd": is_fd(message),
        "bytes": message.length,
        "senders": message.senders,
        "cycle_time_ms": message.cycle_time,
        "multiplexed": message.is_multiplexed(),
        "signals": [_signal(each) for each in message.signals],
    }


def _signal(signal: "Signal") -> dict[str, Any]:
    return {
        "name": signal.name,
        "unit": signal.unit or "",
        "resolution": signal.scale,
        "minimum": signal.minimum,
        "maximum": signal.maximum,
        "comment": signal.comment or "",
    }


def _message_table(messages: list["Message"]) -> object:
    from hil.bus.protocol import is_fd

    listed = table(("Message", "ID", "Bytes", "Cycle", "Sender", "Kind"), numbers=False)
    for each in messages:
        frame_id = f"0x{each.frame_id:0{8 if each.is_extended_frame else 3}X}"
        cycle = f"{each.cycle_time} ms" if each.cycle_time else ""
        kind = ["FD"] * is_fd(each) + ["multiplexed"] * each.is_multiplexed()
        listed.add_row(
            each.name, frame_id, str(each.length), cycle, " ".join(each.senders), " ".join(kind)
        )
    return listed


def _signal_table(message: "Message") -> object:
    listed = table((message.name, "Unit", "Step", "Range", "Comment"), numbers=False)
    for each in message.signals:
        has_range = each.minimum is not None and each.maximum is not None
        span = f"{each.minimum:g} to {each.maximum:g}" if has_range else ""
        listed.add_row(each.name, each.unit or "", f"{each.scale:g}", span, each.comment or "")
    return listed
