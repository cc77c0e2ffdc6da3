"""`hil export`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import Json, option
from hil.cli.terminal import print_json, print_lines


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")],
    kind: Annotated[
        str | None, option("--format", "mf4|blf|asc", "mf4 has the signals, the others the frames.")
    ] = None,
    out: Annotated[
        Path | None, option("--out", "FILE", "Default: signals.mf4, bus.blf or bus.asc in DIR.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a run as ASAM MDF4, BLF or ASC, for other tools."""
    from hil.results.export.files import export

    result = export(folder, kind, out)
    if as_json:
        print_json(result)
        return
    counts = ", ".join(
        f"{count:,} {what.replace('_', ' ').removesuffix('s' * (count == 1))}"
        for what, count in result.items()
        if isinstance(count, int)
    )
    lines = f"Wrote {result['file']}: {counts}.", *result["remarks"]
    print_lines(*lines)
