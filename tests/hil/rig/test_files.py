"""Which of a user's files a rig needs."""

import os
from pathlib import Path

from hil.rig import files
from tests.support.rigs import VEHICLE, ZHU, make_rig


def needed(rig):
    return [os.path.relpath(each) for each in files.needed(make_rig(str(rig)).model_dump())]


def test_each_kind_of_file_is_found_and_no_other(own_folder):
    (own_folder / "unused.py").touch()
    names = ["controller.py", "own.dbc", "own_parts/block.py", "own_parts/mass.py"]
    names += ["own_target.py", "plant.py", "trips/a+b.csv"]
    assert needed(own_folder) == [f"mine/{name}" for name in names]
    assert needed(VEHICLE) == [os.path.relpath(VEHICLE.with_suffix(".dbc"))]
    assert needed(ZHU) == []


def test_a_module_counts_wherever_it_is_imported_unless_an_installed_one_goes_first():
    texts = {
        "a.py": "import math, numpy, hil\ndef later():\n    import b.c",
        "b/c.py": "import a, d",
    }
    texts |= {"d.py": "not python!", "math.py": "", "numpy/x.py": "", "hil/x.py": ""}
    texts |= {"b/run/summary.json": "", "b/run/inputs/a.py": "", "b/.venv/x.py": ""}
    for name, text in texts.items():
        files.write(Path(name), text.encode())
    assert files.with_modules(["a.py"]) == {"a.py", "b/c.py", "d.py"}


def test_only_whole_paths_are_relocated():
    moves = {"/a/t.csv": "/new/t.csv", r"C:\c++\t.csv": "/new/w.csv", "/a/c.py": "/new/c.py"}
    tables = {"run": {"cycle": r"udds+/a/t.csv*2+/b/a/t.csv+/a/t.csv.gz+C:\c++\t.csv"}}
    tables |= {"controller": {"name": "/a/c.py:Mine", "note": "/a/c.py"}, "bus": 7}
    assert files.relocated(tables, moves) == {
        "run": {"cycle": "udds+/new/t.csv*2+/b/a/t.csv+/a/t.csv.gz+/new/w.csv"},
        "controller": {"name": "/new/c.py:Mine", "note": "/a/c.py"},
        "bus": 7,
    }
    assert tables["controller"]["name"] == "/a/c.py:Mine"
