"""Units as DBC files spell them, each with a line: ours = scale * theirs + offset."""

Line = tuple[float, float]

_PERCENT = ("%", "Unit_PerCent")
_SPELLINGS: dict[str, dict[tuple[str, ...], Line]] = {
    "degC": {
        ("degC", "deg C", "DegC", "°C", "ºC", "℃", "C", "Celsius", "Unit_DegreCelsi"): (1, 0),
        ("K", "degK", "°K", "Kelvin", "Unit_Kelvi"): (1, -273.15),
        ("degF", "°F", "F"): (5 / 9, -160 / 9),
    },
    "A": {("A", "Amp", "Amps", "Unit_Amper"): (1, 0), ("mA", "Unit_MilliAmper"): (1e-3, 0)},
    "V": {("V", "Volt", "Volts", "Unit_Volt"): (1, 0), ("mV", "Unit_MilliVolt"): (1e-3, 0)},
    "kg/s": {("kg/s",): (1, 0), ("g/s",): (1e-3, 0), ("kg/h",): (1 / 3600, 0)},
    "m/s": {("m/s",): (1, 0), ("km/h", "kph"): (1 / 3.6, 0)},
}


def conversion(theirs: str, ours: str, full_scale: float | None) -> Line | None:
    """None if it is not known. A percentage is of `full_scale`, for a signal that has one."""
    if theirs in _PERCENT:
        return None if full_scale is None else (full_scale / 100, 0)
    lines = _SPELLINGS.get(ours, {(ours,): (1, 0)})
    return next((line for names, line in lines.items() if theirs in names), None)
