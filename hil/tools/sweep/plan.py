"""From what a user asked for to the list of cases, each a set of options of `hil run`."""

import copy
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from hil.core.errors import InputError
from hil.core.system import command_line
from hil.rig import plugins
from hil.rig.layers import DEFAULT_RIG, read_layers
from hil.rig.resolve import Override, command_overrides
from hil.tools.sweep import axes
from hil.tools.sweep.axes import MAX_CASES, Axis, as_text

CONTROLLER, CYCLE = "controller.name", "run.cycle"
DEFAULT_SAMPLES = 100
_CELL_FILE = "plant.cell.file"
"""It replaces the whole cell, so it goes under every other key."""
_IN_LIST = re.compile(r"([^\[]+)\[(\d+)\](?:\.(\w+))?")


@dataclass(frozen=True)
class SweepRequest:
    """The options that decide a sweep's table, as they were typed."""

    rig: str | None = None
    grid: list[str] = field(default_factory=list)
    random: list[str] = field(default_factory=list)
    samples: int | None = None
    controller: list[str] = field(default_factory=list)
    cycle: list[str] = field(default_factory=list)
    set: list[str] = field(default_factory=list)
    fault: list[str] = field(default_factory=list)
    duration: float | None = None
    seed: int | None = None
    speed_unit: str | None = None
    column: list[str] = field(default_factory=list)
    send: list[str] = field(default_factory=list)


class Case(NamedTuple):
    sample: int | None
    """Which draw, from 1."""
    values: dict[str, Any]
    """Of the varied keys, but for those that its controller does not have."""


