"""`hil plant`."""

from hil.cli.options import (
    Assignments,
    Bus,
    BusOptions,
    Columns,
    CycleName,
    Duration,
    Faults,
    HasPanel,
    Json,
    Mode,
    Out,
    PanelPort,
    RigName,
    Seed,
    Speed,
    SpeedUnit,
)
from hil.cli.run import run_nodes


def command(
    rig: RigName = None,
    mode: Mode = None,
    speed: Speed = None,
    duration: Duration = None,
    cycle: CycleName = None,
    speed_unit: SpeedUnit = None,
    columns: Columns = None,
    bus: Bus = None,
    bus_options: BusOptions = None,
    assignments: Assignments = None,
    faults: Faults = None,
    seed: Seed = None,
    has_panel: HasPanel = False,
    panel_port: PanelPort = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run the plant node alone. It waits for an ECU."""
    options: dict[str, object] = {"mode": mode, "speed": speed, "duration": duration}
    options |= {"cycle": cycle, "bus": bus, "bus-option": bus_options, "seed": seed}
    options |= {"speed-unit": speed_unit, "column": columns}
    run_nodes(
        ("plant",), rig, options, assignments, faults, out, has_panel, panel_port, as_json=as_json
    )
