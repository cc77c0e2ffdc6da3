"""A run folder's copies of the user's files."""

import errno
import json
import shutil
from pathlib import Path, PureWindowsPath

import pytest
import tomli_w

import hil
from hil.core import textfile
from hil.rig import files
from tests.support import commands
from tests.support.rigs import VEHICLE, ZHU, edit

INDEX = Path("first/inputs/originals.json")


def run(rig, out=None, **more):
    return hil.run(rig, mode="model", out=out, **more)


def signals(result):
    return (result.folder / "signals.csv").read_bytes()


def copied(folder):
    found = (each for each in Path(folder, "inputs").rglob("*.*") if each.suffix != ".pyc")
    return {str(each.relative_to(Path(folder, "inputs"))): each.read_bytes() for each in found}


def warnings(result):
    return [each["detail"] for each in result.summary["notices"] if each["kind"] == "input"]


@pytest.fixture
def first(own_folder):
    return run(own_folder, "first")


def test_a_moved_folder_repeats_without_the_originals_and_so_does_its_repeat(first, command):
    expected, copies, rig = signals(first), copied("first"), first.rig
    assert rig["plant"]["model"] == f"{Path.cwd()}/mine/plant.py:Block"
    assert all(Path("mine", n).read_bytes() == x for n, x in copies.items() if n != INDEX.name)
    shutil.rmtree("mine")
    Path("first").rename("c++ moved")
    Path("child.toml").write_text('extends = "c++ moved"')
    for name in ("c++ moved/rig.toml", "child.toml"):
        assert signals(run(name)) == expected
    second = run("c++ moved", "second")
    assert (second.rig, copied("second"), warnings(second)) == (rig, copies, [])
    shutil.rmtree("c++ moved")
    assert signals(run("second")) == expected
    assert command("replay", "second", "--json").json["compared"] == 40
    assert command("export", "second", "--format", "asc").status == 0
    assert command("report", "second", "--out", "page.html").status == 0


@pytest.mark.slow
def test_it_repeats_in_other_processes_with_a_mapping_too(first, channel):
    for name in ("vehicle.toml", "vehicle.dbc"):
        shutil.copy(VEHICLE.with_name(name), "mine")
    mapped = run("mine/vehicle.toml", "mapped", duration_s=10)
    shutil.rmtree("mine")
    for each in (first, mapped):
        out, moved = f"{each.folder}-again", shutil.copytree(each.folder, f"{each.folder}-moved")
        done = commands.hil("run", moved, "--mode=lockstep", f"--bus=local:{channel}", "--out", out)
        assert done.returncode == 0, done.stderr
        assert (signals(hil.load_run(out)), copied(out)) == (signals(each), copied(each.folder))
        assert commands.hil("replay", out).returncode == 0
    assert "mapped/inputs/vehicle.dbc" in commands.hil("export", "mapped", "--format=blf").stdout


def test_an_edit_reaches_the_next_run_and_its_copy_but_not_a_repeat(first):
    edit("mine/own_target.py", "28", "30")
    edit("mine/own_parts/mass.py", "20_000", "10_000")
    edited = run("mine", "edited")
    assert edited.signals["pump"][0] == pytest.approx(first.signals["pump"][0] - 0.2)
    assert copied("edited")["own_target.py"] == b"TARGET_C = 30\n"
    again = run("first")
    assert signals(again) == signals(first)
    assert [each.split(" differs")[0] for each in warnings(again)] == ["mass.py", "own_target.py"]
    assert signals(run("edited")) == signals(edited)


def test_an_option_goes_before_the_copy_and_both_are_kept(first):
    edit("mine/controller.py", "sample.pressure_kpa / 10", "7")
    mixed = run("first", "mixed", controller="mine/controller.py:Mine")
    assert (set(mixed.signals["heater_b_w"]), warnings(mixed)) == ({7}, [])
    shutil.rmtree("mine")
    shutil.rmtree("first")
    assert signals(run("mixed")) == signals(mixed)


def test_a_replay_takes_the_edited_controller_and_the_recorded_messages(first, command):
    edit("mine/controller.py", "sample.pressure_kpa / 10", "7")
    edit("mine/own.dbc", "(0.001,", "(0.002,")
    Path("first/inputs/plant.py").write_text("raise SystemExit")
    found = command("replay", "first", "--json").json
    assert [name for name, each in found["signals"].items() if each["differing"]] == ["heater_b_w"]
    assert found["remarks"] == [
        "controller.py differs from the copy in the run folder, and the edited file is replayed.",
        "own.dbc differs from the copy in the run folder, and the copy is used.",
    ]
    Path("mine/controller.py").unlink()
    assert command("replay", "first").status == 0


