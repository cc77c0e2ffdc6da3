"""What the columns of `signals.csv` are called, and what rigs declare of their own signals."""

from collections.abc import Mapping
from typing import Any

from hil.core import units


class Columns:
    """For these rigs, each as the tables of its `rig.toml`. Our columns go by their names."""

    def __init__(self, *rigs: Mapping[str, Any]) -> None:
        self.measured: dict[str, str] = {}
        """For each own measurement, the column with what was sent of it."""
        self.limits: dict[str, set[float]] = {}
        """Of each own actuator."""
        self._units: dict[str, set[str]] = {}
        for rig in rigs:
            for name, table in rig.get("measurements", {}).items():
                self.measured[name] = f"measured_{name}"
                self._declare(table, name, self.measured[name])
            for name, table in rig["actuators"].items():
                if table.get("resolution"):
                    self.limits.setdefault(name, set()).update((table["min"], table["max"]))
                    self._declare(table, name)

    def _declare(self, table: Mapping[str, Any], *columns: str) -> None:
        for column in columns:
            self._units.setdefault(column, set()).add(units.symbol(table.get("unit") or ""))

    def is_own(self, column: str) -> bool:
        return column in self._units

    def named(self, column: str) -> units.Named:
        """An own signal has the unit that it declares, or none, whatever its name ends with."""
        usual = units.split(column)
        if not self.is_own(column):
            return usual
        unit = " or ".join(sorted(filter(None, self._units[column])))
        return usual if unit == usual.unit else units.Named(column.replace("_", " "), unit)
