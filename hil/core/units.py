"""The table of units: how each is shown, spelt and converted, and how our names end with it."""

import math
import unicodedata
from typing import NamedTuple

Line = tuple[float, float]
"""A scale and an offset: converted = scale * value + offset."""


class Unit(NamedTuple):
    name: str
    """In ASCII, as options and messages give it."""
    size: float = 1
    """In its quantity's standard unit, whose size is 1."""
    suffixes: str = ""
    """With which our names end. Here and in `spellings`, a bar stands between two."""
    spellings: str = ""
    """In DBC files and rigs, besides its name and its symbol. Case counts: mW is not MW."""
    pattern: str = ""
    """For its words in a user's table, run together in lower case. Without one, none has it."""
    zero: float = 0
    """What it reads at the standard unit's zero."""
    shown: str = ""
    """Its symbol, if that is not its name."""

    @property
    def symbol(self) -> str:
        return self.shown or self.name


_DEGREES = "(°|deg|degrees?|grad)?"
_PER_K = f"((per)?{_DEGREES}[kc]|k1)"
_CELSIUS = "degC|deg C|DegC|ºC|Celsius|Unit_DegreCelsi"

UNITS = {
    "time": (
        Unit("s", 1, "s", pattern="s|secs?|seconds?|sek|sekunden|mmss"),
        Unit("ms", 1e-3, "ms", pattern="ms|msecs?|millis|milliseconds?"),
        Unit("us", 1e-6, "us", pattern="[uμ]s|[uμ]secs?|microseconds?", shown="µs"),
        Unit("min", 60, "min", pattern="mins?|minutes?|hh?mm"),
        Unit("h", 3600, "h", pattern="h|hrs?|hours?"),
        Unit("d", 86_400, pattern="d|days?"),
    ),
    "frequency": (Unit("Hz", 1, "hz"),),
    "length": (
        Unit("m", 1, "m", pattern="m|meters?|metres?"),
        Unit("ft", 0.3048, pattern="ft|feet"),
        Unit("km", 1e3, "km", pattern="km"),
        Unit("mm", 1e-3, "mm"),
    ),
    "area": (Unit("m2", 1, "m2", "m^2", shown="m²"),),
    "volume": (Unit("m3", 1, "m3", "m^3", shown="m³"), Unit("L", 1e-3, "l", "l")),
    "mass": (Unit("kg", 1, "kg"), Unit("g", 1e-3, "g")),
    "speed": (
        Unit("m/s", 1, "mps", pattern="(m|meters?|metres?)(per|p)?(s|sec|second)|ms1"),
        Unit(
            "km/h",
            1 / 3.6,
            "kmh|kph",
            "kph",
            "kph|(km|kilometers?|kilometres?)(per|p)?(h|hr|hour)|kmh1",
        ),
        Unit("mph", 0.44704, pattern="mph|(mi|miles?)(per)?(h|hr|hour)"),
    ),
    "acceleration": (Unit("m/s2", 1, "mps2", "m/s^2", shown="m/s²"),),
    "angle": (
        Unit("deg", math.pi / 180, "deg", "°", "°|deg|degrees?"),
        Unit("rad", 1, "rad", pattern="rad|radians?"),
    ),
    "rotational speed": (
        Unit("rpm", 1, "rpm", "RPM|1/min|r/min|rev/min|U/min"),
        Unit("rad/s", 30 / math.pi, "radps"),
    ),
    "force": (Unit("N", 1, "n"),),
    "torque": (Unit("Nm", 1, "nm"),),
    "pressure": (
        Unit("Pa", 1, "pa"),
        Unit("hPa", 100),
        Unit("kPa", 1e3, "kpa"),
        Unit("MPa", 1e6),
        Unit("mbar", 100, "mbar"),
        Unit("bar", 1e5, "bar", "Bar"),
        Unit("psi", 6894.757293168362, "psi", "PSI"),
    ),
    "mass flow": (
        Unit("kg/s", 1, "kgps"),
        Unit("g/s", 1e-3),
        Unit("kg/min", 1 / 60),
        Unit("kg/h", 1 / 3600),
    ),
    "volume flow": (
        Unit("L/s", 1, "lps", "l/s"),
        Unit("L/min", 1 / 60, "lpm", "l/min|lpm|LPM"),
        Unit("L/h", 1 / 3600, "lph", "l/h"),
        Unit("m3/s", 1e3, "m3ps", "m^3/s", shown="m³/s"),
        Unit("m3/h", 1 / 3.6, "m3ph", "m^3/h", shown="m³/h"),
    ),
    "temperature": (
        Unit("C", 1, "c", _CELSIUS, f"{_DEGREES}(c|celsius)|oc", shown="°C"),
        Unit("K", 1, "k", "degK|°K|Kelvin|Unit_Kelvi", f"{_DEGREES}(k|kelvin)", zero=273.15),
        Unit("F", 5 / 9, "", "degF", f"{_DEGREES}(f|fahrenheit)", zero=32, shown="°F"),
    ),
    "exposure": (Unit("K*h", 1, "kh", shown="K·h"),),
    "power": (
        Unit("W", 1, "w", "Watt", "w|watts?"),
        Unit("kW", 1e3, "kw", pattern="kw|kilowatts?"),
    ),
    "energy": (
        Unit("J", 1, "j"),
        Unit("kJ", 1e3, "kj"),
        Unit("Wh", 3600, "wh"),
        Unit("kWh", 3.6e6, "kwh"),
    ),
    "current": (
        Unit("A", 1, "a", "Amp|Amps|Unit_Amper", "a|amps?|amperes?"),
        Unit("mA", 1e-3, "", "Unit_MilliAmper", "ma|milliamps?"),
    ),
    "voltage": (
        Unit("V", 1, "v", "Volt|Volts|Unit_Volt", "v|volts?"),
        Unit("mV", 1e-3, "", "Unit_MilliVolt", "mv|millivolts?"),
    ),
    "charge": (
        Unit("Ah", 1, "ah", pattern="ah|ahr|amphours?"),
        Unit("mAh", 1e-3, pattern="mah|mahr"),
    ),
    "resistance": (
        Unit("ohm", 1, "ohm", "Ohm", "ohms?|ω", shown="Ω"),
        Unit("mohm", 1e-3, "", "mOhm", "(m|milli)(ohms?|ω)", shown="mΩ"),
    ),
    "entropic coefficient": (
        Unit("V/K", 1, pattern=f"v{_PER_K}"),
        Unit("mV/K", 1e-3, pattern=f"mv{_PER_K}"),
        Unit("uV/K", 1e-6, pattern=f"[uμ]v{_PER_K}", shown="µV/K"),
    ),
    "share": (
        Unit("ratio", 1, pattern="ratio|fraction|frac|pu|1|01|mperm|rise(per|over)?run"),
        Unit("%", 0.01, "pct|percent", "Unit_PerCent", "%|pct|perc|percent|percentage|prozent"),
        Unit("permille", 1e-3, pattern="‰|permille|promille", shown="‰"),
        Unit("ppm", 1e-6, "ppm"),
    ),
}
"""By quantity."""
_AMBIGUOUS = ("C", "F")
"""Also coulomb, C-rate and farad. They are degrees only where a temperature is expected."""