def test_a_report_never_runs_the_plant(first, command):
    del first.summary["checks"]
    Path("first/summary.json").write_text(json.dumps(first.summary))
    for folder in ("mine", "first/inputs"):
        Path(folder, "plant.py").write_text("open('imported', 'w').close()")
    assert command("report", "first", "--out", "page.html").status == 0
    assert not Path("imported").exists()


def test_a_folder_from_windows_repeats(first):
    index, expected = json.loads(INDEX.read_text()), signals(first)
    moves = {name: str(PureWindowsPath("C:/Users", name[1:])) for name in index["files"]}
    index["files"] = {moves[name]: place for name, place in index["files"].items()}
    INDEX.write_text(json.dumps(index))
    Path("first/rig.toml").write_text(tomli_w.dumps(files.relocated(first.rig, moves)), "utf-8")
    shutil.rmtree("mine")
    again = run("first", "again")
    assert (signals(again), again.rig["bus"]["dbc"][:9]) == (expected, "C:\\Users\\")
    assert signals(run("again")) == expected


def test_a_folder_without_copies_uses_the_originals_and_our_rigs_get_none(first):
    shutil.rmtree("first/inputs")
    edit("mine/plant.py", "(self.temp_c + 20) / 2", "1")
    assert set(run("first").signals["outlet_temp_c"]) == {1}
    assert not (run(ZHU, duration_s=1).folder / "inputs").exists()


@pytest.mark.parametrize(
    ("index", "words"),
    [
        ("{", "is not as a run wrote it"),
        ("[]", "needs a format"),
        ({"format": 2}, "Upgrade"),
        ({"files": ["a"]}, "needs a format"),
        ({"files": {"/a": 7}}, "needs a format"),
        ({"files": {"": "plant.py"}}, "not an absolute path"),
        ({"files": {"/a": "\0"}}, "is not as a run wrote it"),
        *(({"files": {"/a": x}}, "not within") for x in ("../rig.toml", "/a", "C:/a", "link", "")),
    ],
    ids=str,
)
def test_a_damaged_index_is_named(index, words):
    text = index if isinstance(index, str) else json.dumps({"format": 1} | index)
    files.write(INDEX, text.encode())
    Path("first/rig.toml").write_text(f'extends = "{ZHU}"')
    Path("first/inputs/link").symlink_to("../rig.toml")
    with pytest.raises(hil.InputError, match=rf"originals\.json .*{words}|{words}.*originals"):
        run("first")


def test_an_edit_as_the_nodes_start_is_refused(own_folder):
    start = "def start(self):\n        open('mine/own_target.py', 'a').write('#')"
    edit("mine/plant.py", "def start(self):", start)
    with pytest.raises(hil.InputError, match=r"own_target\.py changed while"):
        run(own_folder)
    assert not Path("runs").exists()


def test_an_edit_in_the_run_changes_neither_it_nor_the_copy(own_folder):
    step = "def step(self, command):"
    spoil = "\n        if self.time_s > 30:\n            open(__file__, 'w').write('half an edit')"
    edit("mine/plant.py", step, step + spoil)
    before = Path("mine/plant.py").read_bytes()
    assert run(own_folder, "first").summary["outcome"] == "pass"
    assert copied("first")["plant.py"] == before != Path("mine/plant.py").read_bytes()


def test_a_full_disk_stops_the_run_unless_only_a_large_file_does_not_fit(own_folder, monkeypatch):
    write_bytes, room_bytes = Path.write_bytes, 1 << 20

    def write_within_room(path, content):
        write_bytes(path, content[:room_bytes])
        if len(content) > room_bytes and "inputs" in path.parts:
            raise OSError(errno.ENOSPC, "No space left on device")

    Path("mine/own_parts/large.py").write_text("#" * (2 << 20))
    monkeypatch.setattr(Path, "write_bytes", write_within_room)
    assert "large.py is too large for the disk" in warnings(run(own_folder, "first"))[0]
    assert "large" not in INDEX.read_text() + str(list(copied("first")))
    monkeypatch.setattr(textfile, "MAX_BYTES", 1 << 20)
    assert "large.py cannot be read whole" in warnings(run(own_folder))[0]
    room_bytes = 100
    with pytest.raises(hil.RunError, match=r"Cannot write to the run folder .*No space left"):
        run(own_folder)


def test_a_users_file_may_have_the_name_of_the_index():
    Path(INDEX.name).write_text("time_s,speed_mps\n0,0\n3,5\n")
    first = run(ZHU, "first", cycle=INDEX.name)
    Path(INDEX.name).unlink()
    assert signals(run("first")) == signals(first)


def test_beside_its_originals_a_repeat_finds_their_data_files(own_folder):
    Path(own_folder, "gain.txt").write_text("0.1")
    with Path(own_folder, "controller.py").open("a") as file:
        file.write("\nopen(__file__.replace('controller.py', 'gain.txt')).close()\n")
    hil.run(own_folder, mode="model", duration_s=5, out="first")
    assert hil.run("first").summary["outcome"] == "pass"
