import datetime
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from hil import InputError
from hil.core import textfile
from hil.rig.resolve import resolve
from hil.tables.reader import read_table
from hil.tables.roles import ROLES

CLEAN = "time (s),speed (km/h),temp (°C)\n0,0,20\n1.5,36,20.5\n3,72,21\n"
ROWS = CLEAN.partition("\n")[2]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
TRIP = ["time", "speed", "temperature"]


def read(content, required, optional=(), columns=None):
    Path("log.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(Path("log.csv"), required, optional, columns)


def workbook(formats=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for place, number_format in (formats or {}).items():
            sheet[place].number_format = number_format
    book.save(saved := io.BytesIO())
    return saved.getvalue()


SAVINGS = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": CLEAN.replace("\n", "\r"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "german excel": ("sep=;\n" + GERMAN).encode("cp1252"),
    "aligned with spaces": GERMAN.replace(";", "   "),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "markdown": "| t/s | v/kph | T/C |\n|---|---|---|\n| 0|0|20 |\n|1.5|36|20.5|\n|3|72|21|",
    "titles and totals": f"My trip,,\nMass,1500,2\n,,\n{CLEAN},,\nTotal,108,61.5\nEnd of file",
    "joined files": CLEAN.replace("3,72", "\ufefftime (s),speed (km/h),temp (°C)\n# on\n3,72"),
    "row of units": "Time,Speed,Temperature\n[s],[km/h],[degC]\n" + ROWS,
    "units said twice": "time_s,speed_kmh,temp_c\ns,km/h,-\n" + ROWS,
    "headings run together": '"Time, secs Target Speed, kph Temp, C",,\n' + ROWS,
    "units in cells": "time,speed,temp\n0 s,0,20°C\n1.5 s,36 km/h,20.5°C\n3 s,72 km/h,21°C",
    "ms, m/s, K": "timeMs,vehicleSpeed_m_s,T [K]\n0,0,293.15\n1500,10,293.65\n3000,20,294.15",
    "min, mph, F": "minutes,mph,Temp °F\n0,0,68\n0.025,22.369363,68.9\n0.05,44.738726,69.8",
    "thousands": "time_ms;speed_kmh;temp_c\n0;0;20\n1.500;36;20,5\n3.000;72;21",
    "remarks": 'seconds,kph,temp_c,note\n0,0,20,"a,\nb"\n1.5,36,20.5\n3,72,21,max',
    "a slower channel": CLEAN.replace("20.5", ""),
    "workbook": workbook(
        About=[["Made on Monday"]],
        Data=[["Trip"], [], ["s", "kph", "temp_c"], [0, 0, 20], ["1.5", 36, 20.5], [3, 72, 21]],
    ),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_every_saving_gives_the_same_numbers(saving):
    table = read(SAVINGS[saving], TRIP)
    assert table["time"] == pytest.approx([0, 1.5, 3])
    assert table["speed"] == pytest.approx([0, 10, 20])
    assert table["temperature"] == pytest.approx([20, 20.5, 21])


def test_rows_keep_their_lines_and_the_rest_are_accounted_for():
    table = read(SAVINGS["titles and totals"], ["time", "speed"])
    assert table.place(1) == "log.csv, line 6"
    assert table.form.header_line == 4
    assert table.form.skipped == {
        "above the table": [1, 2],
        "empty": [3, 8],
        "below the table": [9, 10],
    }
    assert [column.name for column in table.form.unused] == ["temp (°C)"]
    assert read(SAVINGS["remarks"], TRIP).lines.tolist() == [2, 4, 5]


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("time", "23:59:59", "00:00:01"),
        ("time", "11:59:59 PM", "12:00:01 AM"),
        ("time", "59:58.5", "00:00.5"),
        ("time (mm:ss)", "0:59", "1:01"),
        ("timestamp", "2024-03-31T01:59:59+01:00", "2024-03-31T03:00:01+02:00"),
        ("timestamp", "3/4/2024 23:59:59", "3/5/2024 0:00:01"),
        ("timestamp", "3/4/2024 23:59:59", "4/4/2024 0:00:01"),
        ("timestamp", "29 Feb 2024 23:59:59,5", "1 Mar 2024 00:00:01,5"),
        ("timestamp", "1700000000000", "1700000002000"),
        ("time (d)", "45355.9986111111", "45355.9986342593"),
        ("date;time", "31.12.2024;23:59:59", "01.01.2025;00:00:01"),
    ],
)
def test_clock_stamps_two_seconds_apart(heading, first, second):
    table = read(f"{heading};current_a\n{first};1\n{second};2", ["time", "current"])
    assert np.diff(table["time"]) == pytest.approx([2], abs=1e-6)


