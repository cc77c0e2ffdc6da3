from importlib import resources

import cantools
import pytest

from hil.bus import protocol
from hil.bus.protocol import STATE_NAMES, Phase

MESSAGES = protocol.database().messages


def test_it_is_ascii_classic_can_that_loads_strictly():
    text = (resources.files("btms_hil_dbc") / "btms.dbc").read_bytes().decode("ascii")
    database = cantools.database.load_string(text, "dbc", strict=True)
    assert database.dbc.attributes["Baudrate"].value == 500_000
    assert {(m.length, m.is_extended_frame, m.is_fd) for m in database.messages} == {
        (8, False, False)
    }


@pytest.mark.parametrize("message", MESSAGES, ids=lambda message: message.name)
def test_each_message_is_protected_and_described(message):
    crc, counter = (message.get_signal_by_name(name) for name in ("crc", "counter"))
    assert (crc.start, crc.length, counter.start, counter.length) == (0, 8, 8, 4)
    assert message.senders in (["Plant"], ["ECU"])
    assert message.comment
    assert message.cycle_time
    for signal in set(message.signals) - {crc, counter}:
        assert signal.comment
        assert (signal.maximum - signal.offset) / signal.scale < 2**signal.length - 0.5


def test_each_measurement_has_a_unit_and_a_code_for_not_available_outside_its_range():
    signals = protocol.payload(protocol.message("PackElectrical"), protocol.message("PackThermal"))
    assert len(signals) == 6
    for signal in signals:
        (code,) = (raw for raw, label in signal.choices.items() if label == "not available")
        assert code * signal.scale + signal.offset > signal.maximum
        assert signal.unit or signal.name == "soc"


@pytest.mark.parametrize(
    ("message", "signal", "names"),
    [
        ("PackThermal", "plant_state", STATE_NAMES),
        ("FanCommand", "ecu_state", STATE_NAMES),
        ("FlowCommand", "ecu_state", STATE_NAMES),
        ("PlantStatus", "phase", [phase.name.lower() for phase in Phase]),
    ],
)
def test_the_code_numbers_states_as_the_value_tables_do(message, signal, names):
    choices = protocol.message(message).get_signal_by_name(signal).choices
    assert {raw: str(label) for raw, label in choices.items()} == dict(enumerate(names))
