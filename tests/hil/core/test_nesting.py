"""Every reader of a user's TOML or JSON refuses nesting that would exhaust Python's stack."""

import http.client
import shutil
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest

import hil
from hil.cli.app import main
from hil.core.nesting import MAX_DEPTH, parse_json, parse_toml
from tests.hil.results.report.folders import STORED
from tests.hil.tools.panel.test_owner import panel  # noqa: F401
from tests.support.commands import PATIENCE_S


def lists(depth):
    return "[" * depth + "]" * depth


def tables(depth):
    return "{a=" * depth + "1" + "}" * depth


def dotted(depth):
    return ".".join("a" * depth)


TOML = {
    "lists that do not parse": f"x = {lists(5000)}",
    "lists that parse": f"x = {lists(300)}",
    "inline tables": f"x = {tables(5000)}",
    "a dotted key": f"{dotted(2000)} = 1",
    "a quoted key": "'b.c' . " * 2000 + "d = 1",
    "a heading": f"[{dotted(2000)}]",
    "short keys within each other": "x = " + f"{{{dotted(50)}=" * 50 + "1" + "}" * 50,
}
JSON = {"unparsed": lists(100_000), "parsed": f'{{"format": 1, "time_s": 0, "x": {lists(600)}}}'}
deep_toml = pytest.mark.parametrize("text", TOML.values(), ids=TOML)
deep_json = pytest.mark.parametrize("text", JSON.values(), ids=JSON)


@pytest.fixture
def refusal(monkeypatch, capsys):
    """The one short line with which the command refuses its input."""
    monkeypatch.setattr("hil.cli.app.keep_lean", lambda: None)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["hil", *words])
        with pytest.raises(SystemExit) as ending:
            main()
        said = capsys.readouterr().err.splitlines()[-1]
        assert (ending.value.code, len(said) < 300) == (2, True), said
        return said

    return run


@deep_toml
def test_a_rig_or_a_cell_file(refusal, text):
    Path("deep.toml").write_text(f'extends = "prius-air"\n{text}\n')
    for words in (["deep.toml"], ["--set", "plant.cell.file=deep.toml"]):
        assert "deep.toml is nested too deeply" in refusal("run", "--mode", "model", *words)


@pytest.mark.parametrize(
    "assignment",
    [f"x={lists(5000)}", f"name={lists(300)}", f"x={tables(5000)}", f"{dotted(2000)}=1"],
    ids=["lists", "lists that parse", "tables", "key"],
)
def test_an_option(refusal, assignment):
    assert "nested too deeply" in refusal("run", "--mode", "model", "--set", assignment)
    assert "nested too deeply" in refusal("sweep", "--grid", f"{assignment},2")
    assert "nested too deeply" in refusal("sweep", "--grid", "run.seed=1,2", "--set", assignment)


def test_a_faults_option(refusal):
    assert "nested too deeply" in refusal(
        "run", "--mode", "model", "--fault", f"drop@{lists(5000)}+1"
    )


@deep_toml
def test_the_rig_of_a_run_folder(refusal, text):
    shutil.copytree(STORED, "run")
    Path("run/rig.toml").write_text(text)
    for words in (["report"], ["replay"], ["export", "--format", "mf4"]):
        assert "rig.toml is nested too deeply" in refusal(*words, "run")


@deep_json
def test_the_json_of_a_run_folder(refusal, text):
    shutil.copytree(STORED, "run")
    Path("run/events.jsonl").write_text(f"{text}\n")
    with pytest.raises(hil.InputError, match=r"events\.jsonl is nested too deeply"):
        _ = hil.load_run("run").events
    Path("run/summary.json").write_text(text)
    for words in (["report"], ["export", "--format", "asc"]):
        assert "summary.json is nested too deeply" in refusal(*words, "run")


@deep_json
def test_the_file_of_a_sweep_or_a_benchmark(refusal, text):
    Path("sweep.json").write_text(text)
    assert "sweep.json is nested too deeply" in refusal("sweep", "--resume", ".")
    assert "sweep.json is nested too deeply" in refusal("bench", "--against", "sweep.json")


@pytest.mark.parametrize("depth", [300, 2000])
def test_an_order_to_the_panel(panel, stack, depth):  # noqa: F811
    line = http.client.HTTPConnection(urlsplit(panel.url).netloc, timeout=PATIENCE_S)
    stack.callback(line.close)
    line.request("POST", "/fault", f'{{"x":{lists(depth)}}}', {"Content-Type": "application/json"})
    answer = line.getresponse()
    assert (answer.status, b"nested too deeply" in answer.read(), panel.orders) == (400, True, [])


def test_a_number_too_long_for_python_is_bad_input_too(refusal):
    Path("long.toml").write_text(f"x = {'9' * 5000}")
    assert "long.toml is not valid TOML" in refusal("run", "long.toml")


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        (parse_json, lists),
        (parse_toml, lambda depth: f"x = {lists(depth - 1)}"),
        (parse_toml, lambda depth: f"{dotted(depth)} = 1"),
    ],
)
def test_the_limit_is_the_one_that_the_message_gives(parse, text):
    assert parse(text(MAX_DEPTH), "it")
    with pytest.raises(hil.InputError, match=f"more than {MAX_DEPTH} levels"):
        parse(text(MAX_DEPTH + 1), "it")


def test_a_long_row_of_decimals_is_no_dotted_key():
    assert parse_toml(f"x = [{'1.5,' * 1000}]", "it") == {"x": [1.5] * 1000}
