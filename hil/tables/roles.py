"""The quantities that a column can hold, and how a heading is known to name one."""

import functools
import re
import unicodedata
from dataclasses import dataclass

from hil.core.units import Unit
from hil.tables import units
from hil.tables.units import find_unit, words


@dataclass(frozen=True, eq=False)
class Role:
    """The patterns are for a heading's words, less its unit, run together."""

    usual: str
    """The heading that our own files give it. It wins over any other."""
    units: tuple[Unit, ...]
    lowest: float
    highest: float
    names: str
    qualifiers: str = ""
    """Words around a name that do not change what it means."""
    symbols: str = ""
    """Names that are too short to be trusted without a unit."""
    lone_units: str = ""
    """Units that are a heading by themselves."""
    plain: str = ""
    """A name that needs no unit, because it stands for a ratio."""


_PACK = "cell|battery|batt|bat|pack|hv|terminal|measured|actual|dc"
_TEMP = "temp|temperature|temperatur|température|temperatura"
_AIR = "ambient|amb|chamber|environment|env|umgebung|umgebungs"
_RATIO_OR_PERCENT = units.of("share")[:2]

ROLES = {
    "time": Role(
        "time_s",
        units.of("time"),
        -1e15,
        1e15,
        "time|timestamp|datetime|elapsed|clock|zeit|uhrzeit|zeitstempel|temps|tiempo|tempo",
        "test|total|elapsed|run|cycle|cyc|log|rel|relative|abs|absolute|gps|device|utc|local|unix",
        symbols="t|cyc",
        lone_units="s|secs?|seconds|ms|millis|milliseconds|minutes|hours",
    ),
    "speed": Role(
        "speed_mps",
        units.of("speed"),
        0,
        100,
        "speed|velocity|spd|vel|geschwindigkeit|vitesse|velocidad|velocità",
        "vehicle|veh|car|target|actual|ref|reference|gps|obd|ground|cycle|cyc|fahrzeug",
        symbols="v|cyc",
        lone_units="mph|kph|kmh|kmph|kmperh|mps|mpers",
    ),
    "grade": Role(
        "grade",
        units.of("share", "angle"),
        -0.5,
        0.5,
        "grade|gradient|slope|incline|inclination|steigung|pente|pendiente",
        "road|route|cycle|cyc|angle",
        plain="(road|cyc)?grade",
    ),
    "elevation": Role(
        "elevation_m",
        units.of("length"),
        -1000,
        9000,
        "elevation|altitude|elev|ele|alt|height|höhe|hoehe|altitud",
        "road|route|gps|baro|barometric",
    ),
    "power": Role(
        "power_w",
        units.of("power"),
        -1e8,
        1e8,
        "power|pwr|leistung|puissance|potencia",
        f"{_PACK}|load|demand",
        symbols="p",
        lone_units="w|kw|watts",
    ),
    "current": Role(
        "current_a",
        units.of("current"),
        -1e5,
        1e5,
        "current|curr|strom|courant|corriente",
        f"{_PACK}|load",
        symbols="i",
        lone_units="ma|amps|amperes",
    ),
    "voltage": Role(
        "voltage_v",
        units.of("voltage"),
        -10,
        2000,
        "voltage|volt|potential|spannung|tension|tensión",
        _PACK,
        symbols="u|v|e|ewe",
        lone_units="mv|volts",
    ),
    "temperature": Role(
        "cell_temp_c",
        units.of("temperature"),
        -100,
        200,
        _TEMP,
        f"{_PACK}|surface|surf|case|skin",
        "t",
    ),
    "ambient": Role("ambient_c", units.of("temperature"), -100, 200, _AIR, f"{_TEMP}|t|air"),
    "charge": Role(
        "ah_discharged", units.of("charge"), -1e6, 1e6, "discharged", "charge|capacity|net"
    ),
    "soc": Role(
        "soc",
        _RATIO_OR_PERCENT,
        -0.1,
        1.1,
        "soc|stateofcharge",
        f"{_PACK}|label",
        plain="soc(label)?",
    ),
    "ocv": Role("ocv_v", units.of("voltage"), 0, 2000, "ocv|[uv]oc|opencircuitvoltage", _PACK),
    "resistance": Role(
        "resistance_ohm",
        units.of("resistance"),
        0,
        100,
        "resistance|r0|rint|dcir|dcr|rfirstsample",
        f"{_PACK}|internal|ohmic|series",
        symbols="r|ri",
    ),
    "pulse_resistance": Role(
        "r_pulse_end_ohm", units.of("resistance"), 0, 100, "rpulse(end)?|pulseresistance"
    ),
    "pulse_length": Role(
        "pulse_s", units.of("time"), 0, 1e6, "pulse(length|duration)", symbols="pulse"
    ),
    "entropic": Role(
        "docv_dt_v_per_k",
        units.of("entropic coefficient"),
        -1,
        1,
        "d(ocv|u|v|e|uoc)(per)?dt|entropic(coefficient)?|entropycoefficient",
    ),
}

