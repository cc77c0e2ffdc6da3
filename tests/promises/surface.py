"""Lists the names that users rely on, in whichever release is installed.

`python surface.py > surface.txt`, in an empty folder, records them. A later release may add to each
line, and must keep all that is there.
"""

import inspect
import json
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import typer

import hil
import hil.testing
from hil.cli.app import app

HIL = Path(sys.executable).with_name("hil")
RIGS = ("prius-air-liquid", "prius-air", "rav4-ev", "ev-chiller", "model3-cabin", "etron")
FILES = {
    "trip.csv": "time_s,speed_kmh,grade\n0,0,0\n20,50,0.02\n60,0,0\n",
    "load.csv": "time_s,power_kw\n0,10\n30,0\n",
    "maps.csv": "soc,ocv_v,resistance_mohm\n0,3.0,40\n0.1,3.4,30\n0.5,3.7,25\n1,4.2,25\n",
    "mine.toml": 'extends = "prius-air-liquid"\nrun.duration_s = 30\nplant.initial_temp_c = 29\n'
    '[[requirements]]\nkpi = "max_temp_c"\nmax = 60\n',
}
COMMANDS = {
    "run": "mine.toml --mode model --fault ecu-silent@5+5 --out run",
    "list": "",
    "init": "mine",
    "report": "run",
    "export": "run --format asc",
    "replay": "run --controller always-on",
    "cycle": "trip.csv+load.csv",
    "fit": "--map maps.csv --capacity-ah 5 --heat-capacity 75 --out cell.toml",
    "sweep": "--duration 5 --grid plant.initial_temp_c=30,40 --jobs 1",
    "compare": "--controller pid --controller thermostat --duration 30 --quick",
    "identify": "prius-air --cycle nycc",
    "tune": "etron",
    "dbc": "run.dbc",
    "deploy": "--dry-run",
}


def interface():
    """Flags, arguments and entry points, by topic. Nothing is run for them."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        found[f"hil {name}"] = set(_flags(command.params))
    for module in (hil, hil.testing):
        found[module.__name__] = set(module.__all__)
        for name in module.__all__:
            if inspect.isfunction(function := getattr(module, name)):
                found[f"{module.__name__}.{name}()"] = set(_parameters(function))
    for kind in (hil.Controller, hil.Run):
        found[f"hil.{kind.__name__}"] = {each for each in dir(kind) if each[0] != "_"}
    found["hil.Span()"] = set(_parameters(hil.Span))
    for entry in metadata.distribution("btms-hil").entry_points:
        found.setdefault(f"entry points {entry.group}", set()).add(entry.name)
    options = found["pytest"] = set()
    group = SimpleNamespace(addoption=lambda name, **_: options.add(name))
    (plugin,) = metadata.entry_points(group="pytest11", name="btms_hil")
    plugin.load().pytest_addoption(SimpleNamespace(getgroup=lambda _: group))
    return found


def records():
    """The columns and the keys in each built-in rig's run folder."""
    found = {}
    for rig in RIGS:
        run = hil.run(rig, mode="model", duration_s=10)
        found[f"{rig} files"] = {each.name for each in run.folder.iterdir()}
        found[f"{rig} signals.csv"] = set(run.signals)
        found[f"{rig} timing.csv"] = set(run.timing)
        found.setdefault("summary.json", set()).update(keys(run.summary))
        found.setdefault("rig.toml", set()).update(keys(run.rig))
    return found


def outputs():
    """The keys that each command prints with --json, and the names that `hil list` gives."""
    for name, text in FILES.items():
        Path(name).write_text(text)
    Path("run.dbc").write_text('BO_ 1 One: 1 A\n SG_ x : 0|8@1+ (1,0) [0|255] "V" B\n')
    found = {}
    for name, words in COMMANDS.items():
        done = subprocess.run([HIL, name, *words.split(), "--json"], capture_output=True, text=True)
        assert done.stdout, done.stderr
        printed = json.loads(done.stdout)
        found[f"hil {name} --json"] = {f"exits:{done.returncode}", *keys(printed)}
        for kind, entries in printed.items() if name == "list" else ():
            found[f"listed {kind}"] = {each["name"] for each in entries}
    return found


def keys(value, path=""):
    """Each dotted key in a document, with the kind of its value."""
    if isinstance(value, dict):
        for key, each in value.items():
            yield from keys(each, f"{path}.{key}".removeprefix("."))
    elif isinstance(value, list) and any(isinstance(each, dict) for each in value):
        for each in value:
            yield from keys(each, f"{path}[]")
        yield f"{path}:list"
    else:
        yield f"{path}:{type(value).__name__.replace('int', 'float')}".replace(" ", "_")


def _flags(parameters):
    arguments = [each for each in parameters if each.param_type_name == "argument"]
    yield f"needs:{sum(each.required for each in parameters)}"
    for place, each in enumerate(arguments):
        yield f"argument-{place}{'...' * (each.nargs < 0)}"
    for each in (each for each in parameters if each not in arguments):
        form = "" if each.is_flag else "=X..." if each.multiple else "=X"
        yield from (name + form for name in (*each.opts, *each.secondary_opts))


def _parameters(function):
    parameters = inspect.signature(function).parameters.values()
    yield f"needs:{sum(each.default is each.empty for each in parameters)}"
    for place, each in enumerate(parameters):
        default = "" if each.default is each.empty else f"={each.default!r}"
        yield f"{'*' if each.kind is each.KEYWORD_ONLY else place}:{each.name}{default}"


if __name__ == "__main__":
    for part in (interface, records, outputs):
        for topic, words in part().items():
            print(part.__name__, topic, " ".join(sorted(words)), sep="\t")