def test_a_date_column_counts_the_days():
    table = read("Date,Time,I/A\n2024-01-01,10:00:00,1\n2024-01-03,10:00:01,1", ["time"])
    assert table["time"][1] == 2 * 86_400 + 1


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("3,72", "1,72"), "line 4: time goes from 1.5 s to 1 s"),
        (CLEAN.replace("36", "#DIV/0!"), "line 3: '#DIV/0!' in column 2"),
        (CLEAN.replace("\n0,0", "\nzero,0"), "line 2: 'zero' in column 1"),
        (CLEAN.replace("1.5,", ","), "line 3: column 1 .* is empty"),
        (CLEAN.replace("1.5", "1,5"), "line 3: 4 cells .* semicolons"),
        (CLEAN.replace("36,", ""), "line 3: 2 cells"),
        (CLEAN + "4;80;22\n", "line 5: 1 cell"),
        (CLEAN.replace("1.5,", "Second run\n1.5,"), "line 3: 'Second run' is not a row"),
        (CLEAN.replace("20\n", '"20\n'), "line 2: a quotation mark"),
        (CLEAN.replace("36", "36 mph"), "line 3: '36 mph' .* is not in km/h"),
        (CLEAN.replace("20.5", "293.65"), "line 3: .* outside -100 to 200"),
        (CLEAN.replace("20.5", "").replace("3,", "30,"), "line 3: .* empty for 30 s"),
        (GERMAN.replace("21", "21.5"), "line 4: '21.5' .* decimal comma"),
        (GERMAN.replace("21", "2.125"), "line 4: '2.125' .* decimal comma"),
        (CLEAN.replace(" (s)", ""), "column 1 'time', has no unit. It runs from 0 to 3"),
        (CLEAN.replace("km/h", "ft/s"), "unknown unit 'ft/s'"),
        (CLEAN.replace("speed", "speed (x10)"), "unknown unit 'x10'"),
        (CLEAN.replace("speed", "wind speed"), "If it is column 2 'wind speed"),
        (CLEAN.replace("temp (°C)", "GPS speed (mph)"), "two columns could be the speed"),
        ("time_s,speed_kmh,temp_c\ns,mph,C\n" + ROWS, "'mph' in the row of units"),
        ("time,kph,temp_c\n0:59,1,2\n1:01,1,2", "mm:ss or hh:mm"),
        ("time,kph,temp_c\n10:00:05,1,2\n10:00:01,1,2", "line 3: time goes"),
        (ROWS, "no column of time among 3 without names"),
        ('"0,1,2"\n"1,2,3"', "a whole row in one cell"),
        ("1," * 60_000, "line 1: longer than the limit"),
        (b"\xd0\xcf\x11\xe0", r"an \.xls workbook"),
        (SAVINGS["workbook"][:900], "damaged"),
    ],
    ids=lambda each: str(each)[-24:],
)
def test_what_cannot_be_read_safely_is_refused_with_its_cause(content, words):
    with pytest.raises(InputError, match=words):
        read(content, TRIP)


@pytest.mark.parametrize(("mark", "power_w"), [("point", 1.5), ("comma", 1500)])
def test_a_mark_that_reads_either_way_is_asked_about(mark, power_w):
    content = "time_s;power_w\n0;1.500\n10;950"
    with pytest.raises(InputError, match=r"line 2: '1\.500' .* decimal=comma"):
        read(content, ["time", "power"])
    assert read(content, ["power"], columns=[f"decimal={mark}"])["power"][0] == power_w


def test_a_mark_is_not_asked_about_if_one_reading_is_absurd():
    assert read("soc;ocv_v\n0;3,012\n1;4,187", ["soc", "ocv"])["ocv"].tolist() == [3.012, 4.187]