_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_SCALE = re.compile(r"[x*/\u00d7] ?10|10 ?[x^]|0[.,]0*1")
_LONGEST_HEADING = 120
_MOST_UNIT_WORDS = 4


@dataclass(frozen=True)
class Heading:
    """What a heading says, if it is taken for a certain role."""

    names_role: bool
    unit: Unit | None = None
    remark: str = ""
    """What stands in its brackets and is no unit of the role."""
    is_plain: bool = False


@functools.lru_cache(maxsize=4096)
def read_heading(text: str, role: Role) -> Heading:
    """Takes `Speed (km/h)`, `speed_kmh`, `Target Speed, mph`, `v / km/h` and `mph` alike."""
    if len(text) > _LONGEST_HEADING:
        return Heading(False)
    text = unicodedata.normalize("NFKC", text.replace("º", "°"))
    inside = [each for each in _BRACKETS.findall(text) if words(each)]
    found = [unit for each in inside if (unit := find_unit(each, role.units))]
    remark = " ".join(each for each in inside if not find_unit(each, role.units))
    outside = words(_BRACKETS.sub(" ", text))
    if not found:
        return _read_words(outside, remark, role)
    if _SCALE.search(remark):
        return Heading(_is_name(_name(outside), role, has_unit=True), None, remark)
    name = _name(outside or words(inside[0]))
    if _is_name(name, role, has_unit=True):
        return Heading(True, found[-1], remark)
    bare = _read_words(outside or words(inside[0]), "", role)
    if bare.names_role and bare.unit not in (None, found[-1]):
        return Heading(True, None, " ".join(inside))  # As in `speed_kmh (mph)`.
    return Heading(bare.names_role, found[-1], remark)


def _read_words(outside: tuple[str, ...], remark: str, role: Role) -> Heading:
    if _fits(role.lone_units, whole := _name(outside)):
        return Heading(True, None if remark else find_unit(whole, role.units), remark)
    if _is_name(whole, role, has_unit=False):
        return Heading(True, None, remark, _fits(role.plain, whole) and not remark)
    unit_at_end = None
    for count in range(min(_MOST_UNIT_WORDS, len(outside)), 0, -1):
        last = find_unit("".join(outside[-count:]), role.units)
        first = find_unit("".join(outside[:count]), role.units)
        for unit, rest in ((last, outside[:-count]), (first, outside[count:])):
            if unit and _is_name(_name(rest), role, has_unit=True):
                return Heading(True, None if _SCALE.search(remark) else unit, remark)
        # The s of `flow_m/s` is not the column's unit.
        if outside[:-count][-1:] != ("per",):
            unit_at_end = unit_at_end or last
    return Heading(False, unit_at_end, remark)


def resembles(text: str, role: Role) -> bool:
    """Whether one of the role's names is a word of the heading."""
    return any(_fits(role.names, word) for word in words(text[:_LONGEST_HEADING]))


def is_unit(text: str) -> bool:
    """Whether it is one of any role."""
    return len(text) <= _LONGEST_HEADING and _is_unit(text)


@functools.lru_cache(maxsize=4096)
def _is_unit(text: str) -> bool:
    return any(find_unit(text, role.units) for role in ROLES.values())


def _name(parts: tuple[str, ...]) -> str:
    """Less the word that leads to the unit, as in `time/s` and `speed in mph`."""
    return "".join(parts[:-1] if parts[-1:] in (("per",), ("in",)) else parts)


def _is_name(name: str, role: Role, *, has_unit: bool) -> bool:
    cores = f"{role.names}|{role.symbols}" if has_unit and role.symbols else role.names
    around = f"({role.qualifiers}){{0,3}}" if role.qualifiers else ""
    return _fits(f"{around}({cores}){around}", name)


def _fits(pattern: str, name: str) -> bool:
    return bool(name and re.fullmatch(pattern, name))
