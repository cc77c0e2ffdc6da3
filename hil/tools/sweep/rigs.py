"""Every case's rig, resolved before any is run. Later edits of a rig file then change nothing."""

import contextlib
import hashlib
import json
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from hil.core.errors import InputError, RunError, describe
from hil.core.pool import Loss, Pool, Worker
from hil.rig import files
from hil.rig.cycles.catalog import load_cycle
from hil.rig.resolve import resolve
from hil.rig.schema import Rig
from hil.tools.sweep.plan import CONTROLLER, Case, SweepPlan

Tables = dict[str, Any]
"""A resolved rig."""
_CASES_PER_TASK = 10
_MOST_WARNINGS = 10
_MISSPELT = "Unknown key"


class Needs(NamedTuple):
    """What a rig names outside itself, and what its tables do not keep."""

    plant: str
    controller: str
    fallback: str
    cycle: str
    speed_unit: str | None
    columns: tuple[str, ...] | None
    files: tuple[str, ...]
    code: tuple[str, ...]
    """Those of the files that hold its plant and its controller."""
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, rig: Rig) -> "Needs":
        run = rig.run
        parts = rig.plant["model"], rig.controller_name, rig.safety.fallback_controller
        cycle = run.cycle, run.speed_unit, None if run.columns is None else tuple(run.columns)
        tables = rig.model_dump()
        named = tuple(files.named(tables)), tuple(files.named(tables, files.CODE))
        return cls(*parts, *cycle, *named, rig.warnings)


_Packed = tuple[Needs, bytes, bytes]
"""Of a rig: its needs, its compressed text, and the digest of that text."""


class Rigs:
    """A case whose values are impossible has an error in place of a rig.

    Raises:
        InputError: A key is misspelt, a cycle is unreadable, or a controller has no possible case.
    """

    def __init__(self, plan: SweepPlan, jobs: int, show: Callable[[int], None]) -> None:
        self.errors: dict[int, str] = {}
        self.needs: dict[int, Needs] = {}
        self.digest = ""
        """Of every rig and error."""
        self._packed: dict[int, bytes] = {}
        # Rigs are much alike, so against one of them each packs into a few dozen bytes.
        self._example = _example(plan)
        self._resolve_all(plan, jobs, show)
        controllers = [str(case.values.get(CONTROLLER)) for case in plan.cases]
        possible = {controllers[number] for number in self.needs}
        for number, error in self.errors.items():
            if error.startswith(_MISSPELT) or controllers[number] not in possible:
                raise InputError(error)
        said = [sentence for each in self.needs.values() for sentence in each.warnings]
        for cycle in dict.fromkeys((n.cycle, n.speed_unit, n.columns) for n in self.needs.values()):
            said += load_cycle(*cycle).warnings
        self.warnings = list(dict.fromkeys(said))[:_MOST_WARNINGS]

    def tables(self, number: int) -> Tables:
        """Of the rig of the case at that place in the plan."""
        text = zlib.decompressobj(zdict=self._example).decompress(self._packed[number])
        tables: Tables = json.loads(text)
        return tables

    def _resolve_all(self, plan: SweepPlan, jobs: int, show: Callable[[int], None]) -> None:
        pack = partial(_pack_all, plan, self._example)
        starts = range(0, len(plan.cases), _CASES_PER_TASK)
        tasks = ((start, plan.cases[start : start + _CASES_PER_TASK]) for start in starts)
        found: dict[int, Any] = {}
        with contextlib.closing(Pool(partial(Worker.started, pack), jobs)) as pool:
            for answers in pool.answers(tasks):
                for start, answer in answers.items():
                    if isinstance(answer, Loss):
                        raise RunError(f"A worker died as it checked the cases ({answer.ending}).")
                    found.update(enumerate(answer, start))
                show(len(found))
        digest = hashlib.sha256()
        for number, each in sorted(found.items()):
            if isinstance(each, str):
                self.errors[number] = each
                digest.update(b"impossible")
            else:
                self.needs[number], self._packed[number], own_digest = each
                digest.update(own_digest)
        self.digest = digest.hexdigest()


def _pack_all(plan: SweepPlan, example: bytes, cases: list[Case]) -> list[str | _Packed]:
    return [_pack(_resolved(plan, case), example) for case in cases]


def _pack(rig: Rig | str, example: bytes) -> str | _Packed:
    if isinstance(rig, str):
        return rig
    text, packer = _as_json(rig), zlib.compressobj(zdict=example)
    packed = packer.compress(text) + packer.flush()
    return Needs.of(rig), packed, hashlib.sha256(text).digest()


def _example(plan: SweepPlan) -> bytes:
    """Also the quick refusal of a misspelt key, which fails the very first case."""
    for case in plan.cases[:_CASES_PER_TASK]:
        if not isinstance(rig := _resolved(plan, case), str):
            return _as_json(rig)
        if rig.startswith(_MISSPELT):
            raise InputError(rig)
    return b""


def _resolved(plan: SweepPlan, case: Case) -> Rig | str:
    try:
        return resolve(plan.rig_name, plan.overrides(case))
    except InputError as error:
        return str(error)
    except Exception as error:  # A user's Settings may have checks of their own.
        return describe(error)


def _as_json(rig: Rig) -> bytes:
    return rig.model_dump_json(exclude_none=True).encode()
