"""The table of units, against SciPy's constants."""

import pytest
from scipy import constants

from hil.bus.mapped import units as mapped
from hil.core import units

ALL = [unit for each in units.UNITS.values() for unit in each]


@pytest.mark.parametrize(
    ("value", "source", "target", "expected"),
    [
        (212, "°F", "degC", 100),
        (-40, "C", "degF", -40),
        (300, "K", "°F", constants.convert_temperature(300, "K", "F")),
        (1, "psi", "kPa", constants.psi / 1e3),
        (2.5, "bar", "MPa", 0.25),
        (1013, "mbar", "hPa", 1013),
        (6, "m³/h", "l/min", 100),
        (1, "m3/s", "L/h", constants.hour / constants.liter),
        (2 * constants.pi, "rad/s", "1/min", 60),
        (1, "mph", "kph", constants.mile / 1e3),
        (3, "kg/min", "g/s", 50),
        (1, "kWh", "kJ", 3600),
        (180, "°", "rad", constants.pi),
        (5, "m\N{OHM SIGN}", "Ohm", 0.005),
        (7, "furlong", "furlong", 7),
    ],
)
def test_units_of_one_quantity_convert(value, source, target, expected):
    scale, offset = units.conversion(source, target)
    assert scale * value + offset == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "pair",
    ["MA A", "mW W", "mPa Pa", "nm Nm", "C Ah", "degC C", "K F", "degC K", "L/min kg/s", "Hz rpm"],
)
def test_what_could_be_a_wrong_reading_is_refused(pair):
    assert units.conversion(*pair.split()) is None


def test_a_declared_unit_is_shown_by_its_symbol_or_as_it_is():
    declared = ["degC", "l/min", "m3/h", "RPM", "%", "W", "C", "MW", "<b>", ""]
    shown = ["°C", "L/min", "m³/h", "rpm", "%", "W", "C", "MW", "<b>", ""]
    assert [units.symbol(each) for each in declared] == shown


def test_no_spelling_or_suffix_means_two_units():
    spellings = [s for u in ALL for s in {u.name, u.symbol, *u.spellings.split("|")} if s]
    suffixes = [s for u in ALL for s in u.suffixes.split("|") if s]
    assert len(set(spellings)) == len(spellings)
    assert len(set(suffixes)) == len(suffixes)


def test_a_mapped_percentage_is_of_the_full_scale_unless_ours_is_one_too():
    assert mapped.conversion("%", "kg/s", 0.5) == (0.005, 0)
    assert mapped.conversion("Unit_PerCent", "%", 80) == (1, 0)
    assert mapped.conversion("%", "V", None) is None
