"""A rig with another resistance, to show how far a verdict hangs on that assumed number."""

from hil.launch.trial import Scenario

HEADING = "Resistance"
_KEY = "resistance_ohm"


def with_resistance(scenario: Scenario, scale: float) -> Scenario:
    """The cells' resistance times `scale`. The controllers' models follow, so they stay right."""
    rig = scenario.rig()
    keys = {f"plant.cell.{_KEY}": rig.plant["cell"][_KEY]}
    keys |= {
        f"controllers.{name}.{_KEY}": table[_KEY]
        for name, table in rig.controllers.items()
        if _KEY in table
    }
    return scenario.set({key: scale * value for key, value in keys.items()})


def times(scale: float) -> str:
    return "as assumed" if scale == 1 else f"{scale:g} times"
