"""Reading other people's DBC files."""

import json
import re
from pathlib import Path

import cantools
import pytest

from hil import InputError
from hil.bus.dbc_file import DbcFile, UnusableError
from tests.support.commands import hil
from tests.support.rigs import VEHICLE

TEXT = VEHICLE.with_suffix(".dbc").read_text(encoding="utf-8")
UNUSABLE = {
    "cantools_abs": 0,
    "cantools_foobar": 0,
    "foxbms": 0,
    "gm_hv_management": 0,
    "leaf_ev_can_ze1": 4,
    "tesla_model3": 2,
    "toyota_prius_2010_pt": 0,
    "vw_mqbevo": 10,
}


def dbc_of(text, encoding="utf-8"):
    Path("car.dbc").write_bytes(text.encode(encoding))
    return DbcFile(Path("car.dbc"))


def sort_out(dbc):
    usable, unusable = {}, {}
    for name in dbc.names:
        try:
            usable[name] = dbc.message(name)
        except UnusableError as error:
            unusable[name] = error.reason
    return usable, unusable


def described(message):
    return repr(message), message.cycle_time, message.is_fd, message.senders, repr(message.signals)


@pytest.mark.parametrize("name", UNUSABLE)
def test_real_files_load_as_cantools_reads_them_whole(shared_data, name):
    path = shared_data / "dbc" / f"{name}.dbc"
    usable, unusable = sort_out(DbcFile(path))
    assert len(usable) + len(unusable) == len(re.findall(rb"^BO_ ", path.read_bytes(), re.M))
    assert len(unusable) == UNUSABLE[name]
    if name != "vw_mqbevo":  # cantools rejects it even when it is not strict.
        whole = cantools.database.load_file(path, strict=False)
        for each in usable.values():
            assert described(each) == described(whole.get_message_by_name(each.name))


def test_a_real_files_degree_signs_reach_the_listing(shared_data):
    listed = hil("dbc", shared_data / "dbc" / "cantools_abs.dbc", "--json").stdout
    assert "°/s" in {s["unit"] for m in json.loads(listed)["messages"] for s in m["signals"]}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_degree_sign_survives_any_usual_saving(encoding, newline):
    cells = dbc_of(TEXT.replace("\n", newline), encoding).message("Cells")
    assert cells.get_signal_by_name("Inlet").unit == "°F"


def test_a_file_may_mix_utf_8_and_cp1252():
    Path("car.dbc").write_bytes(TEXT.encode() + 'CM_ BO_ 2566844672 "in °C";'.encode("cp1252"))
    cells = DbcFile(Path("car.dbc")).message("Cells")
    assert (cells.get_signal_by_name("Inlet").unit, cells.comment) == ("°F", "in °C")


@pytest.mark.parametrize(
    ("defect", "reason"),
    [
        (
            'BO_ 9 Bad: 1 X\n SG_ a : 0|4@1+ (1,0) [0|0] "" X\n SG_ b : 2|4@1+ (1,0) [0|0] "" X',
            "overlap",
        ),
        ("BO_ 9 Bad: 1 X\n SG_ a : 0|4@1+ (1;0) X", r"not valid DBC: SG_ a : 0\|4@1\+ \(1;0\)"),
        ('BO_ 9 Bad: 1 X\n SG_ a : 0|4@1+ (1,0) [0|0] "open X', "not valid DBC"),
        ('BO_ 9 Bad: 1 X\n SG_ a : 0|0@1+ (1,0) [0|0] "" X', "length 0"),
        ("BO_ 4096 Bad: 8 X", "11 bits"),
        ("BO_ 0x9 Bad: 8 X", "not valid DBC"),
        ("BO_ 9 Bad: 9 X", "no CAN frame has 9 bytes"),
        ("BO_ 9 Bad: 8 X\nBO_ 10 Bad: 8 X", "2 messages have this name"),
        ("BO_ 9 Bad: 8 X\nSIG_VALTYPE_ 9 absent : 1;", "SIG_VALTYPE_"),
    ],
)
def test_a_defect_costs_only_its_own_message(defect, reason):
    usable, unusable = sort_out(dbc_of(TEXT.replace("BO_ 512 Elec", f"{defect}\nBO_ 512 Elec")))
    assert re.search(reason, unusable["Bad"])
    assert set(unusable) == {"Bad", "Broken"}
    assert list(map(described, usable.values())) == list(
        map(described, sort_out(dbc_of(TEXT))[0].values())
    )


def test_a_defective_comment_attribute_or_table_costs_only_itself():
    junk = [
        'CM_ BO_ 513 "never closed;',
        'BA_ "Undefined" BO_ 513 1;',
        'BA_DEF_ BO_ "Odd" WHAT;',
        'VAL_ 513 Absent 0 "x" ;',
        'VAL_ 999 Orphan 0 "x" ;',
        'CM_ SG_ 513 Mode "two\nlines";',
    ]
    text = TEXT.replace("BA_DEF_ SG_", "\n".join([*junk, "BA_DEF_ SG_"]))
    heartbeat = dbc_of(text).message("Heartbeat")
    mode = heartbeat.get_signal_by_name("Mode")
    assert (heartbeat.cycle_time, mode.choices[3], mode.comment) == (20, "Drive", "two\nlines")


def test_a_file_that_is_no_dbc_is_named():
    with pytest.raises(InputError, match=r"car\.dbc is not a DBC file"):
        dbc_of("time_s,speed_mps\n0,0\n")


def test_the_command_lists_messages_signals_and_what_is_unusable():
    path = VEHICLE.with_suffix(".dbc")
    listed = json.loads(hil("dbc", path, "--json").stdout)
    assert listed["skipped"] == [{"name": "Broken", "reason": "the signal TooLong does not fit"}]
    assert [each["name"] for each in listed["messages"]][:2] == ["Cells", "Electrics"]
    assert re.search(r"Cells +0x18FEF100 +8 +100 ms +BMS +multiplexed", hil("dbc", path).stdout)
    assert re.search(r"Inlet +°F +0.1 +-40 to 200", hil("dbc", path, "Cells").stdout)
    misspelt = hil("dbc", path, "Cels")
    assert (misspelt.returncode, "Did you mean 'Cells'" in misspelt.stderr) == (2, True)