class SweepPlan:
    """Every point of the grid with every draw.

    Raises:
        InputError: An option cannot be read, two clash, or there are too many cases.
    """

    def __init__(self, request: SweepRequest) -> None:
        self.request = request
        self.rig_name = request.rig or DEFAULT_RIG
        self.axes = _axes(request)
        self._sources = {each.key: each.source for each in self.axes}
        self._options = {
            "mode": "model",
            "duration": request.duration,
            "seed": None if "run.seed" in self._sources else request.seed,  # It seeds the draws.
            "speed-unit": request.speed_unit,
            "column": request.column or None,
        }
        self._fixed = command_overrides(request.set, request.fault, self._options)
        self._check_clashes()
        self._lists = self._varied_lists()
        self._lacking = self._keys_lacking()
        self.cases = list(self._cases())

    def overrides(self, case: Case) -> list[Override]:
        """What `resolve` makes the case's rig from."""
        lacking = self._lacking.get(str(case.values.get(CONTROLLER)), ())
        fixed = [each for each in self._fixed if each.key not in (*lacking, *self._lists)]
        varied, lists = [], copy.deepcopy(self._lists)
        for key, value in case.values.items():
            if found := _IN_LIST.fullmatch(key):
                entries, index = lists[found[1]], int(found[2])
                entries[index] = entries[index] | {found[3]: value} if found[3] else value
            else:
                varied.append(Override(key, value, self._sources[key]))
        varied += [Override(key, entries, "the sweep") for key, entries in lists.items()]
        # As on a command line, where the other options are laid over each --set.
        first = [each for each in fixed if each.source == "--set"]
        every = [*first, *varied, *fixed[len(first) :]]
        return copy.deepcopy(sorted(every, key=lambda each: each.key != _CELL_FILE))

    def command(self, case: Case) -> str:
        """The `hil run` that repeats the case."""
        words = ["hil", "run", self.rig_name, "--mode", "model"]
        for each in self.overrides(case):
            if each.key in (CONTROLLER, CYCLE):
                words += ["--cycle" if each.key == CYCLE else "--controller", str(each.value)]
            elif each.key != "run.mode" and not each.is_added:
                words += ["--set", f"{each.key}={as_text(each.value)}"]
        for fault in () if "faults" in self._lists else self.request.fault:
            words += ["--fault", fault]
        return command_line(words)

    def _check_clashes(self) -> None:
        if "run.mode" in self._sources:
            raise InputError("run.mode cannot be varied: a sweep runs in model mode.")
        seen = {each.key: each.source for each in self._fixed if not each.is_added}
        for axis in self.axes:
            if axis.key in seen:
                raise InputError(
                    f"{axis.key} is given by {seen[axis.key]}, and again by {axis.source}. "
                    "Keep one of them."
                )
            seen[axis.key] = axis.source

    def _varied_lists(self) -> dict[str, list[Any]]:
        """The whole of each list of which a key such as `faults[0].start_s` varies a part."""
        layers = read_layers(self.rig_name)
        for each in copy.deepcopy(self._fixed):
            (layers.append if each.is_added else layers.set)(each.key, each.value, each.source)
        lists = {}
        for found in filter(None, map(_IN_LIST.fullmatch, self._sources)):
            entries: Any = layers.tables
            for part in found[1].split("."):
                entries = entries.get(part) if isinstance(entries, dict) else None
            count, index = len(entries) if isinstance(entries, list) else 0, int(found[2])
            place = f"{found[0]} (from {self._sources[found[0]]})"
            if index >= count:
                raise InputError(
                    f"There is no {place}: the rig's {found[1]} has {count}, counted from 0."
                )
            if found[1] in self._sources or (found[3] and not isinstance(entries[index], dict)):
                raise InputError(f"{place} cannot be varied. Vary only the whole of {found[1]}.")
            lists[found[1]] = entries
        return lists

    def _keys_lacking(self) -> dict[str, set[str]]:
        """For each controller, the keys that are meant for the others."""
        names = {str(name) for axis in self.axes if axis.key == CONTROLLER for name in axis.values}
        keys = [*self._sources, *(each.key for each in self._fixed)]
        theirs = {key: key.split(".")[1] for key in keys if key.startswith("controller.")}
        owned = {}
        for name in sorted(names):
            fields = plugins.controller(plugins.anchored(name, Path())).Settings.model_fields
            owned[name] = {key for key, word in theirs.items() if word in fields}
        known = set().union(*owned.values())  # Any other key is misspelt, and must be refused.
        return {name: known - own for name, own in owned.items()}

    def _cases(self) -> Iterator[Case]:
        grids = [each for each in self.axes if not each.is_random]
        drawn = [each for each in self.axes if each.is_random]
        samples = len(drawn[0].values) if drawn else 1
        if (count := samples * math.prod(len(each.values) for each in grids)) > MAX_CASES:
            raise InputError(
                f"That makes {count:,} cases, and the limit is {MAX_CASES:,}. Take fewer values, "
                "or draw from the same ranges with --random."
            )
        seen = set()
        for *point, index in itertools.product(*(each.values for each in grids), range(samples)):
            values = {axis.key: value for axis, value in zip(grids, point, strict=True)}
            values |= {axis.key: axis.values[index] for axis in drawn}
            for key in self._lacking.get(str(values.get(CONTROLLER)), ()):
                values.pop(key, None)
            case = Case(index + 1 if any(axis.key in values for axis in drawn) else None, values)
            if repr(case) not in seen:
                seen.add(repr(case))
                yield case


def _axes(request: SweepRequest) -> list[Axis]:
    if request.samples is not None and not request.random:
        raise InputError(
            "--samples goes with --random, as in --random 'plant.initial_temp_c=uniform(0,40)'."
        )
    if request.samples is not None and not 1 <= request.samples <= MAX_CASES:
        raise InputError(f"--samples must be from 1 to {MAX_CASES:,}.")
    named = (CONTROLLER, request.controller, "--controller"), (CYCLE, request.cycle, "--cycle")
    samples, seed = request.samples or DEFAULT_SAMPLES, request.seed or 0
    found = [
        *(Axis(key, names, option, ", ".join(names)) for key, names, option in named if names),
        *map(axes.grid, request.grid),
        *(axes.draws(each, samples, seed) for each in request.random),
    ]
    if not found:
        raise InputError(
            "There is nothing to vary. Give --grid, --random, --cycle or --controller, "
            "as in --grid plant.initial_temp_c=0,25,40."
        )
    return found