def test_columns_are_chosen_by_name_or_number_with_a_unit_and_a_sign():
    content = "Zeitachse,Ch:1,Aux (K),Chamber temp (C)\n0,-1500,300,x\n1,500,301,x"
    choices = ["time=1:min", "current=ch:1:-mA", "temperature=aux", "ambient=none", "soc=3"]
    table = read(content, ["time", "current"], ["temperature", "ambient"], choices)
    assert table["time"].tolist() == [0, 60]
    assert table["current"].tolist() == [1.5, -0.5]
    assert table["temperature"] == pytest.approx([26.85, 27.85])
    assert "ambient" not in table


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        (["speed"], "is not ROLE=NAME"),
        (["sped=2"], "Did you mean 'speed'"),
        (["speed=4"], "fits no column among 1 'time"),
        (["speed=2:furlongs"], "Give m/s, km/h or mph"),
        (["speed=2:-mph"], "cannot be turned"),
        (["speed=2", "speed=3"], "twice"),
        (["speed=1:mph", "time=1"], "cannot be both"),
    ],
)
def test_a_wrong_choice_is_explained(choices, words):
    with pytest.raises(InputError, match=words):
        read(CLEAN, TRIP, columns=choices)


def test_a_cell_tester_may_write_two_rows_at_a_step_but_not_three():
    content = "Test_Time(s),Step_Time(s),Current(A),Ambient (C)\n0,0,0,NaN\n5,5,0,NaN\n5,0,2,NaN\n"
    table = read(content + "9,4,2,NaN", ["time", "current"], ["ambient"])
    assert (table["time"].tolist(), table["current"].tolist()) == ([0, 5, 9], [0, 2, 2])
    assert "ambient" not in table
    assert "has no values" in table.form.warnings[0]
    with pytest.raises(InputError, match="line 5: time goes from 5 s to 5 s"):
        read(content + "5,0,3,NaN", ["time", "current"])


def test_a_workbook_is_read_as_it_is_shown():
    start = datetime.datetime(2024, 3, 4, 23, 59, 59)
    rows = [["Time", "Grade (%)", "P (W)"], [start, 0.02, 1.234]]
    rows.append([start + datetime.timedelta(seconds=1), 0.035, 950])
    table = read(workbook({"B2": "0%", "B3": "0.0%"}, Trip=rows), ["time", "grade", "power"])
    assert table["time"].tolist() == [0, 1]
    assert table["grade"] == pytest.approx([0.02, 0.035])
    assert table["power"].tolist() == [1.234, 950]


def test_the_user_chooses_among_sheets_with_tables():
    head = ["time_s", "current_a"]
    book = workbook(Cold=[head, [0, 1], [1, 1]], Warm=[head, [0, 2], [1, 2]])
    with pytest.raises(InputError, match=r"sheets 'Cold', 'Warm'\. Give --column sheet="):
        read(book, ["current"])
    assert read(book, ["current"], columns=["sheet=warm"])["current"][0] == 2


def test_files_past_the_limit_are_refused(monkeypatch):
    with zipfile.ZipFile("big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("sheet.xml", bytes(textfile.MAX_BYTES + 1))
    with pytest.raises(InputError, match="over the limit of 64 MiB"):
        read_table(Path("big.xlsx"), TRIP)
    monkeypatch.setattr(textfile, "MAX_BYTES", 1 << 20)
    with pytest.raises(InputError, match="limit of 1 MiB, which it reaches at line 262145"):
        read("1,2\n" * 300_000, TRIP)


def test_a_file_cannot_send_commands_to_the_terminal():
    with pytest.raises(InputError, match="31mfast") as caught:
        read(CLEAN.replace("36", "\x1b[31mfast"), TRIP)
    assert "\x1b" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_rig_file_saved_on_windows_loads(encoding):
    text = 'extends = "prius-air"\r\ndescription = "40 °C"\r\n'
    Path("rig.toml").write_bytes(text.encode(encoding))
    assert resolve("rig.toml").description == "40 °C"


@pytest.mark.parametrize(
    ("name", "scales"),
    [
        ("lgm50_docv_dt", {"soc": 1, "entropic": 1e-3}),
        ("lgm50_ocv", {"soc": 1, "ocv": 1}),
        (
            "lgm50_resistance",
            {"temperature": 1, "soc": 1, "resistance": 1e-3, "pulse_resistance": 1e-3}
            | {"pulse_length": 1},
        ),
        (
            "pan18650pf_25c_c20_ocv",
            dict.fromkeys(["time", "current", "voltage", "temperature", "ambient", "charge"], 1),
        ),
    ],
)
def test_real_cell_files_agree_with_numpy(shared_data, name, scales):
    path = shared_data / "cells" / f"{name}.csv"
    table = read_table(path, [], list(ROLES))
    assert table.values.keys() == scales.keys()
    expected = np.loadtxt(path, delimiter=",", skiprows=1).T
    for (role, scale), column in zip(scales.items(), expected, strict=False):
        np.testing.assert_allclose(table[role], column * scale, rtol=1e-12)
