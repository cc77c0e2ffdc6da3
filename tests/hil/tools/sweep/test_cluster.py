"""`hil sweep --scheduler`, on a Dask cluster of its own that listens on 127.0.0.1 alone."""

import socket
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import psutil
import pytest

from hil import InputError, RunError
from hil.tools.sweep import cluster as clustering
from hil.tools.sweep import inputs
from tests.hil.tools.sweep.sweeping import sweep, table, table_bytes, write_users_files
from tests.support import commands
from tests.support.rigs import edit

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("users_files"),
    pytest.mark.skipif(not find_spec("distributed"), reason="Dask is not installed"),
]

CLUSTER = """
import sys
from distributed import LocalCluster
with LocalCluster(
    n_workers=2, threads_per_worker=1, processes=False, protocol="tcp://", host="127.0.0.1",
    dashboard_address=None, local_directory=".", memory_limit=None,
) as cluster:
    print(cluster.scheduler_address, flush=True)
    sys.stdin.read()
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Its address, and its process."""
    words, folder = [sys.executable, "-c", CLUSTER], tmp_path_factory.mktemp("cluster")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(words, cwd=folder, text=True, **pipes) as process:
        try:
            address, watched = process.stdout.readline().strip(), psutil.Process(process.pid)
            assert {each.laddr.ip for each in watched.net_connections()} == {"127.0.0.1"}
            yield address, watched
        finally:
            process.kill()


def test_a_cluster_gets_the_users_files_and_gives_the_table_of_one_core(cluster):
    address, process = cluster
    Path("gains.txt").write_text("1")
    # The first case spoils the user's files, so the others can only have run on copies.
    words = [
        "rig.toml",
        "--grid",
        "controller.does=spoil,read,exit,refuse,a,b",
        "--send",
        "gains.txt",
    ]
    sweep(*words, "--jobs", 1, "--out", "one")
    write_users_files()
    sweep(*words, "--scheduler", address, "--out", "dask")
    assert table_bytes("dask") == table_bytes("one")
    assert [row["outcome"] for row in table("dask")] == ["pass"] * 2 + ["error"] * 2 + ["pass"] * 2
    commands.wait_until(lambda: not process.children())
    commands.wait_until(lambda: not list(Path(process.cwd()).rglob("hil-sweep-*")))


def test_a_cluster_gets_a_users_plant_and_dbc(cluster, own_folder):
    step = "def step(self, command):"
    edit("mine/plant.py", step, f"{step}\n        1 / (self.settings.heat_w > self.time_s)")
    words = [own_folder, "--grid", "plant.heat_w=100,9,300"]
    sweep(*words, "--jobs", 1, "--out", "one")
    # Only the copies on the workers have this path, so it shows which files they run.
    edit(
        "mine/plant.py",
        step,
        f"{step}\n        assert self.settings.heat_w == 9 or ARE_COPIES(self)",
    )
    with Path("mine/plant.py").open("a") as file:
        file.write(
            "ARE_COPIES = lambda p: all('hil-sweep-' in x for x in (__file__, p.rig.bus.dbc))"
        )
    sweep(*words, "--scheduler", cluster[0], "--out", "dask")
    assert [row["temp_cost"] for row in table("dask")] == [row["temp_cost"] for row in table("one")]
    assert [row["outcome"] for row in table("dask")] == ["pass", "error", "pass"]


def test_an_error_is_recorded_only_if_it_is_not_for_want_of_a_file(cluster):
    Path("gains.txt").write_text("1")
    words = ["rig.toml", "--grid", "controller.does=read", "--out", "a"]
    with pytest.raises(InputError, match=r"fails on the cluster .*gains\.txt.* --send"):
        sweep(*words, "--scheduler", cluster[0])
    assert table("a")[0]["outcome"] == "pending"
    assert sweep(*words)[0] == 0


def test_a_worker_with_other_code_is_refused(cluster, monkeypatch):
    software, other = inputs.software, {"the code of ecu": "edited"}
    monkeypatch.setattr(inputs, "software", lambda names: software(names) | other)
    with pytest.raises(
        InputError, match=r"worker .* the code of ecu is \w+ there, and edited here"
    ):
        sweep("rig.toml", "--cycle", "nycc", "--scheduler", cluster[0])


@pytest.fixture
def deaf():
    """The address of a port that is ours, and takes no connection."""
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{bound.getsockname()[1]}"


def test_a_scheduler_that_does_not_answer_is_named(deaf, monkeypatch):
    monkeypatch.setattr(clustering, "_CONNECT_WITHIN_S", 0.2)
    with pytest.raises(RunError, match=f"No Dask scheduler answers at {deaf}"):
        sweep("rig.toml", "--cycle", "nycc", "--scheduler", deaf)
    assert not Path("runs").exists()


def test_without_dask_the_extra_is_named(deaf, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[dask\]"):
        sweep("rig.toml", "--cycle", "nycc", "--scheduler", deaf)