def _plain(text: str) -> str:
    """Unicode has two each of µ, Ω and K, and ℃ beside °C."""
    return unicodedata.normalize("NFKC", text)


_QUANTITIES = {unit.symbol: name for name, units in UNITS.items() for unit in units}
_ALL = [unit for units in UNITS.values() for unit in units]
_BY_SUFFIX = {each: unit for unit in _ALL for each in unit.suffixes.split("|") if each}
_BY_SPELLING = {
    _plain(each): unit
    for unit in _ALL
    for each in (unit.name, unit.symbol, *unit.spellings.split("|"))
    if each
}


def _declared(text: str) -> Unit | None:
    return None if text in _AMBIGUOUS else _BY_SPELLING.get(_plain(text))


def symbol(text: str) -> str:
    """How a declared unit is shown: `degC` as °C, and one that is not known as it is written."""
    return unit.symbol if (unit := _declared(text)) else text


def conversion(source: str, target: str) -> Line | None:
    """From one unit to another of its quantity, or to the same text. None if there is no sure way.

    There is none from °C or °F to K, in which our names give differences of temperature.
    """
    old, new = _BY_SPELLING.get(_plain(source)), _declared(target)
    if source == target or (old and old is new):
        return 1, 0
    if not (old and new) or _QUANTITIES[old.symbol] != _QUANTITIES[new.symbol] or new.name == "K":
        return None
    scale = old.size / new.size
    return scale, new.zero - old.zero * scale or 0


class Named(NamedTuple):
    words: str
    unit: str
    """Its symbol. Empty if the name ends with none that is known."""


def split(column: str) -> Named:
    """`air_flow_kgps` is the air flow in kg/s, and `loss_w_per_m2_k` the loss in W/(m² K)."""
    head, per, tail = column.partition("_per_")
    words, _, last = head.rpartition("_")
    below = tail.split("_") if per else []
    if not words or any(each not in _BY_SUFFIX for each in (last, *below)):
        return Named(column.replace("_", " "), "")
    divisor = " ".join(_BY_SUFFIX[each].symbol for each in below)
    unit = [_BY_SUFFIX[last].symbol, f"({divisor})" if len(below) > 1 else divisor]
    return Named(words.replace("_", " "), "/".join(filter(None, unit)))


def quantity(unit: str) -> Named:
    """What several columns with this symbol have in common."""
    return Named(_QUANTITIES.get(unit, ""), unit)
