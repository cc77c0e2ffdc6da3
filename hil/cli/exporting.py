"""`hil export`."""

import json
from pathlib import Path

from hil.cli.terminal import console
from hil.results.export.files import export


def print_export(folder: Path, kind: str | None, out: Path | None, *, as_json: bool) -> None:
    result = export(folder, kind, out)
    if as_json:
        print(json.dumps(result, indent=2))
        return
    counts = ", ".join(
        f"{count:,} {what.replace('_', ' ').removesuffix('s' * (count == 1))}"
        for what, count in result.items()
        if isinstance(count, int)
    )
    lines = f"Wrote {result['file']}: {counts}.", *result["remarks"]
    console().print(*lines, sep="\n", soft_wrap=True)
