"""Which wheels a target gets. pip has a folder of made-up ones, and no index."""

import os
import subprocess
import sys
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

import pytest

from hil import RunError
from hil.tools.deploy import own_wheel, wheels
from hil.tools.deploy.machine import Machine
from tests.support.commands import hil
from tests.support.emulation import offline

PI = Machine("aarch64", "3.29")
PI_TAG = "cp329-cp329-manylinux_2_28_aarch64"


def make_wheel(name, version, *requirements, tag="py3-none-any", folder="index"):
    Path(folder).mkdir(exist_ok=True)
    path = Path(folder, f"{name}-{version}-{tag}.whl")
    lines = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}"]
    lines += [f"Requires-Dist: {each}" for each in requirements]
    with zipfile.ZipFile(path, "w") as wheel:
        wheel.writestr(f"{name}-{version}.dist-info/METADATA", "\n".join(lines))
        wheel.writestr(f"{name}-{version}.dist-info/WHEEL", f"Wheel-Version: 1.0\nTag: {tag}\n")
    return path


@pytest.fixture(autouse=True)
def _index(_in_scratch_folder, monkeypatch):
    make_wheel("pip", "99")
    environment = offline("index")
    for name in os.environ.keys() - environment.keys():
        monkeypatch.delenv(name)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)


def gather(*requirements, further=()):
    other_versions = wheels.gather(make_wheel("own", "1", *requirements, folder="out"), further, PI)
    return {"-".join(path.name.split("-")[:2]) for path in Path("out").iterdir()}, other_versions


def test_versions_are_those_here_and_markers_those_there():
    rich = metadata.version("rich")
    for name, version in [("rich", rich), ("rich", "999"), ("there", "1"), ("here", "1")]:
        make_wheel(name, version)
    make_wheel("deeper", "1", "there; python_version == '3.29'", tag=PI_TAG)
    plug_in = make_wheel("plug_in", "1", "own", folder="my wheels")
    names, other_versions = gather(
        "rich",
        "here; python_version < '3.29'",
        "deeper; python_version == '3.29' and platform_machine == 'aarch64'",
        "absent; extra == 'dev'",
        further=[str(plug_in)],
    )
    assert names == {"own-1", "pip-99", "plug_in-1", f"rich-{rich}", "deeper-1", "there-1"}
    assert other_versions == {}


def test_a_version_without_a_wheel_for_the_target_gives_way_and_is_named():
    rich = metadata.version("rich")
    make_wheel("numpy", metadata.version("numpy"), tag="cp311-cp311-manylinux_2_28_aarch64")
    make_wheel("numpy", "998", tag=PI_TAG)
    make_wheel("numpy", "999", tag=PI_TAG.replace("2_28", "2_39"))
    make_wheel("rich", rich)
    make_wheel("rich", "999")
    names, other_versions = gather("numpy", "rich")
    assert f"rich-{rich}" in names
    assert other_versions == {"numpy": "998"}


def test_a_package_without_any_wheel_is_named():
    with pytest.raises(RunError, match=r"aarch64 with Python 3\.29: .*absent"):
        gather("absent")


def test_a_bundle_that_fails_leaves_no_file():
    done = hil("deploy", "--bundle", "ecu.tar.gz")
    assert done.returncode == 3
    assert "pip cannot get the wheels" in done.stderr
    assert not Path("ecu.tar.gz").exists()


def test_an_installed_copy_packs_the_same_wheel_as_the_checkout():
    packed = own_wheel.pack(Path())
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", "site"]
    subprocess.run([*install, packed], check=True)
    Path("again").mkdir()
    pack = "from hil.tools.deploy.own_wheel import *; print(pack(Path('again')))"
    subprocess.run([sys.executable, "-S", "-c", pack], env={"PYTHONPATH": "site"}, check=True)
    assert Path("again", packed.name).read_bytes() == packed.read_bytes()


def test_our_wheel_has_all_that_the_project_declares():
    checkout = Path(__file__).parents[4]
    declared = tomllib.loads((checkout / "pyproject.toml").read_text())["tool"]["setuptools"]
    expected = set()
    for package, folder in declared["package-dir"].items():
        for pattern in ("*.py", *declared["package-data"]["*"]):
            paths = (checkout / folder).rglob(pattern)
            expected |= {f"{package}/{path.relative_to(checkout / folder)}" for path in paths}
    with zipfile.ZipFile(own_wheel.pack(Path())) as wheel:
        assert "btms_hil_dbc/btms.dbc" in expected
        assert expected <= set(wheel.namelist())
