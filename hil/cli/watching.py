"""`hil panel`."""

import json
from pathlib import Path

from hil.tools.panel import opening


def run_panel(
    folder: Path | None, bus: str | None, port: int | None, controller: str | None, *, as_json: bool
) -> None:
    with opening.listen(port) as listener:
        line, greeting = opening.find(folder, bus)
        opening.step_back()
        from hil.tools.panel.panel import Panel
        from hil.tools.panel.server import serve

        panel, address = Panel(line, greeting, controller), opening.address(listener)
        said = f"The panel of {panel.folder} is at {address}\nCtrl-C closes it. The run goes on."
        print(
            json.dumps({"url": address, "folder": str(panel.folder)}) if as_json else said,
            flush=True,
        )
        serve(listener, panel)
